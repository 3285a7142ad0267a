"""Every table and warning of a study, from the fits of its parts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spillover.base.errors import Notice
from spillover.base.text import TEXT
from spillover.diagnostics.notices import lowered_take_up
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.estimators.one_sided import certain_values, with_certain_values
from spillover.estimators.overlap import Weighting
from spillover.inference.compliers import COMPLIER_EFFECTS, RATIOS, complier_columns
from spillover.inference.contrasts import EFFECTS
from spillover.inference.estimation import draw_signs
from spillover.inference.joint import Joint
from spillover.inference.multiplicity import step_down
from spillover.results.comparable import require_same_policies
from spillover.results.confounding import examine_confounding
from spillover.results.learned_design import with_checked_design
from spillover.results.outcome import (
    Answers,
    Findings,
    estimate_all,
    examine_design,
    examine_outcome,
)
from spillover.results.tables import Columns, effects_table
from spillover.study.settings import Inference, Sensitivity

_DRAWN_TOGETHER = 12
# These explain the other warnings, and so come first.
_CAUSES = (
    *("several_rounds", "repeated_rows", "forgotten_eligibility", "chance_of_own_arm"),
    *("looks_like_arms", "empty_links", "zeros_for_lost", "zero_weights_for_lost"),
)


@dataclass(frozen=True, eq=False)
class PartFit:
    """One of `study.parts`, fitted. `earlier` holds what its sample and its question gave.

    Parts that have the same `estimand` object have the same units, design and weights.
    """

    outcome: str
    of_take_up: bool
    without: str | None
    estimand: Estimand
    models: Models
    covariates: pd.DataFrame
    earlier: Findings


@dataclass(frozen=True, eq=False)
class Asked:
    """The settings that the results depend on. `sensitivity` is None where it does not apply."""

    estimators: tuple[str, ...]
    inference: Inference
    seed: int
    sensitivity: Sensitivity | None


@dataclass(eq=False)
class _Outcome:
    answers: Answers
    columns: dict[str, Columns]
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]
    compliers: dict[str, Columns] = field(default_factory=dict)


class Whole:
    """`answers` has each outcome's, by its name."""

    def __init__(self, fits: Sequence[PartFit], asked: Asked) -> None:
        for fit in fits:
            require_same_policies(fits[0].estimand, fit.estimand, fit.of_take_up)
        self._asked = asked
        self._weightings: dict[Estimand, Weighting] = {}
        self._designs: dict[Estimand, Findings] = {}
        main = {fit: self._answers(fit) for fit in fits if _is_main(fit)}
        for estimand in self._weightings:
            alike = [each.estimations for each in main.values() if each.estimand is estimand]
            together = [estimation for each in alike for estimation in each.values()]
            for start in range(0, len(together), _DRAWN_TOGETHER):
                draw_signs(together[start:][:_DRAWN_TOGETHER], asked.inference.draws, asked.seed)
        found = {fit.outcome: self._outcome(fit, answers, fits) for fit, answers in main.items()}
        if len(found) > 1:
            _adjust(list(found.values()), asked)
        for each in found.values():
            each.tables |= _effect_tables(each)
        self.answers = {name: each.answers for name, each in found.items()}
        self.findings = _joined({name: Findings(e.tables, e.notices) for name, e in found.items()})

    def _answers(self, fit: PartFit) -> Answers:
        known = self._weightings.get(fit.estimand)
        answers = estimate_all(fit.estimand, fit.models, self._asked.estimators, known)
        self._weightings[fit.estimand] = answers.weighting
        return answers

    def _outcome(self, fit: PartFit, answers: Answers, fits: Sequence[PartFit]) -> _Outcome:
        asked = self._asked
        if fit.estimand not in self._designs:
            design = examine_design(answers.weighting, answers.models.design, fit.covariates)
            self._designs[fit.estimand] = design
        parts = [self._designs[fit.estimand], examine_outcome(answers, asked.inference, asked.seed)]
        others = [other for other in fits if other.outcome == fit.outcome]
        if asked.sensitivity is not None:
            shorter = {
                o.without: (o.estimand, with_checked_design(o.estimand, o.models))
                for o in others
                if o.without
            }
            level = asked.inference.level
            parts.append(examine_confounding(answers, shorter, asked.sensitivity, level))
        parts.append(fit.earlier)
        found = _Outcome(
            answers,
            answers.columns(asked.inference, asked.seed),
            {name: table for part in parts for name, table in part.tables.items()},
            [notice for part in parts for notice in part.notices],
        )
        for other in others:
            if other.of_take_up:
                self._add_take_up(found, other)
        return found

    def _add_take_up(self, found: _Outcome, fit: PartFit) -> None:
        """Often nobody takes up what they were not offered, which is no shortage of events."""
        fit = replace(fit, models=with_certain_values(fit.models, fit.estimand.exposures))
        answers, inference = self._answers(fit), self._asked.inference
        certain = ~np.isnan(certain_values(fit.estimand.sample, fit.models.outcome))
        columns = answers.columns(inference, self._asked.seed, events=False)
        found.tables["take_up"] = _identified(effects_table(fit.estimand, columns))
        found.notices += [
            *fit.earlier.notices,
            *lowered_take_up(found.tables["take_up"], answers.lead),
        ]
        theirs = {population.label: population for population in fit.estimand.populations}
        for name, estimation in found.answers.estimations.items():
            found.compliers[name] = {
                own: complier_columns(
                    (result, answers.estimations[name].results[theirs[own.label]]),
                    (found.columns[name][own], columns[name][theirs[own.label]]),
                    inference.level,
                    np.all(certain[fit.estimand.members(theirs[own.label])], axis=0),
                )
                for own, result in estimation.results.items()
                if own.label in theirs
            }


