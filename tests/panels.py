"""A trial with rounds, and its study."""

import numpy as np
import pandas as pd

import spillover

ARMS = {"kind": "arms", "column": "arm"}
ROLLOUT = {"kind": "rollout"}


def panel(clusters=16, rounds=3, size=8, steps=None, seed=0):
    """Round 0 is the baseline. The effect is the number of rounds since the start."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(
        {"village": np.repeat(range(clusters), size), "id": range(clusters * size)}
    )
    frame = people.merge(pd.DataFrame({"round": range(rounds)}), how="cross")
    village = frame["village"].to_numpy()
    start = 1 + village % steps if steps else np.where(village % 2, 1, rounds)
    since = np.maximum(frame["round"] - start + 1, 0)
    lasting = rng.normal(0, 0.5, clusters)[village] + rng.normal(size=len(people))[frame["id"]]
    y = 3 * frame["round"] + since + lasting + rng.normal(0, 0.3, len(frame))
    return frame.assign(
        y=y, arm=village % 2, a=1 * (since > 0), block=village // 4, girl=frame["id"] % 2
    )


def study(design=ARMS, data=None, **keys):
    columns = {"cluster": "village", "outcome": "y", "period": "round", "baseline": 0}
    columns |= {} if design["kind"] == "arms" else {"treatment": "a"}
    columns = {key: value for key, value in (columns | (data or {})).items() if value is not None}
    usual = {"estimators": "hajek", "estimand": {"average": "person"}, "inference": {"draws": 200}}
    return {"data": columns, "design": design} | usual | keys


def run(frame, *arguments, **keys):
    return spillover.estimate(frame, study(*arguments, **keys))
