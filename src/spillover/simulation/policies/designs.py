"""Each design, rightly declared: from how many households does it hold?"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from spillover.base.errors import InputError
from spillover.simulation.harness.experiment import (
    Experiment,
    Row,
    analyse,
    both_intervals,
    refused,
)
from spillover.simulation.policies.nonlinear import COLUMNS, World, true_effects

ALPHA, REFERENCE = 0.6, 0.4
_SATURATIONS, _ARMS = (0.3, 0.7), (REFERENCE, ALPHA)
_KEYS: dict[str, dict[str, Any]] = {
    "arms": {"column": "arm", "within": "independent", "rates": {str(r): r for r in _ARMS}},
    "bernoulli": {"probability": 0.5},
    "stratified": {"strata": ["x3"]},
    "two_stage": {"saturations": _SATURATIONS, "shares": [0.5, 0.5]},
    "cluster_probability": {"column": "chance"},
}


def _assign(kind: str, frame: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    cluster, draws = frame["cluster"], pd.Series(generator.random(len(frame)))
    count = cluster.nunique()
    if kind == "stratified":
        return frame.assign(treated=1 * (draws.groupby(frame["x3"]).rank(pct=True) <= 0.5))
    chance = expit(0.4 * frame["x1"] + 0.2 * frame["c"])
    if kind == "bernoulli":
        chance = 0.5
    elif kind == "arms":
        chance = np.take(_ARMS, cluster % 2)
        frame = frame.assign(arm=chance)
    elif kind == "two_stage":
        chance = generator.choice(_SATURATIONS, count)[cluster]
    elif kind in ("mixed_logistic", "super_learner"):
        shared = generator.normal(0, 0.4, count)[cluster]
        chance = expit(0.4 * frame["x1"] + 0.2 * frame["c"] + shared)
    treated = draws < chance
    observed = pd.Series(np.where(treated, chance, 1 - chance))
    return frame.assign(treated=1 * treated, chance=observed.groupby(cluster).transform("prod"))


def generate(kind: str, count: int, generator: np.random.Generator) -> pd.DataFrame:
    """The households of the `crossfit` study, with their treatment assigned anew."""
    world = World()

    def expected(frame: pd.DataFrame) -> np.ndarray:
        treated = frame.groupby("cluster")["treated"]
        share = (treated.transform("sum") - frame["treated"]) / (treated.transform("size") - 1)
        units = {name: column.to_numpy() for name, column in frame.items()}
        return world.mean(units, units["treated"], share.to_numpy())

    before = world.generate(count, generator)
    after = _assign(kind, before, generator)
    return after.assign(outcome=before["outcome"] - expected(before) + expected(after))


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    kind, count = scenario.split(",")
    frame, learned = generate(kind, int(count), generator), kind == "super_learner"
    estimators = ["crossfit"] if learned else ["hajek", "crossfit"]
    policy: dict[str, Any] = {"alpha": ALPHA, "reference": REFERENCE}
    if kind == "arms":
        policy = {"reference_arm": str(REFERENCE)}
    settings = {
        "data": COLUMNS,
        "design": {"kind": kind} | _KEYS.get(kind, {}),
        "estimators": estimators,
        "policy": policy,
        "inference": {"small_sample": False},
        "crossfit": {"repeats": 1, "learners": "linear", "steady": learned},
        "seed": int(generator.integers(2**31)),
    }
    truth, effects = true_effects(World(), ALPHA, REFERENCE), ("direct", "indirect")
    try:
        plain = analyse(frame, settings)
    except InputError as error:
        names = [name + ending for ending in ("", ", small sample") for name in estimators]
        yield from refused(scenario, names, dict.fromkeys(effects, ALPHA), error)
        return
    place = plain.effects.estimand.family.find(ALPHA)
    truths = {(effect, place): truth[effect] for effect in effects}
    # An arm's own label would be the share that it happened to treat.
    yield from (row | {"alpha": ALPHA} for row in both_intervals(plain, settings, scenario, truths))


EXPERIMENT = Experiment(replicate)
