"""Draw the analysed sample from the data file, with its ledger."""

from spillover.workflow.process.stage_job import run_stage

run_stage("clean", globals()["snakemake"])
