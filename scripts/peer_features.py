"""Summarise each unit's peers."""

from typing import Any

from spillover.data.peers import peer_features
from spillover.workflow.artifacts import read_sample, write_table
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake):
        write_table(snakemake.output.features, peer_features(read_sample(snakemake.input.units)))


main(globals()["snakemake"])
