"""Run one batch of a simulation's replicates."""

from typing import Any

from spillover.simulation.catalogue import SIMULATIONS, job_folder
from spillover.simulation.run import run_replicates
from spillover.workflow.artifacts import write_table
from spillover.workflow.job import job
from spillover.workflow.stages import batch_range


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        scenarios = {job_folder(each): each for each in SIMULATIONS[settings.simulation].jobs}
        replicates = run_replicates(
            settings.simulation,
            scenarios[snakemake.wildcards.scenario],
            batch_range(snakemake.wildcards.batch),
        )
        write_table(snakemake.output.replicates, replicates)


main(globals()["snakemake"])
