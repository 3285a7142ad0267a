"""Compute or fit the chance of each cluster's treatments."""

from typing import Any

from spillover.data.records import Records
from spillover.designs.catalogue import apply_design
from spillover.exposures.catalogue import make_exposures
from spillover.workflow.artifacts import read_sample, write_model
from spillover.workflow.job import data_file, job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        exposures = make_exposures(read_sample(snakemake.input.units), settings.exposure)
        source = data_file(snakemake, settings)
        records = Records(source, settings.data, settings.sample, settings.design.columns)
        write_model(snakemake.output, apply_design(settings.design, exposures, records))


main(globals()["snakemake"])
