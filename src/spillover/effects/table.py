"""The table of effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from spillover.base.arrays import Floats
from spillover.effects.contrasts import EFFECTS
from spillover.effects.estimation import Estimation
from spillover.effects.overlap import Weighting
from spillover.study.settings import Inference


def inference_columns(estimate: Floats, error: Floats, level: float) -> dict[str, Floats]:
    """A result that is exact has no p-value."""
    margin = ndtri(0.5 + level / 2) * error
    statistic = np.divide(estimate, error, out=np.full_like(error, np.nan), where=error > 0)
    return {
        "estimate": estimate,
        "std_error": error,
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
        "p_value": 2 * ndtr(-np.abs(statistic)),
    }


def effects_table(
    estimations: dict[str, Estimation], weighting: Weighting, inference: Inference, seed: int
) -> pd.DataFrame:
    """One row for each estimator, population, effect and policy, with NaN where undefined."""
    labels = weighting.question.labels
    policies = labels.iloc[np.tile(np.arange(len(labels)), len(EFFECTS))].reset_index(drop=True)
    tables = []
    for name, estimation in estimations.items():
        for population, result in estimation.results.items():
            critical = estimation.critical_values(
                population, inference.level, inference.draws, seed
            )
            margin = critical[:, None] * result.std_error
            effective, supported = weighting.overlap[population].by_effect()
            if name == "hajek":
                # A ratio over one cluster has no spread to estimate its error from.
                alone = (effective < 1 + 1e-9) & (result.estimate != 0)
                result = replace(result, estimate=np.where(alone, np.nan, result.estimate))
            numbers = inference_columns(result.estimate, result.std_error, inference.level) | {
                "band_low": result.estimate - margin,
                "band_high": result.estimate + margin,
                "effective_clusters": effective,
                "supported": supported,
            }
            names = {
                "estimator": name,
                "effect": np.repeat(EFFECTS, len(labels)),
                "population": population.label,
            }
            values = {column: array.ravel() for column, array in numbers.items()}
            tables.append(pd.DataFrame(names | dict(policies.items()) | values))
    return pd.concat(tables, ignore_index=True)
