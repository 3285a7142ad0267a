"""Resolve the policies and populations, and refuse any that the design cannot identify."""

from typing import Any

from spillover.data.patterns import Patterns
from spillover.data.targets import read_targets
from spillover.effects.positivity import identified_means
from spillover.effects.question import Question
from spillover.workflow.artifacts import read_model, read_sample, write_table
from spillover.workflow.job import data_file, job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample, source = read_sample(snakemake.input.units), data_file(snakemake, settings)
        patterns = Patterns(sample, settings.exposure.kind)
        patterns.check_size(settings.modelled)
        targets = read_targets(
            source, settings.data, settings.sample, sample, settings.policy, settings.estimand
        )
        question = Question(patterns, targets, settings.policy, settings.estimand)
        identified_means(question, read_model(snakemake.input.design).support)
        write_table(snakemake.output.policies, question.labels)
        write_table(snakemake.output.targets, targets)


main(globals()["snakemake"])
