"""Summarise each unit's peers."""

from typing import Any

from spillover.data.neighbours.peers import peer_features
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_sample, write_table


def main(snakemake: Any) -> None:
    with job(snakemake):
        write_table(snakemake.output.features, peer_features(read_sample(snakemake.input.units)))


main(globals()["snakemake"])
