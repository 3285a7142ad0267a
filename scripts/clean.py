"""Draw the analysed sample from the data file, with its ledger."""

from typing import Any

from spillover.data.clean import draw_sample
from spillover.workflow.artifacts import write_notices, write_table
from spillover.workflow.data_table import read_records
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        cleaned = draw_sample(
            read_records(snakemake, settings),
            settings.named,
            settings.types,
            settings.order_by,
            settings.arms,
            settings.interference,
        )
        print(cleaned.ledger.to_string(index=False))
        write_table(snakemake.output.units, cleaned.sample.units)
        write_table(snakemake.output.sample, cleaned.ledger)
        write_table(snakemake.output.cluster_sizes, cleaned.cluster_sizes)
        write_notices(snakemake.output.warnings, cleaned.notices)


main(globals()["snakemake"])
