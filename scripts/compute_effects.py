"""Compute every effect and diagnostic from the stored fits."""

from typing import Any

from spillover.base.files import read_json
from spillover.results.assemble import Asked, Whole
from spillover.simulation.demo.truth import true_effects
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_notices, write_notices, write_table
from spillover.workflow.store.task_files import read_part


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        paths, reading = list(snakemake.input.parts), snakemake.input.reading
        fits = [read_part(part, paths, settings, read_notices(reading)) for part in settings.parts]
        asked = Asked(settings.estimators, settings.inference, settings.seed, settings.sensitivity)
        found = Whole(fits, asked).findings
        truth = {"truth": true_effects(fits[0].estimand)} if settings.synthetic else {}
        for name, table in (found.tables | truth).items():
            write_table(snakemake.output[name], table)
        write_notices(snakemake.output.warnings, found.notices, labels=read_json(reading)["labels"])


main(globals()["snakemake"])
