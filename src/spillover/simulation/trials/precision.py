"""Two-arm trials: is the default interval as narrow as that of the regression a referee runs?

A scenario is `clusters,strata,sizes,covariates,outcome`, such as `20,pairs,uneven,useless,binary`.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

from spillover.base.arrays import Floats, Ints
from spillover.base.streams import stream
from spillover.nuisance.least_squares import LeastSquares
from spillover.simulation.harness.experiment import Experiment, Row, analyse

_EFFECT, _SIZE = 0.3, 20
_STRATUM_SIZES = {"pairs": 2, "blocks": 4}
# Standard deviations of the strata's and the clusters' own levels, beside a unit's 1.
_STRATUM_SD, _CLUSTER_SD = 0.5, 0.2
_COVARIATES = ["baseline", "other"]


def _untreated(
    covariates: str, cluster: Ints, stratum: Ints, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """The baseline, a quarter of whose variance lies between clusters, and the linear predictor."""
    count = cluster[-1] + 1
    shared = generator.normal(0, 0.5, count)[cluster]
    baseline = shared + generator.normal(0, 0.75**0.5, len(cluster))
    shapes = {
        "baseline": baseline,
        # What a cluster shares lasts longer than a unit's own part, so its slope is steeper.
        "contextual": 0.5 * baseline + 0.5 * shared,
        "useless": 0 * baseline,
        "nonlinear": baseline**2 - 1,
    }
    levels = generator.normal(0, _CLUSTER_SD, count)
    levels += generator.normal(0, _STRATUM_SD, count)[stratum] * stratum.any()
    return baseline, shapes[covariates] + levels[cluster]


def generate(scenario: str, generator: np.random.Generator) -> pd.DataFrame:
    clusters, strata, sizes, covariates, outcome = scenario.split(",")
    count = int(clusters)
    size = np.full(count, _SIZE)
    if sizes == "uneven":
        # A coefficient of variation of 0.9.
        size = 2 + generator.lognormal(np.log(_SIZE - 2) - 0.35, 0.85, count).astype(int)
    cluster, stratum = np.repeat(np.arange(count), size), np.arange(count)
    stratum //= _STRATUM_SIZES.get(strata, count)
    baseline, linear = _untreated(covariates, cluster, stratum, generator)
    linear += _EFFECT * (cluster % 2)
    found = linear + generator.normal(size=len(cluster))
    if outcome == "binary":
        found = 1.0 * (generator.random(len(cluster)) < expit(linear - 0.5))
    columns = {"cluster": cluster, "stratum": stratum[cluster], "arm": cluster % 2}
    other = generator.normal(size=len(cluster))
    return pd.DataFrame(columns).assign(baseline=baseline, other=other, outcome=found)


@cache
def _truth(scenario: str) -> float:
    _, strata, _, covariates, outcome = scenario.split(",")
    if outcome != "binary":
        return _EFFECT
    cluster = np.arange(1_000_000)
    stratum = cluster * (strata in _STRATUM_SIZES)
    linear = _untreated(covariates, cluster, stratum, stream(0, "precision"))[1] - 0.5
    return float(np.mean(expit(linear + _EFFECT) - expit(linear)))


def _ancova(frame: pd.DataFrame) -> Row:
    """On clusters' means, with strata's effects, the baseline alone and classical errors."""
    means = frame.groupby("cluster").mean()
    fit = LeastSquares(
        means[["arm", "baseline"]].to_numpy().T,
        means["outcome"].to_numpy(),
        np.ones(len(means)),
        means["stratum"].to_numpy().astype(np.int64),
    )
    estimate = fit.coefficients[0]
    return {"estimate": estimate, "std_error": estimate / fit.t[0], "df": fit.df, "warned": False}


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    frame, strata = generate(scenario, generator), scenario.split(",")[1]
    settings = {
        "data": {"cluster": "cluster", "outcome": "outcome", "unit_covariates": _COVARIATES},
        "design": {"kind": "arms", "column": "arm"}
        | ({"strata": "stratum"} if strata in _STRATUM_SIZES else {}),
        "estimators": ["ipw", "hajek", "regression", "crossfit"],
        "crossfit": {"repeats": 1},
        "seed": int(generator.integers(2**31)),
    }
    rows = list(analyse(frame, settings).rows(scenario, {("total", 1): _truth(scenario)}))
    for row in [*rows, rows[0] | _ancova(frame) | {"estimator": "ancova"}]:
        yield row | {"width": 2 * stdtrit(row["df"], 0.975) * row["std_error"]}


def _finish(summary: pd.DataFrame) -> pd.DataFrame:
    peers = summary[summary["estimator"].isin(["ancova", "regression"])]
    best = summary["scenario"].map(peers.groupby("scenario")["width"].min())
    return summary.assign(relative_width=summary["width"] / best)


EXPERIMENT = Experiment(replicate, _finish)
