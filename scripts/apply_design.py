"""Compute or fit the chance of each cluster's treatments."""

from typing import Any

from spillover.designs.catalogue import apply_design
from spillover.workflow.artifacts import read_sample, write_model
from spillover.workflow.job import data_file, job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        fit = apply_design(
            settings.design,
            read_sample(snakemake.input.units),
            settings.interference,
            data_file(snakemake, settings),
            settings.data,
            settings.sample,
        )
        write_model(snakemake.output, fit)


main(globals()["snakemake"])
