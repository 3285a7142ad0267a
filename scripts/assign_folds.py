"""Split the clusters into folds, for one batch of repeats."""

from typing import Any

from spillover.data.sample.folds import fold_table
from spillover.workflow.plan.stage import batch_range
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_sample, write_table


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample, repeats = read_sample(snakemake.input.units), batch_range(snakemake.wildcards.batch)
        write_table(
            snakemake.output.folds, fold_table(sample, settings.folds, settings.seed, repeats)
        )


main(globals()["snakemake"])
