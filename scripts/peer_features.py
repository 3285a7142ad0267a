"""Summarise each unit's peers."""

from spillover.workflow.process.stage_job import run_stage

run_stage("peer_features", globals()["snakemake"])
