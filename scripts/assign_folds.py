"""Split the clusters into folds, for one batch of repeats."""

from spillover.workflow.process.stage_job import run_stage

run_stage("assign_folds", globals()["snakemake"])
