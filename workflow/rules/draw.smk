rule draw:
    """Draw the imputation model's parameters: a job per arm, or one for an MMRM."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("draws/{job}.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="draw-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
