"""Fit the random-intercept outcome model."""

from spillover.workflow.process.stage_job import run_stage

run_stage("fit_parametric", globals()["snakemake"])
