"""Fit the outcome's super learner on one fold of a batch of repeats."""

from spillover.workflow.process.stage_job import run_stage

run_stage("fit_outcome", globals()["snakemake"])
