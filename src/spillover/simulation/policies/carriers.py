"""Does the warning `few_carriers` mark the intervals of odds and floor policies that fail?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spillover.base.arrays import Floats
from spillover.diagnostics.intervals import skewness_notices, too_skewed
from spillover.inference.variance.tails import to_t
from spillover.simulation.harness.experiment import Analysis, Experiment, Row, analyse, reposed
from spillover.simulation.policies import rationing, tilts

_SIZES = {"households": (2, 3, 4), "sixes": (6,), "villages": (10, 12)}
_POLICIES = {"odds": (0.5, 0.8, 1.25, 2.0), "floor": (0.15, 0.3, 0.5)}


def _draw(world: str, count: int, generator: np.random.Generator) -> tuple[pd.DataFrame, list[str]]:
    """Data with independent treatments, and the covariates of their true logistic model."""
    if world in _SIZES:
        return rationing.generate("free", count, generator, _SIZES[world]), ["x"]
    frame = tilts.generate(count, generator).assign(size=lambda f: f["x1"].abs())
    frame = frame.assign(product=frame["size"] * frame["x2"], high=1 * (frame["c"] > 0))
    return frame, ["size", "x2", "product", "high"]


def _true_means(world: str, family: str, value: float) -> Floats:
    if world in _SIZES:
        return rationing.true_means("free", family, value, _SIZES[world])
    return tilts.true_means(family, value)


def _rows(analysis: Analysis, scenario: str, truths: dict[tuple[str, int], float]) -> Iterator[Row]:
    """`unwarned_miss` leaves out the misses that a warning about overlap or events covers too."""
    focus, lead = analysis.effects.focus, analysis.effects.by_estimator["crossfit"]
    result = lead[everyone := focus.estimand.populations[0]]
    supported, marks = result.supported & result.identified, too_skewed(result, focus, everyone)
    run = any(skewness_notices(lead, focus))
    name = "crossfit, small sample" if focus.estimand.small_sample else "crossfit"
    for row, (effect, policy) in zip(analysis.rows(scenario, truths), truths, strict=True):
        at = result.place(effect=effect, policy=policy)
        margin = to_t(ndtri(0.975), row["df"]) * row["std_error"]
        missed = abs(row["estimate"] - row["truth"]) > margin
        yield row | {
            "estimator": name,
            "warned": marks[at] or not supported[at],
            "marked": marks[at],
            "marked_miss": marks[at] and missed,
            "unwarned_miss": supported[at] and not marks[at] and missed,
            "run_marked": run,
        }


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    """A scenario is a world and a number of clusters. `published` is that of `tilts`."""
    world, count = scenario.split(",")
    (frame, covariates), analysis = _draw(world, int(count), generator), None
    data = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"}
    settings = {
        "data": data | {"unit_covariates": covariates},
        "design": {"kind": "logistic"},
        "estimators": "crossfit",
        "crossfit": {"repeats": 1, "learners": "linear"},
        "types": {"sizes": "2-20"},
        "seed": int(generator.integers(2**31)),
    }
    before = _true_means(world, "odds", 1.0)
    for family, values in (_POLICIES if world in _SIZES else tilts.POLICIES).items():
        means = [_true_means(world, family, value) for value in values]
        truths = {
            (effect, place): truth
            for place, now in enumerate(means)
            for effect, truth in rationing.true_effects(now, before).items()
        }
        for small_sample in (False, True):
            asked = settings | {
                "policy": {family: values},
                "inference": {"small_sample": small_sample},
            }
            analysis = reposed(analysis, asked) if analysis else analyse(frame, asked)
            yield from _rows(analysis, f"{scenario},{family}", truths)


EXPERIMENT = Experiment(replicate)
