"""Give each cluster its type."""

from spillover.workflow.process.stage_job import run_stage

run_stage("assign_types", globals()["snakemake"])
