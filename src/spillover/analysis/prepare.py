"""Everything that comes before an outcome is modelled, with all its problems reported at once."""

from dataclasses import dataclass

import pandas as pd

from spillover.base.errors import Notice, Problems
from spillover.data.clean import Cleaned, draw_sample
from spillover.data.folds import assign_folds
from spillover.data.peers import peer_features
from spillover.data.records import Records
from spillover.data.source import Source, Table, read_data
from spillover.data.targets import read_targets
from spillover.data.types import assign_types
from spillover.designs.catalogue import apply_design
from spillover.effects.identification import identify
from spillover.effects.question import Question
from spillover.exposures.catalogue import make_exposures
from spillover.exposures.interface import Exposures
from spillover.learners.loading import learners_of, require_installed
from spillover.seams.fitted import ModelFit
from spillover.study.columns import all_columns, later_columns, sample_columns
from spillover.study.settings import Study


@dataclass(frozen=True, eq=False)
class Prepared:
    table: Table
    cleaned: Cleaned
    covariates: pd.DataFrame
    design: ModelFit
    question: Question
    question_notices: list[Notice]

    @property
    def notices(self) -> list[Notice]:
        """The sample and the question may share a rule, and so a warning about it."""
        said = [*self.table.notices, *self.cleaned.notices, *self.question_notices]
        return list(dict.fromkeys(said))


def prepare(source: Source | Table, study: Study) -> Prepared:
    problems = Problems()
    for key, learners in learners_of(study).items():
        with problems.collect():
            require_installed(key, learners)
    records = problems.attempt(lambda: open_records(source, study))
    cleaned = problems.attempt(lambda: clean(records, study)) if records else None
    if records and cleaned is None:
        # With no sample to work on, later stages can still say whether their columns exist.
        with problems.collect():
            records.require(later_columns(study))
    problems.raise_any()
    assert records is not None and cleaned is not None
    sample = assign_types(cleaned.sample, study.types)
    exposures = make_exposures(sample, study.exposure)
    with problems.collect():
        exposures.check_size(study.models_outcome)
    if "crossfit" in study.estimators:
        problems.attempt(lambda: assign_folds(sample, study.crossfit.folds, study.seed, 0))
    design = problems.attempt(lambda: apply_design(study.design, exposures, records))
    posed = problems.attempt(lambda: pose(records.table, study, exposures))
    if design is not None and posed is not None:
        with problems.collect():
            identify(posed[0], design.possible)
    problems.raise_any()
    assert design is not None and posed is not None
    return Prepared(records.table, cleaned, peer_features(sample), design, *posed)


def open_records(source: Source | Table, study: Study) -> Records:
    if not isinstance(source, Table):
        source = read_data(source, study.data, all_columns(study))
    return Records(source, study.data, study.sample)


def clean(records: Records, study: Study) -> Cleaned:
    named, order_by = sample_columns(study), study.exposure.order_by
    return draw_sample(records, named, study.types, order_by, study.arms, study.interferes)


def pose(table: Table, study: Study, exposures: Exposures) -> tuple[Question, list[Notice]]:
    """The question, and the warnings about the conditions that it rests on."""
    records, policy, estimand = open_records(table, study), study.policy, study.estimand
    targets = read_targets(records, exposures.sample, study.design, policy, estimand)
    question = Question(exposures, targets, policy, estimand, study.inference.small_sample)
    return question, records.notices
