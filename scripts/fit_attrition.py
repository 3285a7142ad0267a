"""Fit the logistic model of who has an outcome."""

from spillover.workflow.process.stage_job import run_stage

run_stage("fit_attrition", globals()["snakemake"])
