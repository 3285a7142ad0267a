"""Split the clusters into folds, for one batch of repeats."""

from typing import Any

from spillover.data.folds import fold_table
from spillover.workflow.artifacts import read_sample, write_table
from spillover.workflow.job import job
from spillover.workflow.stages import batch_range


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample, repeats = read_sample(snakemake.input.units), batch_range(snakemake.wildcards.batch)
        write_table(
            snakemake.output.folds, fold_table(sample, settings.folds, settings.seed, repeats)
        )


main(globals()["snakemake"])
