"""Compute every effect and diagnostic from the stored fits."""

from typing import Any

import numpy as np

from spillover.diagnostics.findings import collect_findings, estimate_all
from spillover.effects.estimators import Models
from spillover.effects.question import Question
from spillover.exposures.catalogue import make_exposures
from spillover.simulation.demo_truth import true_effects
from spillover.workflow.artifacts import (
    read_model,
    read_sample,
    read_table,
    write_notices,
    write_table,
)
from spillover.workflow.fit_files import fit_reader, read_learners
from spillover.workflow.job import job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        inputs = snakemake.input
        exposures = make_exposures(read_sample(inputs.units), settings.exposure)
        question = Question(
            exposures,
            read_table(inputs.targets),
            settings.policy,
            settings.estimand,
            settings.inference.small_sample,
        )
        units = len(exposures.sample)
        models = Models(
            outcome=exposures.sample.outcome,
            design=read_model(inputs.design),
            parametric=read_model(inputs.parametric) if inputs.parametric else None,
            repeats=settings.repeats,
            learned_design=fit_reader(inputs.learned_design, np.arange(units), units),
            learned_outcome=fit_reader(inputs.learned_outcome, exposures.starts, exposures.total),
            learners=read_learners(inputs.learners, settings.repeats),
        )
        answers = estimate_all(question, models, settings.estimators)
        found = collect_findings(
            answers, models, read_table(inputs.features), settings.inference, settings.seed
        )
        truth = {"truth": true_effects(question)} if settings.synthetic else {}
        for name, table in (found.tables | truth).items():
            write_table(snakemake.output[name], table)
        write_notices(snakemake.output.warnings, found.notices)


main(globals()["snakemake"])
