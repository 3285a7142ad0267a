"""Give each cluster its type."""

from typing import Any

from spillover.data.sample.types import assign_types
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_sample, write_sample


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample = assign_types(read_sample(snakemake.input.units), settings.types)
        write_sample(snakemake.output.units, sample.without(settings.without))


main(globals()["snakemake"])
