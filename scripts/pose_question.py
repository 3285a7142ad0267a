"""Resolve the policies and populations, and refuse any that the design cannot identify."""

from spillover.workflow.process.stage_job import run_stage

run_stage("pose_question", globals()["snakemake"])
