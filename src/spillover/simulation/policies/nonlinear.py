"""A population with non-linear outcomes, whose true effects and efficiency bound are computable.

Nothing here uses the product's estimators, so it can judge them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtri, xlog1py, xlogy
from scipy.stats import binom, qmc

from spillover.base.arrays import Floats
from spillover.base.streams import stream

COLUMNS = {
    "cluster": "cluster",
    "treatment": "treated",
    "outcome": "outcome",
    "unit_covariates": ["x1", "x2", "x3"],
    "cluster_covariates": ["c"],
}
SIZES = {
    "households": {2: 0.5, 3: 0.3, 4: 0.2},
    "villages": dict.fromkeys(range(10, 21), 1 / 11),
}
_CLUSTER_SD, _TREATMENT_SD = 0.5, 0.4
Units = dict[str, Floats]


@dataclass(frozen=True)
class World:
    clusters: str = "households"
    binary: bool = False
    lottery: bool = True
    spillover: float = 1.0

    def mean(self, units: Units, own: Floats | float, share: Floats | float) -> Floats:
        """The expected outcome, given own treatment and the share of peers treated."""
        x1, x2, x3, c = (units[name] for name in ("x1", "x2", "x3", "c"))
        baseline = np.sin(1.5 * x1) + 0.4 * (x2**2 - 1) + 0.6 * c * x3 + 0.5 * units["peers_x1"]
        from_peers = share * (0.6 + 0.3 * c - 0.5 * own) + 0.6 * share**2
        linear = baseline + own * (1 + 0.5 * np.tanh(x1)) + self.spillover * from_peers - 1
        return expit(linear) if self.binary else linear

    def _log_odds(self, units: Units) -> Floats:
        return 0.4 * np.tanh(units["x1"]) + 0.4 * (np.abs(units["x2"]) - 0.8) + 0.15 * units["c"]

    def generate(self, count: int, generator: np.random.Generator) -> pd.DataFrame:
        shares = SIZES[self.clusters]
        sizes = generator.choice(list(shares), count, p=list(shares.values()))
        cluster = np.repeat(np.arange(count), sizes)
        total, peers = len(cluster), sizes[cluster] - 1

        def over_peers(values: Floats) -> Floats:
            return (np.bincount(cluster, values)[cluster] - values) / peers

        def shared(sd: float) -> Floats:
            return generator.normal(0, sd, count)[cluster]

        units = {"x1": generator.normal(size=total), "x2": generator.normal(size=total)}
        units |= {"x3": generator.integers(2, size=total) * 1.0, "c": shared(1.0)}
        units["peers_x1"] = over_peers(units["x1"])
        chance = 0.5 if self.lottery else expit(self._log_odds(units) + shared(_TREATMENT_SD))
        treated = (generator.random(total) < chance) * 1.0
        mean = self.mean(units, treated, over_peers(treated))
        if self.binary:
            outcome = (generator.random(total) < mean) * 1.0
        else:
            outcome = mean + shared(_CLUSTER_SD) + generator.normal(size=total)
        return pd.DataFrame(units | {"cluster": cluster, "treated": treated, "outcome": outcome})

    def efficient_values(self, frame: pd.DataFrame, own: int, alpha: float) -> Floats:
        """(clusters,) ψ(own, alpha) with the true outcome model and the true propensity."""
        units = {name: column.to_numpy() for name, column in frame.items()}
        cluster, treated = units["cluster"], units["treated"]
        sizes = np.bincount(cluster)
        peers = sizes[cluster] - 1
        treated_peers = np.bincount(cluster, treated)[cluster] - treated
        chance = 0.5**sizes
        if not self.lottery:
            chance, odds = np.zeros(len(sizes)), self._log_odds(units)
            for point, weight in zip(*hermegauss(20), strict=True):
                given = expit((2 * treated - 1) * (odds + _TREATMENT_SD * point))
                chance += weight / np.sqrt(2 * np.pi) * np.exp(np.bincount(cluster, np.log(given)))
        policy = np.exp(xlogy(treated_peers, alpha) + xlog1py(peers - treated_peers, -alpha))
        residual = units["outcome"] - self.mean(units, treated, treated_peers / peers)
        values = (treated == own) * policy * residual / chance[cluster]
        for count in range(sizes.max()):
            mass = binom.pmf(count, np.arange(sizes.max()), alpha)[peers]
            values += mass * self.mean(units, own, np.minimum(count / peers, 1))
        return np.bincount(cluster, values) / sizes

    def efficient_effects(
        self, frame: pd.DataFrame, alpha: float, reference: float
    ) -> dict[str, Floats]:
        untreated = self.efficient_values(frame, 0, alpha)
        return {
            "direct": self.efficient_values(frame, 1, alpha) - untreated,
            "indirect": untreated - self.efficient_values(frame, 0, reference),
        }


@cache
def _means_by_count(world: World, size: int) -> Floats:
    """(2, size) The population's mean outcome, by quasi-Monte Carlo over the covariates."""
    points = qmc.Sobol(5, rng=size).random_base2(15)
    x1, x2, c, peers = ndtri(points[:, :4]).T
    units = {
        "x1": x1,
        "x2": x2,
        "x3": points[:, 4].round(),
        "c": c,
        "peers_x1": peers / np.sqrt(size - 1),
    }
    return np.array(
        [[world.mean(units, own, s / (size - 1)).mean() for s in range(size)] for own in (0, 1)]
    )


def true_effects(world: World, alpha: float, reference: float) -> dict[str, float]:
    def means(rate: float) -> Floats:
        parts = [
            share * _means_by_count(world, size) @ binom.pmf(np.arange(size), size - 1, rate)
            for size, share in SIZES[world.clusters].items()
        ]
        return np.sum(parts, axis=0)

    now, before = means(alpha), means(reference)
    return {
        "direct": now[1] - now[0],
        "indirect": now[0] - before[0],
        "total": now[1] - before[0],
        "overall": now @ [1 - alpha, alpha] - before @ [1 - reference, reference],
    }


@cache
def efficiency_bounds(world: World, alpha: float, reference: float) -> dict[str, float]:
    """The variance of the efficient influence function, over 200,000 simulated clusters."""
    generator = stream(0, "efficiency bound")
    batches = [
        world.efficient_effects(world.generate(10_000, generator), alpha, reference)
        for _ in range(20)
    ]
    return {name: float(np.var([batch[name] for batch in batches])) for name in batches[0]}
