"""Recognising a trial in a file: a column, constant in clusters, that explains who is treated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.names import tidy
from spillover.reading.table import Table
from spillover.reading.values.column import Column

_MOST_ARMS, _FEWEST_CLUSTERS = 10, 8
# Enough to rule out most pairs of columns at once, and to judge the rest.
_FIRST_ROWS, _MOST_ROWS = 500, 100_000


class Lead(NamedTuple):
    """`explained` is the share of the variance in clusters' shares treated."""

    explained: float
    arm: str
    cluster: str = ""
    treatment: str = ""


def coded_columns(table: Table, rows: pd.Index) -> dict[str, Ints]:
    """Each column's values numbered from 0, with -1 where missing."""
    return {
        tidy(table.names[at]): pd.factorize(column.values.loc[rows])[0]
        for at, column in table.columns.items()
        if tidy(table.names[at])
    }


def _of_clusters(codes: Ints, cluster: Ints) -> Ints | None:
    """Each cluster's value, if it has just one."""
    known = codes >= 0
    values = np.full(cluster.max() + 1, -1)
    values[cluster[known]] = codes[known]
    return values if np.array_equal(values[cluster[known]], codes[known]) else None


def _explained(arm: Ints, treated: Floats, sizes: Floats) -> float:
    """0 unless the shares differ by more than a coin's would, and between the arms."""
    kept = (arm >= 0) & (sizes > 0)
    arm, treated, sizes = pd.factorize(arm[kept])[0], treated[kept], sizes[kept]
    count, arms = len(arm), len(np.unique(arm))
    if arms < 2 or count < max(2 * arms, _FEWEST_CLUSTERS) or np.ptp(treated / sizes) == 0:
        return 0.0
    shares, rate = treated / sizes, treated.sum() / sizes.sum()
    dispersion = sizes @ (shares - rate) ** 2 / (rate * (1 - rate))
    within = np.var(shares - (np.bincount(arm, shares) / np.bincount(arm))[arm]) / np.var(shares)
    ratio = (1 - within) / (arms - 1) / max(within / (count - arms), 1e-300)
    chances = chdtrc(count - 1, dispersion), fdtrc(arms - 1, count - arms, ratio)
    # Exact shares, as with one of each household, need not be spread out at all.
    exact = within < 1e-12 and arms <= sizes.mean()
    clear = chances[1] < thresholds.FALSE_ALARMS and (chances[0] < thresholds.FALSE_ALARMS or exact)
    return float(1 - within * (count - 1) / (count - arms)) if clear else 0.0


def arm_columns(
    columns: Mapping[str, Ints], cluster: Ints, treatments: Mapping[str, Floats]
) -> list[Lead]:
    """The likely arms, best first. `treatments` are 1, 0, or NaN for those who do not count."""
    arms = {}
    for name, codes in columns.items():
        few = 1 <= codes.max() < _MOST_ARMS
        first = few and _of_clusters(codes[:_FIRST_ROWS], cluster[:_FIRST_ROWS]) is not None
        if first and (values := _of_clusters(codes, cluster)) is not None:
            arms[name] = values
    leads = []
    for name, treated in treatments.items() if arms else ():
        counts = [np.bincount(cluster, part) for part in (treated == 1, ~np.isnan(treated))]
        leads += [Lead(_explained(arms[arm], *counts), arm, treatment=name) for arm in arms]
    leads = [lead for lead in leads if lead.explained >= thresholds.EXPLAINED_BY_ARMS]
    return sorted(leads, key=lambda lead: (-round(lead.explained, 9), lead.arm != lead.treatment))


def likely_trials(table: Table) -> list[Lead]:
    """The same when nothing is named yet: any column may be the cluster, or the treatment."""
    columns = coded_columns(table, table.rows[:_MOST_ROWS])
    binary = {n: np.where(c < 0, np.nan, c) for n, c in columns.items() if c.max() == 1}
    leads = []
    measured = {tidy(column.name) for column in table.columns.values() if _is_measured(column)}
    for name, cluster in columns.items():
        several = _FEWEST_CLUSTERS <= cluster.max() + 1 <= len(cluster) / 2
        if several and name not in measured and cluster.min() >= 0:
            found = arm_columns(columns, cluster, binary)
            mixed = {
                each: _of_clusters(columns[each], cluster) is None
                for each in {lead.treatment for lead in found}
            }
            # Any yes/no column of the clusters explains itself, so that says nothing.
            leads += [lead._replace(cluster=name) for lead in found if mixed[lead.treatment]]
    return sorted(leads, key=lambda lead: -round(lead.explained, 9))


def _is_measured(column: Column) -> bool:
    """Identifiers have no fractions, and no minus sign."""
    first = column.values.iloc[:_FIRST_ROWS].dropna()
    if column.is_text:
        return bool(first.str.fullmatch(r"-\d+|-?\d*[.,]\d+").mean() > 0.1)
    return bool(((first % 1 != 0) | (first < 0)).any())
