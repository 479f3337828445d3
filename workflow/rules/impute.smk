rule impute:
    """Fill the missing values: a job per method, for all its references, k0 and k1."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("impute/{job}.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="impute-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
