"""Fit the treatment's super learner on one fold of a batch of repeats."""

from functools import partial
from typing import Any

from spillover.designs.learned import predict_fold
from spillover.workflow.fit_files import write_fits
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        write_fits(snakemake, settings, partial(predict_fold, settings.design))


main(globals()["snakemake"])
