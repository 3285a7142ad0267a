"""Randomisation tests: their level where a null is true, and their power where it is not.

Every replicate has one assignment and three sets of outcomes: with no effect; with a large direct
effect that varies, but no spillover; and with spillover too. The usual test of spillover redraws
every treatment, as if there were no direct effect.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from spillover.base.arrays import Floats, Ints
from spillover.pipeline.fit import fit_tasks
from spillover.pipeline.prepare import prepare_tasks
from spillover.results.outcome import begin
from spillover.results.randomisation import randomisation_tests
from spillover.simulation.harness.experiment import Experiment, Row
from spillover.study.load import parse_study

_DRAWS = 199
_ARMS = {"kind": "arms", "column": "arm"}
# Each design's keys, its clusters, and their least and greatest size.
_DESIGNS: dict[str, tuple[dict[str, Any], int, tuple[int, int]]] = {
    "pairs": (
        {"design": _ARMS | {"strata": "pair"}, "sample": {"eligible": "poor == 1"}},
        20,
        (8, 30),
    ),
    "saturations": ({"design": _ARMS}, 24, (8, 30)),
    "rollout": ({"design": {"kind": "rollout"}, "sample": {"eligible": "poor == 1"}}, 12, (8, 30)),
    "coin": ({"design": {"kind": "bernoulli", "probability": 0.5}}, 100, (2, 4)),
    "lottery": ({"design": {"kind": "stratified", "strata": []}}, 100, (2, 4)),
    "two stages": (
        {"design": {"kind": "two_stage", "saturations": [0.2, 0.8], "shares": [0.5, 0.5]}},
        100,
        (2, 4),
    ),
    "distance": (
        {
            "design": {"kind": "bernoulli", "probability": 0.5},
            "exposure": {"distance": {"x": "x", "y": "y", "within": 1}},
        },
        300,
        (1, 1),
    ),
}


def _assign(
    kind: str, frame: pd.DataFrame, draws: int, generator: np.random.Generator
) -> tuple[Ints, Ints]:
    """(draws, units) Each unit's arm, and its treatment."""
    cluster, poor, at = (frame[name].to_numpy() for name in ("cluster", "poor", "round"))
    luck, of_cluster = (
        generator.random((draws, len(frame))),
        generator.random((draws, cluster.max() + 1)),
    )
    order = of_cluster.argsort(axis=1)[:, cluster]
    arm = (
        1 * (of_cluster[:, cluster] > of_cluster[:, cluster ^ 1]) if kind == "pairs" else order % 2
    )
    sizes = np.bincount(cluster)
    place = (
        (cluster + luck).argsort(axis=1).argsort(axis=1) - (np.cumsum(sizes) - sizes)[cluster] + 1
    )
    treated = {
        "pairs": arm * poor,
        "saturations": place <= sizes[cluster] * (0.25 + arm / 2),
        "rollout": (order % 3 < at) * poor,
        "lottery": luck < np.median(luck, axis=1, keepdims=True),
        "two stages": luck < np.where(of_cluster < 0.5, 0.2, 0.8)[:, cluster],
    }.get(kind, luck < 0.5)
    return arm, 1 * treated


def generate(kind: str, generator: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """Also the share that each peer has in a unit's exposure, (units, units)."""
    _, count, (least, most) = _DESIGNS[kind]
    cluster = np.repeat(np.arange(count), generator.integers(least, most + 1, count))
    frame = pd.DataFrame(
        {"cluster": cluster, "pair": cluster // 2, "poor": np.arange(len(cluster)) % 2}
    )
    frame[["x", "y"]] = generator.uniform(0, 14, (len(frame), 2))
    frame = frame.merge(pd.DataFrame({"round": [1, 2] if kind == "rollout" else [1]}), how="cross")
    (frame["arm"],), (frame["treated"],) = _assign(kind, frame, 1, generator)
    group = (3 * frame["cluster"] + frame["round"]).to_numpy()
    near = (
        cdist(frame[["x", "y"]], frame[["x", "y"]]) <= 1
        if kind == "distance"
        else group[:, None] == group
    )
    near &= ~np.eye(len(frame), dtype=bool)
    level = (
        np.sin(frame["x"] / 2) * 0.5
        if kind == "distance"
        else generator.normal(0, 0.3, count)[frame["cluster"]]
    )
    frame["outcome"] = level + frame["round"] + generator.standard_t(5, len(frame))
    return frame, near / np.maximum(near.sum(axis=1, keepdims=True), 1)


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    frame, peers = generate(scenario, generator)
    data = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"}
    settings: dict[str, Any] = _DESIGNS[scenario][0] | {"estimators": "hajek"}
    settings["data"] = data | ({"period": "round"} if scenario == "rollout" else {})
    if settings["design"]["kind"] not in ("arms", "rollout"):
        settings["policy"] = {"alpha": 0.5}
    tasks = prepare_tasks(frame, parse_study(settings))
    rounds = [
        begin(each.estimand, models).effects
        for each, models in zip(tasks, fit_tasks(tasks), strict=True)
    ]
    treated, untouched = frame["treated"].to_numpy(), frame["outcome"].to_numpy()
    direct = untouched + treated * generator.normal(3, 2, len(frame))
    first = min(each.sample.rows.min() for each in tasks)
    worlds = {
        "no effect": untouched,
        "direct effect": direct,
        "spillover": direct + 1.5 * peers @ treated,
    }
    redrawn = np.vstack([treated, _assign(scenario, frame, _DRAWS, generator)[1]]) @ peers.T
    redrawn = (redrawn - redrawn.mean(axis=0)) / np.linalg.norm(
        redrawn - redrawn.mean(axis=0), axis=1, keepdims=True
    )
    for world, outcome in worlds.items():
        own = [
            replace(
                each,
                models=replace(each.models, outcome=outcome[each.estimand.sample.rows - first]),
            )
            for each in rounds
        ]
        table = randomisation_tests(own, _DRAWS, int(generator.integers(2**31))).tables[
            "randomisation"
        ]
        found = dict(zip(table["hypothesis"], table["p_value"], strict=True))
        slopes = np.abs(
            redrawn @ (outcome - pd.Series(outcome).groupby(frame["round"]).transform("mean"))
        )
        for name, p_value in (found | {"usual": np.mean(slopes >= slopes[0])}).items():
            yield {
                **{"scenario": scenario, "estimator": name, "effect": world, "alpha": 1.0},
                **{
                    "estimate": p_value,
                    "std_error": np.nan,
                    "truth": np.nan,
                    "rejection": p_value <= 0.05,
                },
            }


EXPERIMENT = Experiment(replicate)
