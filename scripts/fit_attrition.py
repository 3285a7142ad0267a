"""Fit the logistic model of who has an outcome."""

from typing import Any

from spillover.exposures.catalogue import make_exposures
from spillover.outcomes.response import fit_response
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_features, read_sample, write_model


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        features = read_features(snakemake.input.features, exposures.sample)
        write_model(snakemake.output, fit_response(exposures, features))


main(globals()["snakemake"])
