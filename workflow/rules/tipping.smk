rule tipping:
    """Scan a grid of assumptions and solve for its boundary."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("tipping/{job}.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="tipping-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
