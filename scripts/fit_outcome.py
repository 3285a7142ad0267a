"""Fit the outcome's super learner on one fold of a batch of repeats."""

from typing import Any

from spillover.outcomes.crossfit import predict_fold
from spillover.workflow.fit_files import write_fits
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        write_fits(snakemake, settings, predict_fold, flat=True)


main(globals()["snakemake"])
