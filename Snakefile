# snakemake --cores all [--configfile STUDY.yaml]     a campaign; by default the demo
# snakemake --cores all calibrate [--configfile ...]  a simulation study
#
# There is no `configfile:` directive, because Snakemake would merge the demo's settings into the
# user's. The plan is made from one file, and is checked against the data before any job starts.

from rbmi.campaign.snakefile import Campaign

CAMPAIGN = Campaign.for_workflow(workflow, config)


rule all:
    input:
        CAMPAIGN.target,


onstart:
    CAMPAIGN.started()


onerror:
    CAMPAIGN.failed()


include: "workflow/rules/ingest.smk"
include: "workflow/rules/draw.smk"
include: "workflow/rules/impute.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/tipping.smk"
include: "workflow/rules/pool.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/calibrate.smk"
