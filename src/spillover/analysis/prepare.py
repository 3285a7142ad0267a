"""Everything that comes before an outcome is modelled, with all its problems reported at once."""

from dataclasses import dataclass

import pandas as pd

from spillover.base.errors import Problems
from spillover.data.clean import Cleaned, draw_sample
from spillover.data.folds import assign_folds
from spillover.data.peers import peer_features
from spillover.data.records import Records, columns_in
from spillover.data.targets import read_targets, target_columns
from spillover.data.types import assign_types
from spillover.designs.catalogue import apply_design
from spillover.effects.identification import identify
from spillover.effects.question import Question
from spillover.exposures.catalogue import make_exposures
from spillover.exposures.interface import Exposures
from spillover.learners.loading import learners_of, require_installed
from spillover.reading.table import Source
from spillover.seams.fitted import ModelFit
from spillover.study.settings import Study


@dataclass(frozen=True, eq=False)
class Prepared:
    cleaned: Cleaned
    covariates: pd.DataFrame
    design: ModelFit
    question: Question


def prepare(source: Source, study: Study) -> Prepared:
    problems = Problems()
    for key, learners in learners_of(study).items():
        with problems.collect():
            require_installed(key, learners)
    cleaned = problems.attempt(
        lambda: draw_sample(
            source,
            study.data,
            study.sample,
            study.types,
            study.extra_covariates,
            study.exposure.order_by,
            study.arms,
            study.exposure.kind != "none",
        )
    )
    if cleaned is None:
        with problems.collect():
            _check_later_columns(source, study, problems)
    problems.raise_any()
    assert cleaned is not None
    sample = assign_types(cleaned.sample, study.types)
    exposures = make_exposures(sample, study.exposure)
    with problems.collect():
        exposures.check_size(study.models_outcome)
    if "crossfit" in study.estimators:
        problems.attempt(lambda: assign_folds(sample, study.crossfit.folds, study.seed, 0))
    design = problems.attempt(
        lambda: apply_design(
            study.design, exposures, Records(source, study.data, study.sample, study.design.columns)
        )
    )
    question = problems.attempt(lambda: pose(source, study, exposures))
    if design is not None and question is not None:
        with problems.collect():
            identify(question, design.possible)
    problems.raise_any()
    assert design is not None and question is not None
    return Prepared(cleaned, peer_features(sample), design, question)


def pose(source: Source, study: Study, exposures: Exposures) -> Question:
    records = Records(
        source, study.data, study.sample, target_columns(study.policy, study.estimand)
    )
    targets = read_targets(records, exposures.sample, study.design, study.policy, study.estimand)
    return Question(exposures, targets, study.policy, study.estimand, study.inference.small_sample)


def _check_later_columns(source: Source, study: Study, problems: Problems) -> None:
    """With no sample to work on, later stages can still say whether their columns exist."""
    named = {
        "design": study.design.columns,
        "policy": [*filter(None, [study.policy.by]), *study.policy.target],
        "estimand.subgroups": columns_in(*study.estimand.subgroups.values()),
    }
    records = Records(
        source, study.data, study.sample, [n for names in named.values() for n in names]
    )
    for key, names in named.items():
        for name in names:
            with problems.collect():
                records.column(name, key)
