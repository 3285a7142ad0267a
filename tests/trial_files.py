"""A sound trial of whole clusters, and ways to hear what is said once it has been spoilt."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import spillover


def villages(count=40, size=10, seed=0):
    """Odd villages are treated, in blocks of four. The effect is 1, and 3 among the poor."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(count), size)
    total, treat = len(village), village % 2
    poor, age = 1 * (rng.random(total) < 0.5), rng.integers(18, 70, total)
    y = treat * (1 + 2 * poor) + 0.05 * age + rng.normal(0, 0.3, count)[village]
    columns = {"village": village + 1, "id": np.arange(total) + 1001, "block": village // 4 + 1}
    columns |= {"treat": treat, "poor": poor, "age": age}
    return pd.DataFrame(columns).assign(y=(y + rng.normal(size=total)).round(3))


def run(source, data=None, design=None, **sections):
    study = {
        "data": {"cluster": "village", "outcome": "y"} | (data or {}),
        "design": {"kind": "arms", "column": "treat"} | (design or {}),
        "estimators": "hajek",
        "inference": {"draws": 100},
    }
    if study["design"]["kind"] != "arms":
        del study["design"]["column"]
        study["data"].setdefault("treatment", "treat")
    return spillover.estimate(source, study | sections)


def refusal(source, *keys, **sections):
    with pytest.raises(spillover.InputError) as error:
        run(source, *keys, **sections)
    return str(error.value)


def effect(result, name="total", **labels):
    rows = result.tidy()
    for column, value in ({"effect": name, "population": "all"} | labels).items():
        rows = rows[rows[column] == value]
    return rows["estimate"].iloc[-1]


def difference(frame, column="y"):
    """The literal estimate: treated villages' mean of means, less the others'."""
    means = frame.groupby(["treat", "village"])[column].mean().groupby("treat").mean()
    return pytest.approx(means[1] - means[0])


def warning(result, code):
    (message,) = [each.message for each in result._results.warnings if each.code == code]
    return message


def advice(message, key):
    """The value that a message gives for a key, as someone would paste it."""
    found = re.search(
        rf"{re.escape(key)}: (\{{[^{{}}]*(?:\{{[^{{}}]*\}})?\}}|\[.*?\]|.+?(?=[.,](?: |$)|$))",
        message,
    )
    return yaml.safe_load(found[1]) if found[1][0] in "{[" else found[1]
