"""Read the edge list."""

from pathlib import Path
from typing import Any

from spillover.data.source import read_edges
from spillover.data.stored_table import save_table
from spillover.workflow.data_table import require_unchanged
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        edges = read_edges(Path(settings.path), settings.links, settings.data)
        require_unchanged(Path(settings.path), settings.checksum)
        save_table(snakemake.output.edges, edges)


main(globals()["snakemake"])
