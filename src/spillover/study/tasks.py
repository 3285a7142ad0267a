"""A study as tasks that are each fitted alone: its outcomes, their denominators, and benchmarks.

A task holds nothing of the others, so adding one changes no other's fits or numbers.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spillover.base.names import canonical_name
from spillover.study import terms
from spillover.study.columns import columns_in, later_columns, sample_columns
from spillover.study.designs import Logistic
from spillover.study.settings import Sensitivity, Study

# Keys that say how to read a column, whatever it is used for.
_DESCRIBING = ("labels", "missing_values", "not_missing", "numeric", "categorical")


@dataclass(frozen=True)
class OutcomeTask:
    """`study` has one outcome. If it has take-up or person-time, the task is about that instead.

    `without` is the covariate that a benchmark's models leave out. `period` is its round, if any.
    A task `of_response` is about who has the outcome, among everyone.
    """

    study: Study
    without: str | None = None
    period: str | None = None
    of_response: bool = False

    @property
    def is_main(self) -> bool:
        return not (self.of_denominator or self.of_response or self.without)

    @property
    def outcome(self) -> str:
        return self.study.data.first_outcome

    @property
    def of_denominator(self) -> bool:
        return self.study.data.denominator is not None


def tasks_of(study: Study, rounds: Mapping[str, Sequence[str]] | None = None) -> list[OutcomeTask]:
    """`rounds` has those of each outcome, which only the data can tell."""
    found = []
    for outcome in study.data.outcomes:
        alone = narrowed(study, outcome)
        whole = narrowed(study, outcome, with_denominator=True) if study.data.denominator else None
        for period in rounds[outcome] if rounds else [None]:
            found += [OutcomeTask(each, None, period) for each in (alone, whole) if each]
            if study.sensitivity.attrition:
                everyone = _changed(alone, "sample", attrition="ignore", missing="keep_peers")
                plain = everyone.model_copy(update={"estimators": ("hajek",)})
                found.append(OutcomeTask(plain, None, period, of_response=True))
        found += [OutcomeTask(alone, name) for name in study.sensitivity.benchmarks]
    return found


def rounds_among(tasks: Iterable[OutcomeTask]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for task in tasks:
        if task.is_main and task.period:
            found.setdefault(task.outcome, []).append(task.period)
    return found


def narrowed(study: Study, outcome: str, with_denominator: bool = False) -> Study:
    """The study as it would have been written for `outcome` alone."""
    dropped = () if with_denominator else ("take_up", "person_time")
    alone = _changed(study, "data", outcome=outcome, **dict.fromkeys(dropped))
    wording = {
        key: next(
            (v for k, v in given.items() if canonical_name(k) == canonical_name(outcome)), None
        )
        for key, given in study.report
        if isinstance(given, dict)
    }
    alone = _changed(alone, "report", **wording).model_copy(update={"sensitivity": Sensitivity()})
    used = [
        name
        for named in (sample_columns(alone), later_columns(alone))
        for key, names in named.items()
        if key.removeprefix("data.") not in _DESCRIBING and not key.startswith("sample.derive")
        for name in names
    ]
    others = _with_sources(study, [*study.data.outcomes, study.data.denominator or outcome])
    others -= _with_sources(study, used)

    def own(given: Any) -> Any:
        kept = [name for name in given if canonical_name(name) not in others]
        return {name: given[name] for name in kept} if isinstance(given, dict) else tuple(kept)

    # Codes for every column are a list too, but not of columns.
    described = {key: own(given) for key in _DESCRIBING if (given := getattr(study.data, key))}
    for key in ("missing_values", "not_missing"):
        if key in described:
            given = getattr(study.data, key)
            described[key] = (described[key] or ()) if isinstance(given, dict) else given
    return _changed(_changed(alone, "data", **described), "sample", derive=own(study.sample.derive))


def _with_sources(study: Study, names: Iterable[str]) -> set[str]:
    derive = {canonical_name(name): text for name, text in study.sample.derive.items()}
    found, pending = set(), [canonical_name(name) for name in names]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += map(canonical_name, columns_in(derive.get(name)))
    return found


def models_of(task: OutcomeTask) -> Study:
    """The study, with a benchmark's covariate in none of its parametric models.

    One round of a roll-out is a trial of two arms.
    """
    study = task.study
    if study.rolls_out:
        return study.model_copy(update={"design": study.arms})
    if task.without is None:
        return study
    left_out = canonical_name(task.without)
    if isinstance(study.design, Logistic) and study.design.covariates:
        kept = tuple(name for name in study.design.covariates if canonical_name(name) != left_out)
        study = _changed(study, "design", covariates=kept)
    remaining = [
        terms.term_text(term)
        for text in study.parametric.terms
        for term in terms.parse_term(text)
        if all(canonical_name(factor.name) != left_out for factor in term)
    ]
    if study.parametric.terms:
        study = _changed(study, "parametric", terms=tuple(remaining or ["treatment"]))
    return study


def _changed(study: Study, section: str, **keys: Any) -> Study:
    return study.model_copy(update={section: getattr(study, section).model_copy(update=keys)})
