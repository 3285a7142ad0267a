"""Fit the random-intercept outcome model."""

from typing import Any

from spillover.exposures.catalogue import make_exposures
from spillover.outcomes.parametric import fit_parametric
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_sample, write_model


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        exposures.check_size(modelled=True)
        write_model(
            snakemake.output, fit_parametric(exposures, settings.parametric, settings.treatment)
        )


main(globals()["snakemake"])
