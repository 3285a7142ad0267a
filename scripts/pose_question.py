"""Resolve the policies and populations, and refuse any that the design cannot identify."""

from typing import Any

from spillover.data.sample.targets import read_targets
from spillover.estimators.estimand import Estimand
from spillover.estimators.identification import require_identified
from spillover.exposures.catalogue import make_exposures
from spillover.workflow.process.job import job
from spillover.workflow.store.artifacts import read_model, read_sample, write_notices, write_table
from spillover.workflow.store.data_table import read_records


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        sample, records = read_sample(snakemake.input.units), read_records(snakemake, settings)
        exposures = make_exposures(sample, settings.exposure)
        exposures.check_size(settings.modelled)
        policy, estimand = settings.policy, settings.estimand
        targets = read_targets(records, sample, settings.design, policy, estimand)
        question = Estimand(exposures, targets, policy, estimand, settings.small_sample)
        require_identified(question, read_model(snakemake.input.design))
        write_table(snakemake.output.policies, question.labels)
        write_table(snakemake.output.targets, targets)
        write_notices(snakemake.output.warnings, records.notices)


main(globals()["snakemake"])
