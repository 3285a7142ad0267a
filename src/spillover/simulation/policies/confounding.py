"""A hidden confounder of known strength: do the limits of the sensitivity bounds hold the truth?

A cluster has a measured X of 0 or 1 and a hidden U of ±1, each half the time.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import binom

from spillover.base.arrays import Floats
from spillover.results.confounding import examine_confounding
from spillover.simulation.harness.experiment import Experiment, Row, analyse
from spillover.study.load import parse_study

CLUSTERS, REFERENCE = 500, 0.4
# Each effect's policy, and its true value.
TRUTHS = {"direct": (0.5, 1.0), "indirect": (0.6, 0.16)}


def _chance(x: Floats, hidden: Floats) -> Floats:
    return expit(-0.3 + 0.6 * x + 0.4 * hidden)


def generate(count: int, size: int, generator: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(count), size)
    x, hidden = (
        generator.integers(2, size=count)[cluster],
        generator.choice([-1, 1], count)[cluster],
    )
    treated = 1 * (generator.random(len(x)) < _chance(x, hidden))
    share = (np.bincount(cluster, treated)[cluster] - treated) / (size - 1)
    noise = generator.normal(0, 0.2**0.5, count)[cluster] + generator.normal(0, 0.8**0.5, len(x))
    outcome = x + treated + 0.8 * share + 0.4 * hidden + noise
    return pd.DataFrame({"cluster": cluster, "x": x, "treated": treated, "outcome": outcome})


@cache
def population(size: int, effect: str) -> dict[str, float]:
    """Exact values, from sums over (x, hidden, own treatment, treated peers)."""
    x, hidden, own, peers = np.ix_([0, 1], [-1, 1], [0, 1], range(size))
    chance, alpha = _chance(x, hidden), TRUTHS[effect][0]
    long = binom.pmf(own, 1, chance) * binom.pmf(peers, size - 1, chance)
    short, now = long.mean(axis=1, keepdims=True), binom.pmf(peers, size - 1, alpha)
    change = now * (2 * own - 1)
    if effect == "indirect":
        change = (1 - own) * (now - binom.pmf(peers, size - 1, REFERENCE))
    seen = 0.4 * (long * hidden).mean(axis=1, keepdims=True) / short
    unexplained = np.sum(long * (0.4 * hidden - seen) ** 2) / 4
    nu2, long_nu2 = np.sum(change**2 / short) / 2, np.sum(change**2 / long) / 4
    bias = np.sum(change * seen) / 2
    return {
        "sigma2": 1 + unexplained,
        "nu2": nu2,
        "cf_y": unexplained / (1 + unexplained),
        "cf_d": 1 - nu2 / long_nu2,
        "rho": bias / np.sqrt(unexplained * (long_nu2 - nu2)),
    }


def settings(size: int) -> dict:
    strengths = [
        {key: population(size, effect)[key] for key in ("cf_y", "cf_d", "rho")} for effect in TRUTHS
    ]
    data = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"}
    return {
        "data": data | {"cluster_covariates": "x"},
        "design": {"kind": "mixed_logistic"},
        "estimators": "crossfit",
        "crossfit": {"repeats": 1, "learners": "linear"},
        "policy": {"alpha": [alpha for alpha, _ in TRUTHS.values()], "reference": REFERENCE},
        "sensitivity": {"strengths": strengths},
    }


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    """The confounder raises both effects, so the estimate here is the lower bound."""
    size = int(scenario)
    frame, seed = generate(CLUSTERS, size, generator), int(generator.integers(2**31))
    keys = settings(size) | {"seed": seed}
    analysis = analyse(frame, keys)
    found = examine_confounding(analysis.effects, {}, parse_study(keys).sensitivity, 0.95)
    table = found.tables["sensitivity"].to_dict("records")
    rows = {(r["population"], r["scenario"], r["effect"], r["alpha"]): r for r in table}
    for number, (effect, (alpha, truth)) in enumerate(TRUTHS.items(), start=1):
        row = rows["all", f"strength {number}", effect, alpha]
        yield {
            "scenario": f"size {size}",
            "estimator": "crossfit",
            "effect": effect,
            "alpha": alpha,
            "estimate": row["bound_low"],
            "std_error": (row["bound_low"] - row["conf_low"]) / ndtri(0.95),
            "truth": truth,
            "covered": row["conf_low"] <= truth,
            "warned": bool(found.notices),
        }


EXPERIMENT = Experiment(replicate)
