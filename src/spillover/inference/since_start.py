"""A roll-out's effect by the time since a cluster started.

In each round, the clusters that started so long ago are compared with those still waiting, in the
strata that have both. The rounds count by the weight of those clusters' units.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.data.sample.units import Sample
from spillover.inference.bands import p_values
from spillover.inference.variance.interface import Gradient
from spillover.inference.variance.satterthwaite import inflation, responses_of_mean
from spillover.inference.variance.tails import critical_value
from spillover.inference.variance.wedge import MOST_CLUSTERS, RoundScores, Wedge


class RoundOutcomes(NamedTuple):
    """`weights` (units,) are 0 where the `outcome` is unknown, or outside the population."""

    sample: Sample
    outcome: Floats
    weights: Floats


class _Comparison(NamedTuple):
    since: int
    weight: float
    shares: Floats


def _comparisons(own: RoundOutcomes) -> Iterator[_Comparison]:
    """`shares` is (2, clusters): those of the cohort, and of the waiting."""
    assert own.sample.arms is not None
    since, stratum = own.sample.per_cluster("since_start"), own.sample.arms.stratum
    totals = own.sample.total(own.weights)
    for each in np.unique(since[since > 0]).tolist():
        sides = np.array([since == each, since == 0])
        counts = np.array([np.bincount(stratum, side) for side in sides])[:, stratum]
        weights = (
            sides
            * totals
            * counts.all(axis=0)
            * np.bincount(stratum)[stratum]
            / np.maximum(counts, 1)
        )
        if weights.any(axis=1).all():
            yield _Comparison(
                each, totals @ (weights[0] > 0), weights / weights.sum(axis=1, keepdims=True)
            )


def _responses(shares: Floats, place: int) -> tuple[Floats, Floats]:
    return responses_of_mean(shares[place])


def _scored(own: RoundOutcomes, shares: Floats) -> tuple[Floats, RoundScores]:
    sample, units = own.sample, np.flatnonzero(own.weights)
    cluster, outcome, weights = sample.cluster[units], own.outcome[units], own.weights[units]
    totals = np.maximum(np.bincount(cluster, weights, sample.clusters), 1e-300)
    levels = np.bincount(cluster, weights * outcome, sample.clusters) / totals
    means, started = shares @ levels, 1 * (sample.per_cluster("since_start") > 0)
    scores = shares * inflation(shares) * (levels - means[:, None])
    residuals = (
        outcome
        - (np.bincount(started, totals * levels) / np.bincount(started, totals))[started[cluster]]
    )
    names = sample.units["cluster_id"].iloc[sample.starts]
    return means, RoundScores(
        names, scores, partial(_responses, shares), cluster, weights, residuals
    )


def since_start_table(rounds: Sequence[RoundOutcomes], level: float) -> pd.DataFrame:
    found = [(own, made) for own in rounds if (made := list(_comparisons(own)))]
    scored = [_scored(own, np.vstack([each.shares for each in made])) for own, made in found]
    if not scored:
        return pd.DataFrame()
    comparisons = [each for _, made in found for each in made]
    since, weight = (
        np.array([getattr(each, key) for each in comparisons]) for key in ("since", "weight")
    )
    wedge, times = Wedge([scores for _, scores in scored]), np.unique(since)
    shares = (since == times[:, None]) * weight
    slopes = np.kron(shares / shares.sum(axis=1, keepdims=True), [1, -1])
    gradient = Gradient(np.tile(np.arange(slopes.shape[1]), (len(times), 1)), slopes)
    estimate = slopes @ np.concatenate([means for means, _ in scored])
    error, df = np.linalg.norm(wedge.scores(gradient), axis=1), wedge.df(gradient)
    margin = critical_value(level, df) * error
    clusters = (shares > 0) @ np.array([np.count_nonzero(each.shares[0]) for each in comparisons])
    table = pd.DataFrame({"since_start": times, "estimate": estimate, "std_error": error})
    table = table.assign(conf_low=estimate - margin, conf_high=estimate + margin)
    table = table.assign(p_value=p_values(estimate, error, df), df=df, clusters=clusters)
    # Without the working model, a lone cluster's own variance would be left out.
    lone = (shares > 0) @ np.array([(each.shares == 1).any() for each in comparisons])
    return table[~np.isnan(error) & ~(lone & (len(wedge.names) > MOST_CLUSTERS))]
