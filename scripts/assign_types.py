"""Give each cluster its type."""

from typing import Any

from spillover.data.types import assign_types
from spillover.workflow.artifacts import read_sample, write_sample
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample = assign_types(read_sample(snakemake.input.units), settings.types)
        write_sample(snakemake.output.units, sample.without(settings.without))


main(globals()["snakemake"])
