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


@cache
def _detectable(scenario: str) -> pd.Series:
    table = plan(PLANS[scenario], icc=_ICC).query(
        f"saturation == {PLANS[scenario]['saturations'][1]}"
    )
    return table.set_index("effect")["detectable"][["direct", "indirect"]]


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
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
    for row in analyse(frame, settings).rows(scenario, {(k, 1): v for k, v in truths.items()}):
        yield row | {
            "rejection": abs(row["estimate"]) > stdtrit(row["df"], 0.975) * row["std_error"]
        }


EXPERIMENT = Experiment(replicate)
