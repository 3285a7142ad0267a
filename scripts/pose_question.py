"""Resolve the policies and populations, and refuse any that the design cannot identify."""

from typing import Any

from spillover.data.records import Records
from spillover.data.targets import read_targets, target_columns
from spillover.effects.identification import identify
from spillover.effects.question import Question
from spillover.exposures.catalogue import make_exposures
from spillover.workflow.artifacts import read_model, read_sample, write_table
from spillover.workflow.job import data_file, job


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample, source = read_sample(snakemake.input.units), data_file(snakemake, settings)
        exposures = make_exposures(sample, settings.exposure)
        exposures.check_size(settings.modelled)
        policy, estimand = settings.policy, settings.estimand
        records = Records(source, settings.data, settings.sample, target_columns(policy, estimand))
        targets = read_targets(records, sample, settings.design, policy, estimand)
        question = Question(exposures, targets, policy, estimand, settings.small_sample)
        identify(question, read_model(snakemake.input.design).possible)
        write_table(snakemake.output.policies, question.labels)
        write_table(snakemake.output.targets, targets)


main(globals()["snakemake"])
