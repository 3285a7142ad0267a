"""Sound trials, rightly declared, in files as they come: how often is there any warning?"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from spillover.base.arrays import Ints
from spillover.base.streams import stream
from spillover.simulation.harness.experiment import Experiment, Row, in_full

_ARMS = {"kind": "arms", "column": "arm"}
# Each design's keys, its number of clusters, and the least and greatest size of one.
_DESIGNS: dict[str, tuple[dict[str, Any], int, tuple[int, int]]] = {
    "whole clusters": ({"design": _ARMS}, 20, (10, 40)),
    "binary": ({"design": _ARMS}, 30, (10, 40)),
    "pairs": ({"design": _ARMS | {"strata": "block"}}, 24, (10, 40)),
    "blocks": ({"design": _ARMS | {"strata": "block"}}, 36, (10, 40)),
    "saturations": ({"design": _ARMS}, 30, (10, 30)),
    "eligibility": ({"design": _ARMS, "sample": {"eligible": "poor == 1"}}, 24, (15, 40)),
    "take-up and weights": ({"design": _ARMS, "estimand": {"average": "person"}}, 30, (10, 40)),
    "coin": ({"design": {"kind": "bernoulli", "probability": 0.5}}, 400, (2, 4)),
    "lottery": ({"design": {"kind": "stratified", "strata": "region"}}, 400, (2, 4)),
}
_DIRECT = 0.5


def _assign(kind: str, frame: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    village, count = frame["village"], frame["village"].nunique()
    draws = pd.Series(generator.random(len(frame)))
    if kind == "coin":
        return frame.assign(treated=1 * (draws < 0.5))
    if kind == "lottery":
        return frame.assign(treated=1 * (draws.groupby(frame["region"]).rank(pct=True) <= 0.5))
    width, arms = {"pairs": (2, 2), "blocks": (6, 3), "saturations": (count, 3)}.get(
        kind, (count, 2)
    )
    arm = np.concatenate([generator.permutation(width) % arms for _ in range(count // width)])[
        village
    ]
    rate = arm * 0.3 if kind == "saturations" else 1.0 * (arm > 0)
    treated = draws.groupby(village).rank(pct=True) <= rate
    treated &= (frame["poor"] == 1) | (kind != "eligibility")
    return frame.assign(block=village // width + 1, arm=arm, treated=1 * treated)


def _covariates(size: int, generator: np.random.Generator) -> tuple[Ints, Ints]:
    age = np.minimum(18 + generator.gamma(2.5, 14, size).astype(int), 99)
    return age, generator.binomial(9, generator.beta(4, 3, size))


def generate(kind: str, generator: np.random.Generator) -> pd.DataFrame:
    """With identifiers, ages top-coded at 99, a scale from 0 to 9, and a few outcomes missing."""
    _, count, (least, most) = _DESIGNS[kind]
    village = np.repeat(np.arange(count), generator.integers(least, most + 1, count))
    total = len(village)
    frame = pd.DataFrame({"id": np.arange(total) + 1001, "village": village})
    frame = frame.assign(
        line=frame.groupby("village").cumcount() + 1,
        region=generator.integers(1, 4, count)[village],
        **dict(zip(("age", "health"), _covariates(total, generator), strict=True)),
        poor=1 * (generator.random(total) < 0.6),
        weight=generator.lognormal(0, 0.3, total).round(3),
    )
    frame = _assign(kind, frame, generator)
    frame["took"] = frame["treated"] * (generator.random(total) < 0.7)
    linear = _DIRECT * frame["treated"] + 0.01 * (frame["age"] - 50) + 0.2 * (frame["health"] - 5)
    linear += generator.normal(0, 0.3, count)[village]
    outcome = (linear + generator.normal(size=total)).round(2)
    if kind == "binary":
        outcome = 1.0 * (generator.random(total) < expit(linear - 0.5))
    return frame.assign(outcome=np.where(generator.random(total) < 0.03, np.nan, outcome))


@cache
def _binary_effect() -> float:
    generator, size = stream(0, "false alarms"), 1_000_000
    age, health = _covariates(size, generator)
    linear = 0.01 * (age - 50) + 0.2 * (health - 5) + generator.normal(0, 0.3, size) - 0.5
    return float(np.mean(expit(linear + _DIRECT) - expit(linear)))


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    data = {"cluster": "village", "treatment": "treated", "outcome": "outcome"}
    more = {"take_up": "took", "weights": "weight"} if scenario == "take-up and weights" else {}
    settings: dict[str, Any] = _DESIGNS[scenario][0] | {
        "data": data | more | {"unit_covariates": ["age", "health"]},
        "crossfit": {"repeats": 2, "learners": "linear"},
        "inference": {"draws": 100},
        "seed": int(generator.integers(2**31)),
    }
    has_arms = settings["design"]["kind"] == "arms"
    settings["policy"] = {} if has_arms else {"alpha": [0.4, 0.6]}
    result = in_full(generate(scenario, generator), settings)
    effect = "total" if has_arms else "direct"
    rows = result.tidy().query(f"estimator == 'crossfit' and effect == '{effect}'")
    found = rows[rows["population"].isin(["all", "eligible"])].iloc[-1]
    yield {
        **{"scenario": scenario, "estimator": "crossfit", "effect": effect, "alpha": 1.0},
        **{name: found.get(name, np.inf) for name in ("estimate", "std_error", "df")},
        "truth": _binary_effect() if scenario == "binary" else _DIRECT,
        "warned": bool(result.warnings),
        "warnings": " ".join(warning[:60] for warning in result.warnings),
    }


EXPERIMENT = Experiment(replicate)
