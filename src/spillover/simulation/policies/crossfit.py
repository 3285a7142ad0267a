"""Every estimator against the efficiency bound, where outcomes are not linear."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.errors import InputError
from spillover.simulation.harness.experiment import Experiment, Row, analyse, refused
from spillover.simulation.policies.nonlinear import COLUMNS, World, efficiency_bounds, true_effects

# (alpha, reference). Larger clusters support a narrower range of policies.
POLICIES = {"households": (0.7, 0.3), "villages": (0.6, 0.4)}
_LOTTERY, _LEARNED = {"kind": "bernoulli", "probability": 0.5}, {"kind": "super_learner"}
# A design, the estimators to run with their names in the summary, and keys of `crossfit`.
Variant = tuple[Mapping[str, Any], dict[str, str], dict[str, Any]]


def _parse(scenario: str) -> tuple[World, int]:
    kind, outcome, design, clusters = scenario.split(",")
    return World(kind, outcome == "binary", design == "known"), int(clusters)


def _compare(
    studies: Callable[[World], Sequence[Variant]], scenario: str, generator: np.random.Generator
) -> Iterator[Row]:
    """One split a replicate: repeats would only remove some of the splits' own noise."""
    world, clusters = _parse(scenario)
    alpha, reference = POLICIES[world.clusters]
    frame = world.generate(clusters, generator)
    truth = true_effects(world, alpha, reference)
    oracle = world.efficient_effects(frame, alpha, reference)
    for design, names, fitting in studies(world):
        settings = {
            "data": COLUMNS,
            "design": design,
            "estimators": list(names),
            "policy": {"alpha": alpha, "reference": reference},
            "crossfit": {"repeats": 1} | fitting,
            "parametric": {"per_type": False},
            "seed": int(generator.integers(2**31)),
        }
        try:
            analysis = analyse(frame, settings)
        except InputError as error:
            yield from refused(scenario, list(names.values()), dict.fromkeys(oracle, alpha), error)
            continue
        for row in analysis.rows(scenario, {(effect, 0): truth[effect] for effect in oracle}):
            yield row | {
                "estimator": names[row["estimator"]],
                "oracle": oracle[row["effect"]].mean(),
            }


def _every_estimator(world: World) -> Sequence[Variant]:
    others, crossfit = (
        {name: name for name in ("ipw", "hajek", "parametric")},
        {"crossfit": "crossfit"},
    )
    if world.lottery:
        return [(_LOTTERY, others | crossfit, {})]
    return [({"kind": "mixed_logistic"}, others, {}), (_LEARNED, crossfit, {})]


def _pooled_or_not(world: World) -> Sequence[Variant]:
    design = _LOTTERY if world.lottery else _LEARNED
    return [
        (design, {"crossfit": "pooled"}, {}),
        (design, {"crossfit": "per type"}, {"per_type": True}),
    ]


def _steady_or_not(world: World) -> Sequence[Variant]:
    return [
        (_LEARNED, {"crossfit": "plain"}, {}),
        (_LEARNED, {"crossfit": "steady"}, {"steady": True}),
    ]


def finish(summary: pd.DataFrame) -> pd.DataFrame:
    """Variances as multiples of the bound.

    The estimator with the true models has the bound as its exact variance, so the paired ratio,
    1 + (variance − the oracle's variance in the same replicates) / bound, is far less noisy.
    """
    bounds = []
    for scenario, effect in zip(summary["scenario"], summary["effect"], strict=True):
        world, clusters = _parse(scenario)
        bounds.append(efficiency_bounds(world, *POLICIES[world.clusters])[effect] / clusters)
    excess, error = summary.pop("excess_variance"), summary.pop("excess_variance_mc_error")
    return summary.assign(
        efficiency_bound=bounds,
        variance_ratio=summary["sd"] ** 2 / bounds,
        variance_ratio_mc_error=2 * summary["sd"] * summary["sd_mc_error"] / bounds,
        paired_variance_ratio=1 + excess / bounds,
        paired_variance_ratio_mc_error=error / bounds,
    )


EXPERIMENT = Experiment(partial(_compare, _every_estimator), finish)
POOLING = Experiment(partial(_compare, _pooled_or_not), finish)
STEADY = Experiment(partial(_compare, _steady_or_not), finish)
