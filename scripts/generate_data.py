"""Write the demo's synthetic data."""

from typing import Any

from spillover.simulation.demo.data import write_demo_data
from spillover.workflow.process.job import job


def main(snakemake: Any) -> None:
    with job(snakemake):
        write_demo_data(snakemake.output.data)


main(globals()["snakemake"])
