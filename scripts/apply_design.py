"""Compute or fit the chance of each cluster's treatments."""

from spillover.workflow.process.stage_job import run_stage

run_stage("apply_design", globals()["snakemake"])
