"""Every kind of cluster that a planned trial can produce, with the weights that its analysis gives.

Fixed counts are analysed by the arms design, and independent draws by the two-stage one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats, Ints
from spillover.data.sample.units import Sample
from spillover.distributions.saturations import Saturations
from spillover.estimators.estimand import Estimand
from spillover.estimators.means import three_means
from spillover.exposures.catalogue import make_exposures
from spillover.study.plan import Plan
from spillover.study.settings import EstimandSettings, Exposure, Policy


class Kinds(NamedTuple):
    """`counts` (own treatments, kinds) are a cluster's untreated and treated, and `probability`
    (kinds,) is that of such a cluster. `weights` (3 means, 1 + arms, own treatments, kinds) is W.
    """

    counts: Ints
    probability: Floats
    weights: Floats


def kinds_of(plan: Plan) -> Callable[[Floats], Kinds]:
    """As a function of the arms' shares."""
    # A mean size stands for the mix of its two whole neighbours that has that mean.
    whole, part = np.divmod(plan.size, 1)
    sizes, place = np.unique(np.r_[whole, whole + 1].astype(np.int64), return_inverse=True)
    seen = np.bincount(place, np.r_[1 - part, part])
    sizes, seen = sizes[seen > 0], seen[seen > 0]
    build = _fixed if plan.within == "fixed" else _independent
    return build(np.array(plan.saturations), sizes, seen / seen.sum())


def _estimand(sizes: Ints, treated: Ints, policy: Policy, arm: Ints | None = None) -> Estimand:
    """About one cluster of each of `sizes`, whose first few units are treated."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(cluster)) - (np.cumsum(sizes) - sizes)[cluster]
    units = pd.DataFrame({"cluster": cluster, "treatment": 1 * (place < treated[cluster])})
    units = units.assign(outcome=0.0, type=0, type_label="all")
    if arm is not None:
        units = units.assign(arm=arm[cluster], arm_label=arm[cluster], arm_value="", stratum=0)
        units["independent_set"] = cluster
    targets = pd.DataFrame({"group": "", "assigned_rate": np.nan}, index=units.index)
    return Estimand(
        make_exposures(Sample(units), Exposure(weights="count")),
        targets,
        policy,
        EstimandSettings(),
    )


def _fixed(rates: Floats, sizes: Ints, frequency: Floats) -> Callable[[Floats], Kinds]:
    size, arm = np.repeat(sizes, len(rates)), np.tile(np.arange(len(rates)), len(sizes))
    treated = np.floor(size * rates[arm] + 0.5 + 1e-9).astype(np.int64)
    estimand = _estimand(size, treated, Policy(alpha=()), arm)
    sample, (weights,) = estimand.sample, estimand.weights
    found = np.zeros((2, len(size), weights.width))
    units = weights.units
    at = sample.treatment[units], sample.cluster[units], weights.entries.columns
    found[at] = weights.ratios(np.zeros(len(sample)))
    given_arm = three_means(np.einsum("mpc,okc->mpok", weights.loadings, found))
    counts, each = np.array([size - treated, treated]), np.repeat(frequency, len(rates))
    return lambda shares: Kinds(counts, each * shares[arm], given_arm / shares[arm])


def _independent(rates: Floats, sizes: Ints, frequency: Floats) -> Callable[[Floats], Kinds]:
    policy = Policy(alpha=tuple(rates), reference=rates[0])
    estimand, places = (
        _estimand(sizes, 0 * sizes, policy),
        [0, *(1 + np.argsort(np.argsort(rates)))],
    )
    targets, sources, totals = [], [], []
    for size, each, weights in zip(sizes, frequency, estimand.weights, strict=True):
        (group,) = weights.cell.unit_groups
        chances = np.stack([weights.chances(group, place)[:, 0] for place in places], axis=1)
        tables = [Saturations([rate], [1.0]).tables(group.units[None], 1) for rate in rates]
        targets.append(_by_total(chances.reshape(3, -1, 2, size)))
        sources.append(_by_total(np.array([table.joint[0, 0] for table in tables])))
        totals.append(each * np.array([table.total[0] for table in tables]))
    target, source, total = (np.concatenate(parts, axis=-1) for parts in (targets, sources, totals))
    counts = np.hstack([[np.arange(size, -1, -1), np.arange(size + 1)] for size in sizes])

    def kinds(shares: Floats) -> Kinds:
        probability = np.tensordot(shares, source, 1)
        return Kinds(
            counts, shares @ total, target / np.where(probability > 0, probability, np.inf)
        )

    return kinds


def _by_total(table: Floats) -> Floats:
    """(..., own, treated peers) -> (..., own, number treated)"""
    found = np.zeros((*table.shape[:-1], table.shape[-1] + 1))
    found[..., 0, :-1], found[..., 1, 1:] = table[..., 0, :], table[..., 1, :]
    return found
