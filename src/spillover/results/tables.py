"""The table of effects, and of those that were withheld."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from spillover.base.arrays import Bools, Floats
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.identification import REASONS
from spillover.estimators.overlap import Weighting
from spillover.inference.contrasts import EFFECTS
from spillover.inference.estimation import Estimation
from spillover.inference.variance.few_clusters import to_normal, to_t
from spillover.study.settings import Inference


def inference_columns(
    estimate: Floats, error: Floats, df: Floats, level: float
) -> dict[str, Floats]:
    """A result that is exact has no p-value."""
    margin = to_t(ndtri(0.5 + level / 2), df) * error
    statistic = np.divide(estimate, error, out=np.full_like(error, np.nan), where=error > 0)
    return {
        "estimate": estimate,
        "std_error": error,
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
        "p_value": 2 * ndtr(-to_normal(statistic, df)),
    }


def long_table(
    estimand: Estimand, parts: "Columns", effects: Sequence[str] = EFFECTS, **first: str
) -> pd.DataFrame:
    """A row for each population, effect and policy, from named (effects, policies) arrays."""
    count, columns = len(estimand.labels), next(iter(parts.values()))
    names = {
        "effect": np.tile(np.repeat(effects, count), len(parts)),
        "population": np.repeat([each.label for each in parts], len(effects) * count),
    }
    policy = np.tile(np.arange(count), len(effects) * len(parts))
    labels = {name: column.array[policy] for name, column in estimand.labels.items()}
    values = {c: np.concatenate([part[c].ravel() for part in parts.values()]) for c in columns}
    return pd.DataFrame(first | names | labels | values)


Columns: TypeAlias = dict[Population, dict[str, Floats]]


def effect_columns(
    estimation: Estimation,
    weighting: Weighting,
    scarce: dict[Population, Bools],
    inference: Inference,
    seed: int,
) -> Columns:
    """One estimator's (EFFECTS, policies) arrays, with NaN where not identified.

    `scarce` marks the effects with too few events.
    """
    parts = {}
    for population, result in estimation.results.items():
        estimate, error = result.estimate, result.std_error
        critical = estimation.critical_values(population, inference.level, inference.draws, seed)
        effective, supported = weighting.overlap[population].by_effect()
        parts[population] = inference_columns(estimate, error, result.df, inference.level) | {
            "band_low": estimate - critical * error,
            "band_high": estimate + critical * error,
            "effective_clusters": effective,
            "supported": supported & ~scarce[population],
            **({"df": result.df} if weighting.estimand.small_sample else {}),
        }
    return parts


def effects_table(
    estimand: Estimand, columns: Mapping[str, Columns], effects: Sequence[str] = EFFECTS
) -> pd.DataFrame:
    """One row for each estimator, population, effect and policy."""
    tables = [long_table(estimand, own, effects, estimator=name) for name, own in columns.items()]
    return pd.concat(tables, ignore_index=True)


def withheld_table(weighting: Weighting) -> pd.DataFrame:
    """The effects that no estimator reports, each with its reason."""
    parts = {p: {"reason": np.array(REASONS)[i.reasons]} for p, i in weighting.identified.items()}
    table = long_table(weighting.estimand, parts)
    return table[table["reason"] != ""].reset_index(drop=True)
