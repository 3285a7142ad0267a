"""Learn who has an outcome, on one fold of a batch of repeats."""

from spillover.workflow.process.stage_job import run_stage

run_stage("learn_attrition", globals()["snakemake"])
