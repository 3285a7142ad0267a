"""Trials with a few clusters in each of two arms: do the small-sample intervals hold?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from spillover.base.arrays import Floats
from spillover.simulation.harness.experiment import Experiment, Row, analyse

RATES = np.array([0.25, 0.75])
COLUMNS = {
    "cluster": "cluster",
    "treatment": "treated",
    "outcome": "outcome",
    "unit_covariates": ["x1", "x2"],
    "cluster_covariates": ["c"],
}
# Standard deviations: of what x1, x2 and c explain, and of the clusters' own intercepts.
_SLOPES, _CLUSTER_SD = np.array([0.7, 0.4, 0.3]), 0.35
_PAIR_SD = 0.5


@dataclass(frozen=True)
class Trial:
    """Every kind is like `equal` but in one thing."""

    kind: str = "equal"

    @property
    def _slopes(self) -> Floats:
        return _SLOPES * (self.kind != "useless")

    def _outcome(self, linear: Floats, noise: Floats) -> Floats:
        if self.kind == "binary":
            return expit(linear - 1.5)
        return np.exp(0.8 * (linear + noise)) if self.kind == "skewed" else linear + noise

    @staticmethod
    def _effect(own: Floats | int, rate: Floats | float) -> Floats:
        return np.asarray(0.4 * own + rate * (0.5 - 0.3 * own))

    def generate(self, per_arm: int, generator: np.random.Generator) -> pd.DataFrame:
        count = 2 * per_arm
        sizes = np.full(count, 20)
        if self.kind == "uneven":
            # A coefficient of variation of 0.9, in multiples of four so that shares are exact.
            sizes = 4 * np.ceil(generator.lognormal(1.2, 0.85, count)).astype(int)
        cluster = np.repeat(np.arange(count), sizes)
        arm, total = cluster % 2, len(cluster)
        place = np.arange(total) - (np.cumsum(sizes) - sizes)[cluster]
        treated = (place < RATES[arm] * sizes[cluster]) * 1
        covariates = np.column_stack(
            [generator.normal(size=(total, 2)), generator.normal(size=count)[cluster]]
        )
        linear = self._effect(treated, RATES[arm]) + covariates @ self._slopes
        linear += generator.normal(0, _CLUSTER_SD, count)[cluster]
        if self.kind == "pairs":
            linear += generator.normal(0, _PAIR_SD, per_arm)[cluster // 2]
        outcome = self._outcome(linear, generator.normal(size=total))
        if self.kind == "binary":
            outcome = (generator.random(total) < outcome) * 1.0
        columns = {"cluster": cluster, "pair": cluster // 2, "arm": arm, "treated": treated}
        return pd.DataFrame(covariates, columns=["x1", "x2", "c"]).assign(
            **columns, outcome=outcome
        )

    def true_effects(self) -> dict[str, float]:
        """In the second arm, against the first."""
        points, weights = hermegauss(40)
        weights = weights / weights.sum()
        spread = np.sqrt(self._slopes @ self._slopes + _CLUSTER_SD**2)

        def mean(own: int, rate: float) -> float:
            linear = self._effect(own, rate) + spread * points[:, None] + 0 * points
            return float(weights @ self._outcome(linear, points) @ weights)

        before, now = (np.array([mean(0, rate), mean(1, rate)]) for rate in RATES)
        return {
            "direct": now[1] - now[0],
            "indirect": now[0] - before[0],
            "overall": now @ [1 - RATES[1], RATES[1]] - before @ [1 - RATES[0], RATES[0]],
        }


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    kind, per_arm = scenario.split(",")
    trial = Trial(kind)
    settings = {
        "data": COLUMNS,
        "design": {"kind": "arms", "column": "arm", "strata": ["pair"] * (kind == "pairs")},
        "estimators": ["hajek", "crossfit"],
        "estimand": {"average": "person"},
        "crossfit": {"repeats": 1},
        "seed": int(generator.integers(2**31)),
    }
    truths = {(effect, 1): truth for effect, truth in trial.true_effects().items()}
    return analyse(trial.generate(int(per_arm), generator), settings).rows(scenario, truths)


def against_hajek(summary: pd.DataFrame) -> pd.DataFrame:
    keys = ["scenario", "effect", "alpha"]
    hajek = summary[summary["estimator"] == "hajek"].set_index(keys)["sd"]
    rival = hajek.reindex(pd.MultiIndex.from_frame(summary[keys])).to_numpy()
    return summary.assign(variance_against_hajek=(summary["sd"] / rival) ** 2)


EXPERIMENT = Experiment(replicate, against_hajek)
