"""Compute or fit the chance of each cluster's treatments."""

from typing import Any

from spillover.designs.catalogue import apply_design
from spillover.exposures.catalogue import make_exposures
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_sample, write_model
from spillover.workflow.store.data_table import read_records


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        records = read_records(snakemake, settings)
        write_model(snakemake.output, apply_design(settings.design, exposures, records))


main(globals()["snakemake"])
