"""The stages that come before an outcome is modelled, with all their problems reported at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from spillover.base.errors import InputError, Notice, Problems
from spillover.data.rounds.one_round import Round, long_file, rounds_of
from spillover.data.sample.selection import Cleaned
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.data.table.source import Source, Table, read_data, read_edges
from spillover.estimators.estimand import Estimand
from spillover.exposures.catalogue import make_exposures
from spillover.exposures.interface import Exposures
from spillover.learners.loading import learners_of, require_installed
from spillover.nuisance.fitted import ModelFit
from spillover.pipeline.stages import BY_NAME, Stage, stages_of
from spillover.results.comparable import require_same_policies
from spillover.study.columns import all_columns, later_columns, sample_columns
from spillover.study.data_file import links_checksum
from spillover.study.settings import Study
from spillover.study.tasks import OutcomeTask, rounds_among, tasks_of


@dataclass(eq=False)
class Prepared:
    """What a task's stages have `made`, by their names. Its properties are their inputs."""

    task: OutcomeTask
    records: Records
    edges: Table | None
    made: dict[str, Any] = field(default_factory=dict)

    def run(self, stage: Stage) -> None:
        given = {name: getattr(self, name) for name in stage.inputs} | stage.settings_for(self.task)
        if stage.per == "repeat":
            repeats = range(self.task.study.crossfit.repeats)
            self.made[stage.name] = [stage(given | {"repeat": repeat}) for repeat in repeats]
        else:
            self.made[stage.name] = stage(given)

    def asking(self, task: OutcomeTask, table: Table) -> "Prepared":
        """The same fits, for other policies."""
        other = Prepared(
            task, open_records(table, task.study, task.period), self.edges, dict(self.made)
        )
        other.exposures = self.estimand.exposures
        other.run(BY_NAME["pose_question"])
        return other

    @property
    def cleaned(self) -> Cleaned:
        return self.made["clean"]

    @property
    def selected(self) -> Sample:
        return self.cleaned.sample

    @property
    def said(self) -> list[Notice]:
        return self.cleaned.notices

    @property
    def sample(self) -> Sample:
        return self.made["assign_types"]

    @cached_property
    def exposures(self) -> Exposures:
        return make_exposures(self.sample, self.task.study.exposure)

    @property
    def features(self) -> pd.DataFrame:
        return self.made["peer_features"]

    @property
    def assignment(self) -> ModelFit:
        return self.made.get("apply_design")  # type: ignore[return-value]

    @property
    def estimand(self) -> Estimand:
        return self.made["pose_question"][0]

    @property
    def notices(self) -> list[Notice]:
        """The sample and the estimand may share a rule, and so a warning about it."""
        said = [*self.said, *self.made["pose_question"][1], *self.records.table.notices]
        return list(dict.fromkeys(said))


def prepare(source: Source | Table, study: Study) -> Prepared:
    """For a study of one outcome."""
    return prepare_tasks(source, study)[0]


def prepare_tasks(
    source: Source | Table, study: Study, edges: pd.DataFrame | None = None
) -> list[Prepared]:
    """`edges` takes the place of `exposure.links.path`."""
    problems = Problems()
    for key, learners in learners_of(study).items():
        with problems.collect():
            require_installed(key, learners)
    records = problems.attempt(lambda: open_records(source, study))
    links = problems.attempt(lambda: _open_links(study, edges))
    found: list[Prepared] = []
    # Later rounds would mostly repeat what one round was refused for.
    failed: set[str] = set()
    if records and (links or not study.has_edge_list):
        for task, view in problems.attempt(lambda: _views(records.table, study)) or ():
            if task.period and task.outcome in failed:
                continue
            with problems.collect(), _in_round(task.period):
                failed.add(task.outcome)
                own = Prepared(task, view, links)
                found.append(_shared(own, found) or _prepare(own))
                failed.discard(task.outcome)
    problems.raise_any()
    for each in found:
        require_same_policies(found[0].estimand, each.estimand, each.task.of_denominator)
    return found


def _kind(task: OutcomeTask) -> tuple[str, bool, bool]:
    return task.outcome, task.of_denominator, task.of_response


def _views(table: Table, study: Study) -> list[tuple[OutcomeTask, Records]]:
    """Each task, with the part of the file that it sees."""
    if not study.data.period:
        return [(task, open_records(table, task.study)) for task in tasks_of(study)]
    whole = {_kind(task): task.study for task in tasks_of(study)}
    for each in whole.values():
        named = {**sample_columns(each), "design": each.design.columns}
        open_records(table, each).require(named)
    files = {key: long_file(table, each) for key, each in whole.items()}
    rounds = {name: rounds_of(files[name, False, False], study) for name in study.data.outcomes}
    return [(task, Round(files[_kind(task)], str(task.period))) for task in tasks_of(study, rounds)]


def rounds_in_file(study: Study) -> dict[str, list[str]]:
    table = open_records(Path(str(study.data.path)), study).table
    return rounds_among(task for task, _ in _views(table, study))


@contextmanager
def _in_round(period: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if period is None:
            raise
        raise InputError(f"{error} (This is in round {period}.)") from None


def _shared(own: Prepared, earlier: list[Prepared]) -> Prepared | None:
    """A benchmark has models of its own, and a round has covariates and tables of its own."""
    candidates = {
        each.estimand: each for each in earlier if not (each.task.without or each.task.of_response)
    }
    for each in (
        () if own.task.without or own.task.period or own.task.of_response else candidates.values()
    ):
        if cleaned := each.cleaned.with_outcome(own.records, sample_columns(own.task.study)):
            sample = each.sample.with_columns(outcome=cleaned.sample.outcome)
            return replace(own, made=each.made | {"clean": cleaned, "assign_types": sample})
    return None


def _prepare(own: Prepared) -> Prepared:
    problems = Problems()
    for stage in stages_of(own.task.study):
        # The estimand can show its own faults, though the design was refused.
        ready = all(name in own.made or name == "apply_design" for name in stage.after)
        if ready and stage.per != "fold" and not stage.of_outcome:
            with problems.collect():
                own.run(stage)
    if "clean" not in own.made:
        # With no sample to work on, later stages can still say whether their columns exist.
        with problems.collect():
            own.records.require(later_columns(own.task.study))
    problems.raise_any()
    return own


def open_records(source: Source | Table, study: Study, period: str | None = None) -> Records:
    if not isinstance(source, Table):
        source = read_data(source, study.data, all_columns(study), not study.has_edge_list)
    return (
        Records(source, study.data, study.sample)
        if period is None
        else Round(long_file(source, study), period)
    )


def _open_links(study: Study, edges: pd.DataFrame | None) -> Table | None:
    keys = study.exposure.peers
    if keys is None or keys.columns:
        return None
    if edges is None:
        links_checksum(keys)
    return read_edges(Path(str(keys.path)) if edges is None else edges, keys, study.data)
