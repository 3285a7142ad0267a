"""Lee's (2009) bounds, with Imbens and Manski's (2004) interval from resampled independent
units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr

from spillover.base.arrays import Floats, Ints
from spillover.base.streams import stream
from spillover.data.sample.units import Sample
from spillover.inference.variance.over_rounds import aligned

_RESAMPLES, _VALUES_AT_ONCE = 500, 2_000_000


class Resampling:
    """`counts` (1 + resamples, sets) is how often each independent set is taken: first, once each.

    Sets are drawn within a trial's arms, one fewer than there are, so that few sets do not
    understate the spread (Rao and Wu, 1988). `sets` has each round's clusters' columns.
    """

    def __init__(self, rounds: Sequence[Sample], seed: int) -> None:
        names, places = aligned([each.units["cluster_id"].iloc[each.starts] for each in rounds])
        owner, group = ("cluster " + names).to_numpy(object), np.zeros(len(names), dtype=np.int64)
        for sample, own in zip(rounds, places, strict=True):
            if sample.arms and "start" not in sample.units:
                sets = sample.independent_sets
                matched = np.bincount(sets)[sets] > 1
                strata = ("set " + sample.units["stratum_label"].iloc[sample.starts]).to_numpy(
                    object
                )
                owner[own[matched]] = strata[matched]
                group[own] = np.where(matched | (group[own] < 0), -1, sample.arms.of_cluster)
        codes = pd.factorize(owner)[0]
        group, generator = group[np.unique(codes, return_index=True)[1]], stream(seed, "bounds")
        if np.unique(group, return_counts=True)[1].min() < 2:
            group = 0 * group
        self.sets: list[Ints] = [codes[own] for own in places]
        self.counts, self.df = np.ones((1 + _RESAMPLES, len(group)), dtype=np.float32), 0
        for each in np.unique(group):
            count = int((group == each).sum())
            for row in self.counts[1:]:
                row[group == each] = (
                    np.bincount(generator.integers(count, size=count - 1), minlength=count)
                    * count
                    / (count - 1)
                )
            self.df += count - 1


class Side:
    """One exposure's units: their `weights`, their `outcome` or NaN, and their `sets`."""

    def __init__(self, weights: Floats, outcome: Floats, sets: Ints, counts: Floats) -> None:
        known = np.flatnonzero((weights > 0) & ~np.isnan(outcome))
        known, self._counts = known[np.argsort(outcome[known], kind="stable")], counts
        self._weights, self._outcome, self._sets = weights[known], outcome[known], sets[known]
        responded, everyone = (
            np.einsum("bs,s->b", counts, np.bincount(sets[at], weights[at], counts.shape[1]))
            for at in (known, slice(None))
        )
        self.response: Floats = np.divide(
            responded, everyone, out=np.full(len(counts), np.nan), where=responded > 0
        )

    def trimmed(self, kept: Floats) -> Floats:
        """(2, questions, draws) The means of the lowest, and of the highest, share `kept`.

        The weight of values that are tied at the cut is split.
        """
        found = np.full((2, *kept.shape), np.nan)
        step = max(1, _VALUES_AT_ONCE // max(len(self._sets), 1))
        for start in range(0, len(self._counts) if len(self._sets) else 0, step):
            weights = self._counts[start : start + step, self._sets] * self._weights
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
            below, sums = np.cumsum(weights, axis=1), np.cumsum(weights * self._outcome, axis=1)
            for at, (shares, totals) in enumerate(zip(below, sums, strict=True), start):
                own = kept[:, at]
                lowest, dropped = np.interp([own, 1 - own], np.r_[0, shares], np.r_[0, totals])
                found[:, :, at] = lowest / own, (totals[-1] - dropped) / own
        return found


def lee_bounds(sides: dict[int, Side], pairs: Sequence[tuple[int, int]]) -> tuple[Floats, Floats]:
    """(2, pairs, draws) The bounds on each pair's difference; and (pairs,) the share trimmed."""
    rates = np.array([[sides[each].response for each in pair] for pair in pairs])
    kept = np.minimum(rates[:, ::-1] / rates, 1)
    means, places = np.empty((2, *kept.shape)), np.array(pairs)
    for place, side in sides.items():
        means[:, places == place] = side.trimmed(kept[places == place])
    return means[:, :, 0] - means[::-1, :, 1], 1 - kept[..., 0].min(axis=1)


def interval(bounds: Floats, df: float, level: float) -> tuple[float, float]:
    """From (2, 1 + resamples). It covers the effect, and not the whole of the bounds."""
    (low, high), drawn = bounds[:, 0], bounds[:, 1:][:, ~np.isnan(bounds[:, 1:]).any(axis=0)]
    if drawn.shape[1] < 2 or np.isnan(low):
        return np.nan, np.nan
    errors = drawn.std(axis=1, ddof=1)
    gap = max(high - low, 0) / max(errors.max(), 1e-300)
    multiple = brentq(lambda c: stdtr(df, c + gap) - stdtr(df, -c) - level, -1, 1e9)
    return low - multiple * errors[0], high + multiple * errors[1]
