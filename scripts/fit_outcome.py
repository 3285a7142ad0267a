"""Fit the outcome's super learner on one fold of a batch of repeats."""

from functools import partial
from typing import Any

from spillover.exposures.catalogue import make_exposures
from spillover.outcomes.crossfit import predict_fold
from spillover.workflow.artifacts import read_sample, read_table
from spillover.workflow.fit_files import write_fits
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        exposures.check_size(modelled=True)
        covariates = read_table(snakemake.input.features).to_numpy()
        fit = partial(predict_fold, exposures, covariates, fitting=settings.fitting)
        write_fits(snakemake, settings.seed, exposures.starts, fit)


main(globals()["snakemake"])
