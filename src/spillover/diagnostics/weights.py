"""The weights at each policy, and whether they balance the covariates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spillover.base.arrays import Bools, Floats
from spillover.effects.overlap import Weighting
from spillover.effects.terms import row_keys

ARMS = ("untreated", "treated")


def overlap_table(weighting: Weighting, identified: Bools) -> pd.DataFrame:
    """For each population, arm and policy: the effective clusters, mean weight and top share."""
    question, tables = weighting.question, []
    for population, overlap in weighting.overlap.items():
        terms = weighting.terms[population.subgroup]
        largest, total = (np.zeros((2, len(question.labels) + 1)) for _ in range(2))
        for cell, loadings, part in zip(question.cells, question.loadings, terms, strict=True):
            if population.type in (None, cell.type):
                # Equal rows are common, and only distinct ones can hold the maximum.
                totals = part.rows[:, part.block(1)]
                distinct = totals[np.unique(row_keys(totals), return_index=True)[1]]
                for chunk in np.array_split(distinct, 1 + len(distinct) * largest.size // 2**22):
                    largest = np.maximum(largest, (loadings[:2] @ chunk.T).max(axis=2))
                total += loadings[:2] @ part.sums[part.block(1)]
        share = np.divide(largest, total, out=np.zeros_like(total), where=total > 0)
        for arm, name in enumerate(ARMS):
            table = question.labels.assign(
                effective_clusters=overlap.effective_clusters[arm, 1:],
                mean_weight=overlap.mean_weight[arm, 1:],
                largest_weight_share=share[arm, 1:],
                supported=overlap.supported_means[arm, 1:],
            )
            table.insert(0, "population", population.label)
            table.insert(1, "arm", name)
            tables.append(table[identified[arm, 1:]])
    return pd.concat(tables, ignore_index=True)


def reference_totals(weighting: Weighting, values: Floats, means: Floats) -> Floats:
    """(clusters, rows of `means`) Weighted sums of `values` (units,) under the reference policy.

    Each row of `means` (rows, 4) combines a policy's four means.
    """
    question = weighting.question
    weighted = question.unit_weights[None] * values
    totals = np.empty((question.patterns.sample.clusters, len(means)))
    for cell, weights, loadings in zip(
        question.cells, question.weights, question.loadings, strict=True
    ):
        sums = weights.weighted(weighted[cell.members], weighting.log_chance[cell.members])
        totals[cell.clusters] = sums @ (means @ loadings[:, 0]).T
    return totals


def _balanced_columns(covariates: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """Squares are included: a logistic model balances the means even when it is wrong."""
    for label, column in covariates.items():
        role, _, name = str(label).partition(":")
        names = {"peers": f"peers' mean {name}", "size": "cluster size"}
        yield names.get(role, name), column.to_numpy()
        if role not in names and column.nunique() > 2:
            yield f"{name}, squared", ((column - column.mean()) ** 2).to_numpy()


def balance_table(weighting: Weighting, covariates: pd.DataFrame) -> pd.DataFrame:
    """Treated less untreated means, in standard deviations, before and after weighting."""
    sample = weighting.question.patterns.sample
    arms, rows = np.eye(4)[:2], []
    for name, values in _balanced_columns(covariates):
        known = ~np.isnan(values) & sample.observed
        treated = sample.treatment == 1
        if not (known & treated).any() or not (known & ~treated).any():
            continue
        spread = values[known].std()
        if spread <= 1e-13 * np.abs(values[known]).max():
            continue
        values = np.where(known, (values - values[known].mean()) / spread, 0.0)
        sums, weights = (reference_totals(weighting, v, arms) for v in (values, known * 1.0))
        if not np.all(weights.sum(axis=0) > 0):
            continue
        means = sums.sum(axis=0) / weights.sum(axis=0)
        shares = weights / weights.sum(axis=0)
        # A rare category with no treated unit looks certain; it has at least the pooled spread.
        members = np.column_stack([sample.total(known & (treated == arm)) for arm in (0, 1)])
        least = np.sqrt(np.sum(shares**2 / np.maximum(members, 1)))
        error = max(np.linalg.norm((sums / weights.sum(axis=0) - means * shares) @ [-1, 1]), least)
        after = means[1] - means[0]
        rows.append(
            {
                "covariate": name,
                "before": values[known & treated].mean() - values[known & ~treated].mean(),
                "after": after,
                "p_value": 2 * ndtr(-abs(after) / error),
            }
        )
    return pd.DataFrame(rows, columns=["covariate", "before", "after", "p_value"])
