"""Trials simulated at their planned size: are the detectable effects found as often as planned?"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spillover.planning.power import plan
from spillover.simulation.harness.experiment import Experiment, Row, analyse

PLANS: dict[str, dict] = {
    "fixed": {"clusters": 40, "size": [10, 20, 30], "saturations": [0, 0.5], "shares": [0.4, 0.6]},
    "independent": {"clusters": 200, "size": 4, "saturations": [0.2, 0.8], "within": "independent"},
    "covariates": {"clusters": 100, "size": 8, "saturations": [0.25, 0.75], "explained": 0.5},
}
_ICC = 0.1
# Whole clusters are treated.
_CREDITED = {"size": 20, "saturations": [0, 1], "block_explained": 0.5, "attrition": 0.2}
_CREDITED |= {"baseline": {"clusters": 0.8, "units": 0.5}, "take_up": 0.6}
BLOCKED: dict[str, dict] = {
    "blocks": _CREDITED | {"clusters": 24, "block_size": 4},
    "pairs": _CREDITED | {"clusters": 40, "block_size": 2},
}


@cache
def _detectable(scenario: str) -> pd.Series:
    table = plan(PLANS[scenario], icc=_ICC).query(
        f"saturation == {PLANS[scenario]['saturations'][1]}"
    )
    return table.set_index("effect")["detectable"][["direct", "indirect"]]


@cache
def _on_compliers(scenario: str) -> float:
    return (
        plan(BLOCKED[scenario], icc=_ICC).query("effect == 'total'")["detectable_complier"].item()
    )


def _blocked(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    keys, gain = BLOCKED[scenario], _on_compliers(scenario)
    cluster = np.repeat(np.arange(keys["clusters"]), keys["size"])
    block, arm, total = cluster // keys["block_size"], cluster % 2, len(cluster)

    def rounds(owner: np.ndarray, variance: float, correlation: float) -> np.ndarray:
        covariance = variance * np.array([[1, correlation], [correlation, 1]])
        return generator.multivariate_normal([0, 0], covariance, owner[-1] + 1)[owner].T

    explained, correlations = _ICC * keys["block_explained"], keys["baseline"]
    baseline, outcome = (
        rounds(block, explained, correlations["clusters"])
        + rounds(cluster, _ICC - explained, correlations["clusters"])
        + rounds(np.arange(total), 1 - _ICC, correlations["units"])
    )
    outcome += gain * arm * (generator.random(total) < keys["take_up"])
    outcome[generator.random(total) < keys["attrition"]] = np.nan
    columns = {"cluster": cluster, "block": block, "arm": arm, "x": baseline, "y": outcome}
    settings = {
        "data": {"cluster": "cluster", "outcome": "y", "unit_covariates": "x"},
        "design": {"kind": "arms", "column": "arm", "strata": "block"},
        "estimators": "crossfit",
        "crossfit": {"repeats": 1, "learners": "linear"},
        "seed": int(generator.integers(2**31)),
    }
    analysis = analyse(pd.DataFrame(columns), settings)
    return analysis.rows(scenario, {("total", 1): gain * keys["take_up"]})


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    for row in (_blocked if scenario in BLOCKED else _unblocked)(scenario, generator):
        critical = stdtrit(row["df"], 0.975) * row["std_error"]
        yield row | {"rejection": abs(row["estimate"]) > critical}


def _unblocked(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    keys, truths = PLANS[scenario], _detectable(scenario)
    count, rates, explained = (
        keys["clusters"],
        np.array(keys["saturations"]),
        keys.get("explained", 0),
    )
    sizes = generator.choice(np.atleast_1d(keys["size"]), count)
    cluster = np.repeat(np.arange(count), sizes)
    design: dict = {"design": {"kind": "arms", "column": "arm"}}
    arm = 1 * (np.arange(count) >= keys.get("shares", [0.5])[0] * count)[cluster]
    place, share = np.arange(len(cluster)) - (np.cumsum(sizes) - sizes)[cluster], rates[arm]
    treated = 1 * (place < share * sizes[cluster])
    if "within" in keys:
        treated = 1 * (generator.random(len(cluster)) < generator.choice(rates, count)[cluster])
        share = (np.bincount(cluster, treated)[cluster] - treated) / (sizes[cluster] - 1)
        design["design"] = {"kind": "two_stage", "saturations": rates, "shares": [0.5, 0.5]}
        design["policy"] = {"alpha": rates, "reference": rates[0]}
    x, own = generator.normal(size=(2, len(cluster)))
    noise = np.sqrt(_ICC) * generator.normal(size=count)[cluster] + np.sqrt(1 - _ICC) * own
    outcome = truths["direct"] * treated + truths["indirect"] * share / np.ptp(rates)
    outcome += np.sqrt(explained) * x + np.sqrt(1 - explained) * noise
    frame = pd.DataFrame({"cluster": cluster, "arm": arm, "a": treated, "x": x, "y": outcome})
    settings = design | {
        "data": {"cluster": "cluster", "treatment": "a", "outcome": "y", "unit_covariates": "x"},
        "estimators": "crossfit" if explained else "hajek",
        "crossfit": {"repeats": 1, "learners": "linear"},
        "inference": {"small_sample": True},
        "seed": int(generator.integers(2**31)),
    }
    return analyse(frame, settings).rows(scenario, {(k, 1): v for k, v in truths.items()})


EXPERIMENT = Experiment(replicate)
