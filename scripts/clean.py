"""Draw the analysed sample from the data file, with its ledger."""

from typing import Any

from spillover.data.sample.selection import select_sample
from spillover.data.table.stored import load_table
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import write_notices, write_sample, write_table
from spillover.workflow.store.data_table import read_records


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        edges = load_table(snakemake.input.edges) if snakemake.input.edges else None
        cleaned = select_sample(read_records(snakemake, settings), settings.settings, edges)
        print(cleaned.ledger.to_string(index=False))
        write_sample(snakemake.output.units, cleaned.sample)
        for name, table in cleaned.tables.items():
            write_table(snakemake.output[name], table)
        write_notices(snakemake.output.warnings, cleaned.notices)


main(globals()["snakemake"])
