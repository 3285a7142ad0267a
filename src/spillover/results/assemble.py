"""Every table and warning of a study, from the fits of its tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillover.base.errors import InputError
from spillover.base.text import TEXT
from spillover.diagnostics.examine import Output, examine_design, examine_estimates
from spillover.diagnostics.focus import Focus
from spillover.diagnostics.notices import by_outcome, lowered_take_up, under_design
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.estimators.one_sided import certain_values, with_certain_values
from spillover.inference.bands import with_bands
from spillover.inference.effects import complier_effects
from spillover.inference.multiplicity import with_adjusted_p
from spillover.inference.table import effects_table
from spillover.inference.variance.many_clusters import draw_signs
from spillover.results.across_clusters import across_clusters
from spillover.results.answers import with_answers
from spillover.results.averaging import averaging_notices
from spillover.results.comparable import require_same_policies
from spillover.results.confounding import examine_confounding
from spillover.results.learned_design import with_checked_design
from spillover.results.outcome import OutcomeEffects, estimate_outcome
from spillover.results.sizes import size_notices
from spillover.study.settings import InferenceSettings


@dataclass(frozen=True, eq=False)
class TaskFit:
    """An `OutcomeTask`, fitted. `earlier` holds what its sample and its estimand gave.

    Tasks that have the same `estimand` object have the same units, design and weights.
    """

    outcome: str
    of_denominator: bool
    without: str | None
    estimand: Estimand
    models: Models
    features: pd.DataFrame
    earlier: Output


def assemble_results(
    fits: Sequence[TaskFit], settings: InferenceSettings
) -> tuple[dict[str, OutcomeEffects], Output]:
    """Each outcome's effects, by its name, and the study's tables and warnings."""
    main = [fit for fit in fits if not fit.of_denominator and fit.without is None]
    for fit in fits:
        require_same_policies(fits[0].estimand, fit.estimand, fit.of_denominator)
    if not fits[0].estimand.holds_influences(max(len(main), 2)) and len(fits) > 1 + _benchmarks(
        fits
    ):
        raise InputError(
            "policy: there are too many policies and clusters for several outcomes, or for "
            "data.take_up or data.person_time. Use fewer policies."
        )
    shared: dict[Estimand, tuple[Focus, Output]] = {}
    effects = {}
    for fit in main:
        focus, design = shared.get(fit.estimand, (None, None))
        times = (o.models for o in fits if o.of_denominator and o.outcome == fit.outcome)
        own = effects[fit.outcome] = estimate_outcome(
            *(fit.estimand, fit.models, settings.estimators, focus),
            time=next(times) if settings.rates else None,
            factors=settings.factors,
        )
        design = design or examine_design(own.focus, own.models.design, fit.features)
        shared[fit.estimand] = own.focus, design
    variances = [v for own in effects.values() for *_, each in own for v in each.gradients]
    draw_signs(variances, settings.inference.draws, settings.seed)
    for own in effects.values():
        own.add_bands(settings.inference, settings.seed)
    if len(effects) > 1:
        _adjust_over_outcomes(list(effects.values()), settings)
    outputs = {
        fit.outcome: with_answers(
            shared[fit.estimand][1] | _output(fit, effects[fit.outcome], fits, settings),
            effects[fit.outcome],
            settings.inference.level,
        )
        for fit in main
    }
    return effects, _joined(outputs)


def _benchmarks(fits: Sequence[TaskFit]) -> int:
    return sum(fit.without is not None for fit in fits)


def _adjust_over_outcomes(outcomes: list[OutcomeEffects], settings: InferenceSettings) -> None:
    families: dict[tuple, list] = {}
    for own in outcomes:
        for name, asked in own.answers:
            if asked.kind != "joint":
                family = name, asked.kind, asked.population.label, asked.scale
                families.setdefault(family, []).append((own.answers, (name, asked)))
    for members in families.values():
        found = [answers[key] for answers, key in members]
        adjusted = with_adjusted_p(found, settings.inference.draws, settings.seed)
        for (answers, key), each in zip(members, adjusted, strict=True):
            answers[key] = each


def _output(
    fit: TaskFit, effects: OutcomeEffects, fits: Sequence[TaskFit], settings: InferenceSettings
) -> Output:
    """All that depends on the outcome."""
    inference, lead, rows = settings.inference, effects.lead, list(effects)
    output = examine_estimates(effects.by_estimator, effects.focus, effects.models)
    output.notices.extend([*averaging_notices(effects), *size_notices(effects)])
    if fit.estimand.sample.crosses:
        output |= across_clusters(effects, inference.level)
    others = [other for other in fits if other.outcome == fit.outcome]
    if settings.sensitivity is not None:
        shorter = {
            o.without: (o.estimand, with_checked_design(o.estimand, o.models))
            for o in others
            if o.without
        }
        output |= examine_confounding(effects, shorter, settings.sensitivity, inference.level)
    output |= Output(fit.earlier.tables, list(under_design(fit.earlier.notices, settings)))
    for other in (other for other in others if other.of_denominator):
        said = [each for each in other.earlier.notices if each not in fit.earlier.notices]
        output |= Output({}, said) if settings.rates else _add_compliers(rows, other, settings)
    table = effects_table(fit.estimand, rows, inference.level)
    test = (lead, *effects.spillover_test(lead, inference.draws, settings.seed))
    tested = pd.DataFrame([test], columns=["estimator", "contrasts", "statistic", "p_value"])
    headline = _headline(table, rows, effects)
    return output | Output({"spillover_test": tested, "effects": table, "headline": headline}, [])


def _add_compliers(rows: list, fit: TaskFit, settings: InferenceSettings) -> Output:
    """Adds to an outcome's `rows`, and returns the effects on its take-up."""
    estimand, inference = fit.estimand, settings.inference
    models = with_certain_values(fit.models, estimand.exposures)
    # Often nobody takes up what they were not offered, which is no shortage of events.
    take_up = estimate_outcome(estimand, models, settings.estimators, needs_events=False)
    take_up.add_bands(inference, settings.seed)
    certain = ~np.isnan(certain_values(estimand.sample, models.outcome))
    theirs = {each.label: each for each in estimand.populations}
    for name, population, own in list(rows):
        if same := theirs.get(population.label):
            fixed = np.all(certain[estimand.members(same)], axis=0)
            ratios = complier_effects(own, take_up.by_estimator[name][same], fixed)
            rows.append((name, population, with_bands(ratios, inference, settings.seed)))
    table = effects_table(estimand, take_up, inference.level)
    return Output({"take_up": table}, [*fit.earlier.notices, *lowered_take_up(table, take_up.lead)])


def _headline(table: pd.DataFrame, rows: list, effects: OutcomeEffects) -> pd.DataFrame:
    """The lead estimator's rows of the `table`, at the few policies that a summary shows."""
    focus = effects.focus
    policy = np.concatenate([own.labels["policy"][own.reported] for *_, own in rows])
    main = [
        name == effects.lead and population in focus.populations for name, population, _ in rows
    ]
    shown = np.repeat(main, [own.reported.sum() for *_, own in rows])
    shown &= np.isin(policy, focus.estimand.family.shown)
    return table[shown].assign(focus=policy[shown] == focus.policy)


def _joined(found: dict[str, Output]) -> Output:
    """With several outcomes, every table gains a column for them."""
    first, *others = found.values()
    tables = dict(first.tables)
    for name in tables if others else ():
        parts = [each.tables[name] for each in found.values()]
        tables[name] = pd.concat(
            [part for part in parts if len(part)] or parts[:1], ignore_index=True
        )
        owners = np.repeat(list(found), [len(part) for part in parts])
        tables[name].insert(0, "outcome", pd.array(owners, dtype=TEXT))
    return Output(tables, by_outcome({name: each.notices for name, each in found.items()}))
