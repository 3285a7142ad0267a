"""Do the weights make the groups that are compared alike, in covariates, size and follow-up?"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats
from spillover.base.errors import Notice, listing
from spillover.base.names import ELIGIBILITY
from spillover.data.sample.units import Sample
from spillover.estimators.overlap import Weighting
from spillover.inference.variance.satterthwaite import inflation, of_weighted_mean
from spillover.inference.variance.tails import to_normal
from spillover.policies.interface import EVERYONE, Comparison
from spillover.policies.weights import Weights

SIZE, NO_OUTCOME = "cluster size", "share with no outcome"
_COLUMNS = ["covariate", "before", "after", "p_value", "comparison"]


def _columns(sample: Sample, covariates: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """Squares are included: a logistic model balances the means even when it is wrong."""
    for label, column in covariates.drop(columns="size", errors="ignore").items():
        role, _, name = str(label).partition(":")
        yield f"peers' mean {name}" if role == "peers" else name, column.to_numpy()
        if role != "peers" and column.nunique() > 2:
            yield f"{name}, squared", ((column - column.mean()) ** 2).to_numpy()
    yield SIZE, sample.sizes[sample.cluster].astype(float)


class _Sides:
    """The two groups of a comparison, with their units' weights."""

    def __init__(
        self, weighting: Weighting, weights: list[Weights], pair: Comparison, counted: Bools
    ) -> None:
        estimand = weighting.estimand
        self._sample, self._small = estimand.sample, estimand.small_sample
        self._counted = counted & (self._sample.eligible | (pair.first[0] == EVERYONE))
        self._weights, self._groups = [], []
        for mean, policy in (pair.second, pair.first):
            found = weighting.unit_ratios(mean, policy, weights) * estimand.weigh(self._counted)
            by_treatment = mean != EVERYONE and not estimand.family.assigned
            self._weights.append(found)
            self._groups.append(self._sample.treatment == mean if by_treatment else found > 0)

    def compare(self, values: Floats) -> tuple[float, float, float] | None:
        """The difference in standard deviations before weighting and after, and a p-value."""
        total, known = self._sample.total, ~np.isnan(values) & self._counted
        weights = np.array([total(each * known) for each in self._weights])
        totals = weights.sum(axis=1, keepdims=True)
        if not np.all(totals > 0):
            return None
        if (spread := values[known].std()) <= 1e-13 * np.abs(values[known]).max():
            return None
        values = np.where(known, (values - values[known].mean()) / spread, 0.0)
        sums, shares = (
            np.array([total(w * values) for w in self._weights]) / totals,
            weights / totals,
        )
        means = sums.sum(axis=1, keepdims=True)
        influence, df = sums - means * shares, np.array([np.inf])
        if self._small:
            influence *= inflation(shares)
            first_side, second_side = (of_weighted_mean(inflation(h), h) for h in shares[:, None])
            df = np.nan_to_num((first_side + second_side).df, nan=1.0)
        # A rare category with no treated unit looks certain; it has at least the pooled spread.
        members = np.array([total(known & group) for group in self._groups])
        least = np.sqrt(np.sum(shares**2 / np.maximum(members, 1)))
        after = (means[1] - means[0]).item()
        statistic = after / max(np.linalg.norm(influence[1] - influence[0]), least)
        survey = self._sample.survey_weights * known
        second, first = (np.average(values, weights=survey * group) for group in self._groups)
        return first - second, after, 2 * ndtr(-to_normal(np.array([statistic]), df)).item()


def _comparisons(weighting: Weighting) -> list[Comparison]:
    estimand = weighting.estimand
    identified = weighting.reasons[estimand.main[0]] == 0
    identified[EVERYONE] = weighting.reasons[estimand.populations[0]][EVERYONE] == 0
    return estimand.family.comparisons(identified)


def membership_notices(weighting: Weighting) -> Iterator[Notice]:
    """A group that was recorded only where the programme ran is another group elsewhere."""
    estimand = weighting.estimand
    groups = [p for p in estimand.populations if p.subgroup and p.subgroup != ELIGIBILITY[1]]
    pairs = _comparisons(weighting) if groups else []
    sides = [_Sides(weighting, estimand.weights, pair, estimand.counted) for pair in pairs]
    for group, (pair, side) in product(groups, zip(pairs, sides, strict=True)):
        found = side.compare(1.0 * estimand.members(group))
        tests = len(groups) * len(pairs)
        if found and found[2] * tests < thresholds.FALSE_ALARMS and abs(found[1]) > 0.25:
            yield Notice(
                "groups_differ",
                f"The share of units in '{group.label}' differs between the groups that are "
                f"compared ({pair.label}: {found[1]:.2f} standard deviations). If it was recorded "
                "after treatment, or only where the programme ran, its members are not comparable, "
                "and effects within it and outside it are biased. Define it from what was known "
                "for everyone beforehand.",
            )


def balance_table(weighting: Weighting, covariates: pd.DataFrame) -> pd.DataFrame:
    """Differences between the groups that the family compares, before and after weighting."""
    estimand, rows = weighting.estimand, []
    sample, everyone = estimand.sample, estimand.sample.survey_weights > 0
    pairs, whole = _comparisons(weighting), None
    if not sample.observed[everyone].all():
        whole = [estimand.family.weights(cell, everyone) for cell in estimand.cells]
    for pair in pairs:
        sides = _Sides(weighting, estimand.weights, pair, estimand.counted)
        found = [(name, sides.compare(values)) for name, values in _columns(sample, covariates)]
        if whole is not None:
            lost = _Sides(weighting, whole, pair, everyone).compare(1.0 - sample.observed)
            found.append((NO_OUTCOME, lost))
        rows += [(name, *numbers, pair.label) for name, numbers in found if numbers]
    return pd.DataFrame(rows, columns=_COLUMNS)


def balance_notices(balance: pd.DataFrame, sample: Sample) -> Iterator[Notice]:
    unequal = (balance["p_value"] * len(balance) < thresholds.FALSE_ALARMS) & (
        balance["after"].abs() > thresholds.IMBALANCE
    )
    if sample.models_attrition:
        unequal &= balance["covariate"] != NO_OUTCOME
    names = list(balance.loc[unequal, "covariate"].unique())
    if not names:
        return
    said = [f"After weighting, the groups that are compared still differ in {listing(names)}."]
    if set(names) - {SIZE, NO_OUTCOME}:
        said.append("The design may leave out something that influenced treatment.")
        if not sample.has_eligibility:
            said.append("If only some units could be treated, say which in sample.eligible.")
    if {SIZE, NO_OUTCOME} & set(names):
        said.append(
            "If treatment changed who was surveyed, the groups may not be comparable, and every "
            "estimator may be biased."
        )
    if SIZE in names and sample.size_is_baseline:
        said.append(
            "The outcome models also see size, and can take the effect for that of size; the arms "
            "design, without types.sizes, hides it from them."
        )
    yield Notice("imbalance", " ".join(said))
