"""Learn who has an outcome, on one fold of a batch of repeats."""

from typing import Any

from spillover.outcomes.response import predict_fold
from spillover.workflow.process.job import job
from spillover.workflow.store.fit_files import write_fits


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        write_fits(snakemake, settings, predict_fold)


main(globals()["snakemake"])
