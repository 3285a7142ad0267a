"""Fit the treatment's super learner on one fold of a batch of repeats."""

from functools import partial
from typing import Any

from spillover.designs.fitted.learned import predict_fold
from spillover.workflow.process.job import job
from spillover.workflow.store.fit_files import write_fits


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        write_fits(snakemake, settings, partial(predict_fold, settings.design))


main(globals()["snakemake"])
