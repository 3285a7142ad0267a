"""Fit the treatment's super learner on one fold of a batch of repeats."""

from functools import partial
from typing import Any

import numpy as np

from spillover.designs.learned import predict_fold
from spillover.exposures.catalogue import make_exposures
from spillover.workflow.artifacts import read_sample, read_table
from spillover.workflow.fit_files import write_fits
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        covariates = read_table(snakemake.input.features).to_numpy()
        fit = partial(
            predict_fold, settings.design, exposures, covariates, fitting=settings.fitting
        )
        write_fits(snakemake, settings.seed, np.arange(len(exposures.sample)), fit)


main(globals()["snakemake"])
