rule report:
    """Write the report in each format."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("report/{job}.zip"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="report-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command


rule publish:
    """Put the estimates, report and manifest in their places.

    They are not declared as outputs, because Snakemake deletes those before a job starts, and a
    failed run must leave the last good results.
    """
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path(".work/{job}"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="publish-[A-Za-z0-9_-]+",
    localrule: True
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command
