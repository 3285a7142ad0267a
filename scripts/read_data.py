"""Read the columns that the study names from the data file."""

from pathlib import Path
from typing import Any

from spillover.data.table.source import read_data
from spillover.workflow.process.job import job
from spillover.workflow.store.data_table import require_unchanged, write_data


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        path = Path(settings.braced_path or snakemake.input.data)
        table = read_data(path, settings.data, settings.columns, settings.only_file)
        require_unchanged(path, settings.checksum)
        write_data(table, snakemake.output.table, snakemake.output.warnings)


main(globals()["snakemake"])
