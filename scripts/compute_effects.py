"""Compute every effect and diagnostic from the stored fits."""

from typing import Any

from spillover.base.files import read_json
from spillover.results.assemble import TaskFit, assemble_results
from spillover.simulation.demo.truth import true_effects
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_notices, write_notices, write_table
from spillover.workflow.store.task_files import read_task


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        paths, reading = list(snakemake.input.tasks), snakemake.input.reading
        fits: list[TaskFit] = []
        for outline in settings.tasks:
            fits.append(read_task(outline, paths, settings, fits))
            fits[-1].earlier.notices.extend(read_notices(reading))
        found = assemble_results(fits, settings.asked)[1]
        truth = {"truth": true_effects(fits[0].estimand)} if settings.synthetic else {}
        for name, table in (found.tables | truth).items():
            write_table(snakemake.output[name], table)
        write_notices(snakemake.output.warnings, found.notices, labels=read_json(reading)["labels"])


main(globals()["snakemake"])
