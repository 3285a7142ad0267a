"""Read the edge list."""

from pathlib import Path
from typing import Any

from spillover.data.table.source import read_edges
from spillover.data.table.stored import save_table
from spillover.workflow.process.job import job
from spillover.workflow.store.data_table import require_unchanged


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        edges = read_edges(Path(settings.path), settings.links, settings.data)
        require_unchanged(Path(settings.path), settings.checksum)
        save_table(snakemake.output.edges, edges)


main(globals()["snakemake"])
