rule pool:
    """Combine each scenario's analyses into one table of estimates."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("pool/{job}.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="pool-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
