"""The linear terms that adjust a trial: those that the study lists, or those worth their cost.

A term that varies between clusters costs one of their few degrees of freedom. A term that varies
only within them costs almost nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtrit

from spillover.base.arrays import Floats, Ints
from spillover.data.sample.units import Sample
from spillover.nuisance.least_squares import LeastSquares, group_means

# With this many degrees of freedom for each term, all are kept. Terms for clusters are kept unasked
# up to the second share of them, and beyond it one is let in by a test at the third level.
_AMPLE, _AFFORDABLE, _LEVEL = 25, 0.15, 0.1
_PREDICTS, _WITHIN_DF = 3.0, 20
# With fewer degrees of freedom, a second slope for a covariate's means widens an interval by over a
# tenth, and so must pass that test too.
_SCARCE = 9


@dataclass(frozen=True, eq=False)
class LinearTerms:
    """(terms, units) each. Those `by_arm` have a slope in each arm, and the `shared` ones just
    one."""

    by_arm: Floats
    shared: Floats

    def centred(self, weights: Floats) -> "LinearTerms":
        parts = self.by_arm, self.shared
        return LinearTerms(*(part - (part @ weights / weights.sum())[:, None] for part in parts))

    def columns(self, rows: Ints | slice, arm: Ints, arms: int) -> Floats:
        """(columns, rows) The shared terms, and then each arm's. `arm` is that of the `rows`."""
        own = self.by_arm[:, rows]
        return np.vstack([self.shared[:, rows], *(own * (arm == each) for each in range(arms))])


def _covariates(sample: Sample, role: str, units: Ints) -> Floats:
    """Standardised. A gap gets the mean and an indicator, which keeps its unit in the analysis."""
    found, flags = [], {}
    for name in sample.names(role):
        for values in sample.encoded(name).values():
            gaps = np.isnan(values := values[units])
            if not gaps.all() and (spread := (known := values[~gaps]).std()) > 0:
                found.append(np.nan_to_num((values - known.mean()) / spread))
            if 0 < gaps.sum() < len(gaps):
                flags[np.packbits(gaps).tobytes()] = 1.0 * gaps
    return np.reshape([*found, *flags.values()], (-1, len(units)))


def listed_terms(sample: Sample, units: Ints) -> LinearTerms:
    """Lin's (2013): unit covariates have a slope in each arm, and cluster covariates share one."""
    return LinearTerms(_covariates(sample, "unit", units), _covariates(sample, "cluster", units))


def chosen_terms(sample: Sample, units: Ints, outcome: Floats, exposure: Ints) -> LinearTerms:
    """`outcome` and `exposure` are those of the `units`, and the outcome is NaN where unknown.

    Most of the choice rests on the variation within clusters, so that it costs no coverage.
    """
    listed, known = listed_terms(sample, units), ~np.isnan(outcome)
    own, shared = listed.by_arm, listed.shared
    if sample.has_eligibility and np.ptp(1 * sample.eligible[units]):
        own = np.vstack([own, sample.eligible[units]])
    if not len(own) + len(shared):
        return listed
    clusters, cluster = np.unique(sample.cluster[units], return_inverse=True)
    sizes, ones = np.bincount(cluster), np.ones(len(units))
    means = group_means(own, ones, cluster, sizes)
    within = own - means[:, cluster]
    varies = (within.var(axis=1) > 0.02 * own.var(axis=1)) & (len(units) - len(sizes) >= _WITHIN_DF)
    assert sample.arms is not None
    arm, stratum = sample.arms.of_cluster[clusters], sample.arms.stratum[clusters]
    df = len(clusters) - len(np.unique(stratum)) - len(np.unique(arm)) + 1
    if df >= _AMPLE * (len(shared) + len(own) + (~varies).sum() * arm.max()):
        return LinearTerms(own, np.vstack([shared, means[varies][:, cluster]]))

    dummies = 1.0 * (exposure == np.unique(exposure)[:, None])
    columns = np.vstack([own[varies], dummies])[:, known]
    inside = LeastSquares(columns, outcome[known], ones[known], cluster[known])
    slopes, predicts = np.zeros(len(own)), np.zeros(len(own), dtype=bool)
    slopes[varies] = inside.coefficients[: varies.sum()]
    predicts[varies] = np.abs(inside.t[: varies.sum()]) > _PREDICTS
    # Where clusters differ in a covariate only by sampling, one slope serves within and between.
    clustered = predicts & _differ_between(means, within, sizes, stratum)
    affordable = max(1, int(_AFFORDABLE * df)) if df > 2 else 0
    kept, candidates = means[clustered], means[varies & ~predicts]
    if df < _SCARCE:
        kept, candidates = kept[:0], np.vstack([candidates, kept])
        clustered = np.zeros(len(own), dtype=bool)
    if len(kept) > affordable:
        kept, candidates = (
            (slopes[clustered] @ kept)[None][:affordable],
            np.vstack([candidates, kept]),
        )
    constant = np.vstack([group_means(shared, ones, cluster, sizes), means[~varies]])
    if len(constant) <= affordable - len(kept):
        kept = np.vstack([kept, constant])
    else:
        candidates = np.vstack([candidates, constant])
    pooled = predicts & ~clustered
    rest = np.nan_to_num(outcome - slopes[pooled] @ own[pooled])
    counts = np.bincount(cluster, known)
    response = group_means(rest[None], 1.0 * known, cluster, counts)[0]
    arms = 1.0 * (arm == np.unique(arm)[:, None])
    kept = np.vstack(
        [kept, _selected(candidates, np.vstack([arms, kept]), response, counts > 0, stratum)]
    )
    return LinearTerms(
        own[:0], np.vstack([own[pooled], within[varies & ~pooled], kept[:, cluster]])
    )


def _differ_between(means: Floats, within: Floats, sizes: Ints, stratum: Ints) -> np.ndarray:
    """(covariates,) By an analysis of variance, among the clusters of each stratum."""
    totals = np.bincount(stratum, sizes)
    between = means - group_means(means, sizes, stratum, totals)[:, stratum]
    df = max(len(sizes) - np.count_nonzero(totals), 1), max(sizes.sum() - len(sizes), 1)
    ratio = (between**2 @ sizes / df[0]) / np.maximum((within**2).sum(axis=1) / df[1], 1e-300)
    return fdtrc(*df, ratio) < 0.05


def _selected(
    candidates: Floats, kept: Floats, response: Floats, seen: np.ndarray, stratum: Ints
) -> Floats:
    """Forward selection among the clusters' means, at a level that allows for every candidate."""
    chosen: list[int] = []
    ones, stratum = np.ones(seen.sum()), stratum[seen]
    totals = np.bincount(stratum, ones)
    while len(chosen) < len(candidates):
        fit = LeastSquares(
            np.vstack([kept, candidates[chosen]])[:, seen], response[seen], ones, stratum
        )
        rest = (
            candidates[:, seen]
            - group_means(candidates[:, seen], ones, stratum, totals)[:, stratum]
        )
        rest -= rest @ fit.basis.T @ fit.basis
        lengths = (rest**2).sum(axis=1)
        gains = (rest @ fit.residuals) ** 2 / np.where(lengths > 1e-9, lengths, np.inf)
        best, df = int(gains.argmax()), fit.df - 1
        left = fit.residuals @ fit.residuals - gains[best]
        if df < 3 or gains[best] * df <= left * stdtrit(df, _LEVEL / len(candidates) / 2) ** 2:
            break
        chosen.append(best)
    return candidates[chosen]
