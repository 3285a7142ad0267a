"""Run one batch of a simulation's replicates."""

from typing import Any

from spillover.simulation.harness.catalogue import SIMULATIONS, job_folder
from spillover.simulation.harness.run import run_replicates
from spillover.workflow.plan.stage import batch_range
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import write_table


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
