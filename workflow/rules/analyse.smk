rule analyse:
    """Add the deltas, and analyse each data set of one method's scenarios."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("analyse/{job}.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="analyse-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
