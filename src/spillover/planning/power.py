"""The standard error and the detectable size of each effect of a planned trial."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax, stdtrit

from spillover.base.arrays import Bools, Floats
from spillover.base.errors import InputError
from spillover.inference.effects import COMPARISONS, differences, standard_effects
from spillover.planning.weights import Kinds, kinds_of
from spillover.study.load import parse_keys
from spillover.study.plan import Plan
from spillover.study.yaml_file import read_yaml


def plan(keys: Mapping[str, Any] | str | Path | None = None, /, **more: Any) -> pd.DataFrame:
    """The error and the detectable size of each effect, for a trial that has yet to be run.

    Takes the keys of a plan file as keywords, and any such file or mapping that they add to.
    """
    return plan_table(read_plan(keys or {}, **more))


def read_plan(keys: Mapping[str, Any] | str | Path, /, **more: Any) -> Plan:
    from_file = isinstance(keys, str | Path)
    content = read_yaml(Path(keys)) if isinstance(keys, str | Path) else keys
    if not isinstance(content, Mapping):
        raise InputError(f"{keys}: a plan needs the keys clusters, size, icc and saturations.")
    return parse_keys({**content, **more}, Plan, str(keys) if from_file else "plan")


def _normalised(kinds: Kinds, settings: Plan) -> Floats:
    """Each unit's weight in each mean, so that a cluster's add up to 1 on average; else NaN."""
    sizes = kinds.counts.sum(axis=0)
    weights = kinds.weights / (sizes if settings.average == "cluster" else 1)
    totals = ((weights * kinds.counts).sum(axis=2) @ kinds.probability)[..., None, None]
    return weights / np.where(totals > 0, totals, np.nan)


def variances(kinds: Kinds, settings: Plan) -> Floats:
    """(contrasts, arms) For one cluster, with constant effects and a residual variance of 1."""
    weights = differences(_normalised(kinds, settings)) * np.sqrt(kinds.probability)
    shared, own = (weights * kinds.counts).sum(axis=2) ** 2, (weights**2 * kinds.counts).sum(axis=2)
    icc, kept = settings.icc * (1 - settings.block_explained), 1 - settings.attrition
    between = icc * (shared + own * settings.attrition / kept).sum(axis=2)
    within = (1 - settings.icc) * own.sum(axis=2) / kept
    if (baseline := settings.baseline) is None:
        return between + within
    covariance = baseline.clusters * between + baseline.units * within
    return between + within - covariance**2 / np.maximum(between + within, 1e-300)


def _sides(means: np.ndarray) -> np.ndarray:
    """(3 means, 1 + arms) -> (2 sides, contrasts, arms)"""
    contrast = standard_effects(means.shape[1] - 1, COMPARISONS)
    return means.ravel()[[contrast.first.rows, contrast.second.rows]].reshape(
        2, len(COMPARISONS), -1
    )


def _df(kinds: Kinds, settings: Plan, clusters: int) -> Floats:
    """(contrasts, arms) Satterthwaite's, for means with their expected effective clusters."""
    totals = (_normalised(kinds, settings) * kinds.counts).sum(axis=2) * np.sqrt(kinds.probability)
    effective = np.maximum(clusters / (totals**2).sum(axis=2), 2)
    sides = _sides(effective)
    apart = (1 / sides).sum(axis=0) ** 2 / (sides**-2 / (sides - 1)).sum(axis=0)
    apart *= settings.spare(clusters) / (clusters - len(settings.saturations))
    # Both means of a direct effect come from the same clusters.
    apart[0] = sides.min(axis=0)[0] - 1
    return apart


def _asked(settings: Plan, found: Floats) -> Bools:
    """(contrasts, arms) Those with units in both means, but for the reference against itself."""
    rates = np.array([settings.saturations[0], *settings.saturations])
    present = np.array([rates < 1, rates > 0, rates >= 0])
    asked = _sides(present).all(axis=0) & (found > 1e-20)
    asked[1:, 0] = False
    return asked


def _take_up(settings: Plan) -> Floats:
    """(contrasts, arms) Each effect on take-up; NaN where nobody's own assignment changes."""
    rates = np.array([settings.saturations[0], *settings.saturations])
    first, second = _sides(np.array([0 * rates, 0 * rates + 1, rates]))
    return np.where(first == second, np.nan, np.abs(first - second) * settings.take_up)


def _best_shares(kinds: Callable[[Floats], Kinds], settings: Plan, asked: Bools) -> Floats:
    """Those with the least sum of variances that leave every arm two clusters."""
    arms = len(settings.saturations)
    least = 2 / min(settings.clusters)

    def shares(logits: Floats) -> Floats:
        return least + (1 - arms * least) * softmax(np.append(logits, 0))

    def cost(logits: Floats) -> float:
        return np.log(variances(kinds(shares(logits)), settings)[asked].sum())

    return shares(minimize(cost, np.zeros(arms - 1), method="L-BFGS-B", tol=1e-12).x)


def plan_table(settings: Plan) -> pd.DataFrame:
    rates, kinds = np.array(settings.saturations), kinds_of(settings)
    shares = np.array(settings.shares or np.ones(len(rates)))
    shares = shares / shares.sum()
    asked = _asked(settings, variances(kinds(shares), settings))
    if not asked.any():
        raise InputError("saturations: clusters of that size would be treated alike in every arm.")
    if settings.shares is None:
        shares = _best_shares(kinds, settings, asked)
    chosen, (effect, arm), tables = kinds(shares), np.nonzero(asked), []
    variance = variances(chosen, settings)[asked] * (1 - settings.explained)
    for clusters in sorted(set(settings.clusters)):
        # A slope between clusters is estimated, and the arms differ in the baseline by chance.
        imbalance = (effect > 0) / (settings.spare(clusters) - 1) if settings.baseline else 0
        error = settings.sd * np.sqrt(variance * (1 + imbalance) / clusters)
        df = _df(chosen, settings, clusters)[asked]
        multiple = stdtrit(df, 0.5 + settings.level / 2) + stdtrit(df, settings.power)
        columns = {
            "clusters": clusters,
            "effect": np.array(COMPARISONS)[effect],
            "saturation": rates[arm],
            "std_error": error,
            "detectable": multiple * error,
            "df": df,
            "share": shares[arm],
            "reference_share": shares[0],
        }
        if settings.take_up is not None:
            columns["detectable_complier"] = multiple * error / _take_up(settings)[asked]
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
