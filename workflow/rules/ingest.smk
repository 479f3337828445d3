rule ingest:
    """Read and check the data."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("ingest/{job}.parquet"),
        CAMPAIGN.path("ingest/{job}.rows.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="ingest-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
