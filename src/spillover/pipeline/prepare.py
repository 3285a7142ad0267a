"""Everything that comes before an outcome is modelled, with all its problems reported at once."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from spillover.base.errors import Notice, Problems
from spillover.data.neighbours.peers import peer_features
from spillover.data.sample.folds import assign_folds
from spillover.data.sample.selection import Cleaned, select_sample
from spillover.data.sample.targets import read_targets
from spillover.data.sample.types import assign_types
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.data.table.source import Source, Table, read_data, read_edges
from spillover.designs.catalogue import apply_design
from spillover.estimators.estimand import Estimand
from spillover.estimators.identification import require_identified
from spillover.exposures.catalogue import make_exposures
from spillover.exposures.interface import Exposures
from spillover.learners.loading import learners_of, require_installed
from spillover.nuisance.fitted import ModelFit
from spillover.outcomes.response import fit_response
from spillover.results.comparable import require_same_policies
from spillover.study.columns import all_columns, later_columns, sample_columns
from spillover.study.data_file import links_checksum
from spillover.study.sample_settings import sample_settings
from spillover.study.settings import Study
from spillover.study.tasks import OutcomeTask, models_of, tasks_of


@dataclass(frozen=True, eq=False)
class Prepared:
    """Outcomes that are known for the same units share all but `part`, `cleaned` and `sample`."""

    part: OutcomeTask
    table: Table
    cleaned: Cleaned
    sample: Sample
    covariates: pd.DataFrame
    design: ModelFit
    response: ModelFit | None
    estimand: Estimand
    question_notices: list[Notice]

    @property
    def notices(self) -> list[Notice]:
        """The sample and the question may share a rule, and so a warning about it."""
        said = [*self.cleaned.notices, *self.question_notices, *self.table.notices]
        return list(dict.fromkeys(said))


def prepare(source: Source | Table, study: Study) -> Prepared:
    """For a study of one outcome."""
    return prepare_parts(source, study)[0]


def prepare_parts(
    source: Source | Table, study: Study, edges: pd.DataFrame | None = None
) -> list[Prepared]:
    """`edges` takes the place of `exposure.links.path`."""
    problems = Problems()
    for key, learners in learners_of(study).items():
        with problems.collect():
            require_installed(key, learners)
    records = problems.attempt(lambda: open_records(source, study))
    links = problems.attempt(lambda: open_links(study, edges))
    found: list[Prepared] = []
    if records and (links or not study.has_edge_list):
        for part in tasks_of(study):
            with problems.collect():
                own = open_records(records.table, part.study)
                found.append(_shared(part, own, found) or _prepare(part, own, links))
    problems.raise_any()
    for each in found:
        require_same_policies(found[0].estimand, each.estimand, each.part.of_take_up)
    return found


def _shared(part: OutcomeTask, records: Records, earlier: list[Prepared]) -> Prepared | None:
    """A benchmark has models of its own, and so shares nothing."""
    candidates = {each.estimand: each for each in earlier if each.part.without is None}
    for each in () if part.without else candidates.values():
        if cleaned := each.cleaned.with_outcome(records, sample_columns(part.study)):
            sample = each.sample.with_columns(outcome=cleaned.sample.outcome)
            return replace(each, part=part, cleaned=cleaned, sample=sample)
    return None


def _prepare(part: OutcomeTask, records: Records, links: Table | None) -> Prepared:
    study, problems = part.study, Problems()
    cleaned = problems.attempt(lambda: clean(records, study, links))
    if cleaned is None:
        # With no sample to work on, later stages can still say whether their columns exist.
        with problems.collect():
            records.require(later_columns(study))
    problems.raise_any()
    assert cleaned is not None
    sample = assign_types(cleaned.sample, study.types).without(part.without)
    exposures = make_exposures(sample, study.exposure)
    with problems.collect():
        exposures.check_size(study.models_outcome)
    if "crossfit" in study.estimators:
        problems.attempt(lambda: assign_folds(sample, study.crossfit.folds, study.seed, 0))
    design = problems.attempt(lambda: apply_design(models_of(part).design, exposures, records))
    posed = problems.attempt(lambda: pose(records.table, study, exposures))
    if design is not None and posed is not None:
        with problems.collect():
            require_identified(posed[0], design, cleaned.notices)
    problems.raise_any()
    assert design is not None and posed is not None
    covariates = peer_features(sample)
    response = fit_response(exposures, covariates) if sample.models_attrition else None
    return Prepared(part, records.table, cleaned, sample, covariates, design, response, *posed)


def open_records(source: Source | Table, study: Study) -> Records:
    if not isinstance(source, Table):
        source = read_data(source, study.data, all_columns(study), not study.has_edge_list)
    return Records(source, study.data, study.sample)


def open_links(study: Study, edges: pd.DataFrame | None = None) -> Table | None:
    keys = study.exposure.links
    if keys is None or keys.columns:
        return None
    if edges is None:
        links_checksum(keys)
    return read_edges(Path(str(keys.path)) if edges is None else edges, keys, study.data)


def clean(records: Records, study: Study, edges: Table | None = None) -> Cleaned:
    return select_sample(records, sample_settings(study), edges)


def pose(table: Table, study: Study, exposures: Exposures) -> tuple[Estimand, list[Notice]]:
    """The question, and the warnings about the conditions that it rests on."""
    records, policy, averaging = open_records(table, study), study.policy, study.averaging
    targets = read_targets(records, exposures.sample, study.design, policy, averaging)
    estimand = Estimand(exposures, targets, policy, averaging, study.inference.small_sample)
    return estimand, records.notices
