rule simulate:
    """Simulate a batch of trials, and analyse each in every way."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path("simulate/{job}.parquet"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="simulate-[A-Za-z0-9_-]+",
    group:
        CAMPAIGN.group
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command


rule summarise:
    """Compare the estimates with the truth."""
    input:
        CAMPAIGN.inputs,
    output:
        CAMPAIGN.path(".work/{job}"),
    log:
        CAMPAIGN.path("logs/{job}.log"),
    wildcard_constraints:
        job="summarise-[A-Za-z0-9_-]+",
    localrule: True
    resources:
        mem_mb=CAMPAIGN.memory,
        runtime=CAMPAIGN.minutes,
    shell:
        CAMPAIGN.command


rule calibrate:
    input:
        CAMPAIGN.target,
