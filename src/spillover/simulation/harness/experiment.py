"""What a simulation study consists of, and running the product's estimators for one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.errors import InputError
from spillover.diagnostics.focus import Focus
from spillover.diagnostics.intervals import carried_by_few, small_sample_notices
from spillover.diagnostics.notices import size_notices
from spillover.estimators.events import few_events
from spillover.estimators.models import Models
from spillover.estimators.overlap import Weighting
from spillover.inference.contrasts import EFFECTS
from spillover.inference.estimation import Estimation
from spillover.nuisance.fitted import ModelFit
from spillover.pipeline.fit import fit_models, fit_parts
from spillover.pipeline.prepare import Prepared, pose, prepare, prepare_parts
from spillover.pipeline.result import Result
from spillover.results.outcome import estimate_all
from spillover.study.load import parse_study

Row = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """`replicate(scenario, generator)` gives rows with `scenario`, `estimator`, `effect`,
    `alpha`, `estimate`, `std_error`, `truth` and, for a t interval, `df`, or else `covered`.
    `finish` adds a study's own columns to its summary."""

    replicate: Callable[[str, np.random.Generator], Iterator[Row]]
    finish: Callable[[pd.DataFrame], pd.DataFrame] = lambda summary: summary


@dataclass(frozen=True, eq=False)
class Analysis:
    """One study of one simulated data set, without the report's tables."""

    estimations: dict[str, Estimation]
    weighting: Weighting
    models: Models
    prepared: Prepared
    design: ModelFit

    def rows(self, scenario: str, truths: Mapping[tuple[str, int], float]) -> Iterator[Row]:
        """A row for each estimator and (effect, policy) in `truths`."""
        estimand = self.weighting.estimand
        sample, everyone = estimand.sample, estimand.populations[0]
        effective, supported = self.weighting.overlap[everyone].by_effect()
        supported &= ~few_events(self.weighting, everyone, self.models.outcome)
        few = any(notice.code == "few_clusters" for notice in size_notices(estimand))
        places = sample.arms.rates if sample.arms else estimand.policy.grid
        for name, estimation in self.estimations.items():
            result = estimation.results[everyone]
            fragile = any(small_sample_notices(estimation, Focus(self.weighting)))
            sound = supported & ~carried_by_few(estimation, self.weighting, everyone)
            for (effect, policy), truth in truths.items():
                at = EFFECTS.index(effect), policy
                yield {
                    "scenario": scenario,
                    "estimator": name,
                    "effect": effect,
                    "alpha": round(places[policy], 2) if sample.arms else places[policy],
                    "estimate": result.estimate[at],
                    "std_error": result.std_error[at],
                    "df": result.df[at],
                    "truth": truth,
                    "effective_clusters": effective[at],
                    "warned": few or fragile or not sound[at],
                }


def reposed(analysis: Analysis, settings: Mapping[str, Any]) -> Analysis:
    """Other policies, from the same fits."""
    study, prepared = parse_study(settings), analysis.prepared
    estimand = pose(prepared.table, study, prepared.estimand.exposures)[0]
    answers = estimate_all(estimand, analysis.models, study.estimators)
    return Analysis(
        answers.estimations, answers.weighting, analysis.models, prepared, answers.models.design
    )


def both_intervals(
    plain: Analysis,
    settings: Mapping[str, Any],
    scenario: str,
    truths: Mapping[tuple[str, int], float],
) -> Iterator[Row]:
    """Rows without `small_sample` and with it, from the same fits."""
    yield from plain.rows(scenario, truths)
    widened = reposed(plain, {**settings, "inference": {"small_sample": True}})
    for row in widened.rows(scenario, truths):
        yield row | {"estimator": f"{row['estimator']}, small sample"}


def analyse(frame: pd.DataFrame, settings: Mapping[str, Any]) -> Analysis:
    study = parse_study(settings)
    prepared = prepare(frame, study)
    models = fit_models(prepared, study)
    answers = estimate_all(prepared.estimand, models, study.estimators)
    return Analysis(answers.estimations, answers.weighting, models, prepared, answers.models.design)


def in_full(frame: pd.DataFrame, settings: Mapping[str, Any]) -> Result:
    """The whole result, as a user gets it."""
    study = parse_study(settings)
    parts = prepare_parts(frame, study)
    return Result(frame, study, parts, fit_parts(parts))


def refused(
    scenario: str, estimators: Sequence[str], alphas: Mapping[str, float], error: InputError
) -> Iterator[Row]:
    """Rows for a data set that the product refused, which the summary counts."""
    for name in estimators:
        for effect, alpha in alphas.items():
            names = {"scenario": scenario, "estimator": name, "effect": effect, "alpha": alpha}
            yield (
                names
                | dict.fromkeys(("estimate", "std_error", "truth"), np.nan)
                | {"refusal": str(error)}
            )