def _is_main(fit: PartFit) -> bool:
    return not fit.of_take_up and fit.without is None


def _adjust(outcomes: list[_Outcome], asked: Asked) -> None:
    """Each estimator, population, effect and policy is a family, over the outcomes that have it."""
    families: dict[tuple[str, str], list] = {}
    for each in outcomes:
        for name, estimation in each.answers.estimations.items():
            for population, result in estimation.results.items():
                member = result, each.columns[name][population]
                families.setdefault((name, population.label), []).append(member)
    for members in families.values():
        results, columns = zip(*members, strict=True)
        joint, raw = Joint(results), np.stack([each["p_value"] for each in columns], axis=-1)
        correlation = np.concatenate([joint.correlation(effect) for effect in range(len(EFFECTS))])
        adjusted = step_down(
            raw.reshape(-1, len(members)), correlation, asked.inference.draws, asked.seed
        )
        for each, values in zip(columns, adjusted.T, strict=True):
            each["p_value_adjusted"] = values.reshape(raw.shape[:2])
    for each in outcomes:
        for name, parts in each.compliers.items():
            for population, values in parts.items():
                values["p_value_adjusted"] = each.columns[name][population]["p_value_adjusted"][
                    RATIOS
                ]


def _identified(table: pd.DataFrame) -> pd.DataFrame:
    known = table["estimate"].notna()
    return table if known.all() else table[known].reset_index(drop=True)


def _effect_tables(found: _Outcome) -> dict[str, pd.DataFrame]:
    answers = found.answers
    effects = effects_table(answers.estimand, found.columns)
    if found.compliers:
        ratios = effects_table(answers.estimand, found.compliers, COMPLIER_EFFECTS)
        effects = pd.concat([effects, ratios], ignore_index=True)
    return {"effects": _identified(effects), "headline": answers.focus.table(effects, answers.lead)}


def _joined(found: dict[str, Findings]) -> Findings:
    """With several outcomes, every table gains a column for them."""
    first, *others = found.values()
    if not others:
        return Findings(first.tables, by_outcome({"": first.notices}))
    tables = {}
    for name in first.tables:
        parts = [each.tables[name] for each in found.values()]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        owners = np.repeat(list(found), [len(part) for part in parts])
        table.insert(0, "outcome", pd.array(owners, dtype=TEXT))
        tables[name] = table
    return Findings(tables, by_outcome({name: each.notices for name, each in found.items()}))


def by_outcome(said: dict[str, list[Notice]]) -> list[Notice]:
    """Each warning once, saying whose it is unless every outcome has it."""
    whose: dict[Notice, dict[str, None]] = {}
    for outcome, notices in said.items():
        for notice in notices:
            whose.setdefault(notice, {})[repr(outcome)] = None
    found = [
        notice
        if len(names) == len(said)
        else notice._replace(message=f"For {', '.join(names)}: {notice.message}")
        for notice, names in whose.items()
    ]
    return sorted(found, key=lambda notice: notice.code not in _CAUSES)
