"""Fit the random-intercept outcome model."""

from typing import Any

from spillover.exposures.catalogue import make_exposures
from spillover.outcomes.parametric import fit_parametric
from spillover.workflow.artifacts import read_sample, write_model
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        exposures.check_size(modelled=True)
        write_model(
            snakemake.output, fit_parametric(exposures, settings.parametric, settings.treatment)
        )


main(globals()["snakemake"])
