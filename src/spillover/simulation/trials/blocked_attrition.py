"""Trials in blocks or pairs, with few losses, which follow a covariate differently in each arm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from spillover.base.arrays import Floats
from spillover.simulation.harness.experiment import Row, in_full

_SIZE, _CLUSTER_SD = 8, 0.3
# The log odds of having an outcome at the covariate's mean: about a fifth of units are lost.
_LOG_ODDS = 1.6


@dataclass(frozen=True)
class World:
    """`layout` is `blocks` of four clusters, or `pairs`. `arms` is `whole` or `saturation`.

    `loss` follows the prognostic x1 in `one arm`, or with `opposite` signs in the two. In the
    second arm it may follow the `stratum` instead, or be `curved` in x1, which no term describes.
    """

    layout: str
    arms: str
    loss: str
    strata: int

    @property
    def _rates(self) -> Floats:
        return np.array([0.0, 1.0] if self.arms == "whole" else [0.25, 0.75])

    @property
    def truths(self) -> dict[str, float]:
        """In the second arm, against the first."""
        gap = float(np.ptp(self._rates))
        within = {} if self.arms == "whole" else {"direct": 0.5, "indirect": 0.5 * gap}
        return within | {"overall": gap}

    def generate(self, generator: np.random.Generator) -> pd.DataFrame:
        per_stratum = 2 if self.layout == "pairs" else 4
        count = self.strata * per_stratum
        cluster, total = np.repeat(np.arange(count), _SIZE), count * _SIZE
        arm, stratum = cluster % 2, cluster // per_stratum
        treated = 1 * (np.arange(total) % _SIZE < self._rates[arm] * _SIZE)
        x, level = generator.normal(size=(total, 4)), generator.normal(size=self.strata)[stratum]
        x1 = x[:, 0]
        # The effect varies with x1, so an additive outcome model cannot make up for wrong weights.
        outcome = 0.5 * (treated * (1 + x1) + self._rates[arm]) + x1 + 0.3 * x[:, 1]
        outcome += (0.5 if self.loss == "stratum" else 0.2) * level
        outcome += generator.normal(0, _CLUSTER_SD, count)[cluster]
        outcome += generator.normal(0, 0.7, total)
        if self.loss == "curved":
            outcome += 0.5 * x1**2
        shift = {
            "one arm": arm * x1,
            "opposite": 0.8 * (2 * arm - 1) * x1,
            "stratum": arm * level,
            "curved": 0.6 * arm * (1 - x1**2),
        }[self.loss]
        known = generator.random(total) < expit(_LOG_ODDS + shift)
        columns = {"cluster": cluster, "stratum": stratum, "arm": arm, "treated": treated}
        return pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(
            **columns, outcome=np.where(known, outcome, np.nan)
        )


def settings(seed: int) -> dict[str, Any]:
    data = {"cluster": "cluster", "treatment": "treated", "outcome": "outcome"}
    return {
        "data": data | {"unit_covariates": ["x1", "x2", "x3", "x4"]},
        "sample": {"attrition": "model"},
        "design": {"kind": "arms", "column": "arm", "strata": ["stratum"]},
        "estimators": ["hajek", "crossfit"],
        "crossfit": {"repeats": 1, "learners": ["linear"]},
        "inference": {"draws": 100},
        "seed": seed,
    }


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    layout, arms, loss, strata = scenario.split(",")
    world = World(layout, arms, loss, int(strata))
    result = in_full(world.generate(generator), settings(int(generator.integers(2**31))))
    # A trial of whole clusters never identifies a direct effect, which says nothing of the rest.
    codes = sorted({notice.code for notice in result._results.warnings})
    table = result.tidy().query("arm == '1' and population == 'all'")
    for row in table[table["effect"].isin(list(world.truths))].itertuples():
        yield {
            "scenario": scenario,
            "estimator": row.estimator,
            "effect": row.effect,
            "alpha": 1.0 if arms == "whole" else 0.75,
            "estimate": row.estimate,
            "std_error": row.std_error,
            "df": row.df,
            "truth": world.truths[row.effect],
            "warned": bool(codes),
            "warnings": " ".join(codes),
        }
