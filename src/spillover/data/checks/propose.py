"""The study that a file seems to be, from its columns' names and from how they nest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import chdtr

from spillover.base.arrays import Ints
from spillover.data.checks.detect_trial import Lead
from spillover.data.checks.grouping import is_nested, varies, words
from spillover.data.checks.rounds import (
    SURELY,
    Rounds,
    followed_unit,
    is_rolled_out,
    speaks_of_time,
)
from spillover.reading.values.sketch import Sketch

_ARM = re.compile(
    r"arms?|treat\w*|trt|tx|interven\w*|assign\w*|allocat\w*|condition|vaccin\w*|rand\w*"
)
_CONTROL = re.compile(r"control|placebo|comparison|usual care", re.IGNORECASE)
_BLOCK = re.compile(r"block\w*|pair\w*|strat\w*|triplet|match\w*")
_PLACE = re.compile(
    r"cluster\w*|village|school|area|city|town|clinic|facility|community|site|ward|station"
    r"|hospital|practice|parish|centre|center"
)
# A roll-out's clusters are grouped by when they start.
_SEQUENCE = re.compile(r"seq\w*|steps?|start\w*|order|cohort|batch|crossover|wave|phase|group")
_MOST_ARMS, _FEWEST_CLUSTERS, _MOST_ROUNDS = 10, 6, 60


@dataclass(frozen=True)
class Proposal:
    """With `one_row_each`, the `cluster` is a column that numbers the rows."""

    cluster: str
    arm: str | None = None
    treatment: str | None = None
    strata: str | None = None
    period: str | None = None
    baseline: str | None = None
    unit: str | None = None
    one_row_each: bool = False

    @property
    def rolls_out(self) -> bool:
        return self.arm is None


def _is_named(column: Sketch, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(word) for word in words(column.name))


def _seems_an_arm(column: Sketch) -> bool:
    return _is_named(column, _ARM) or any(map(_CONTROL.search, column.texts.values()))


def likely_strata(columns: Sequence[Sketch], cluster: Ints, arm: Ints) -> str | None:
    """The finest column in which arms are balanced: by its name, or beyond what chance gives."""
    known = (cluster >= 0) & (arm >= 0)
    firsts, found = np.flatnonzero(known)[np.unique(cluster[known], return_index=True)[1]], []
    for column in columns:
        if (
            column.is_measured
            or not column.has_levels(len(firsts) // 2)
            or not is_nested(column.codes, cluster)
        ):
            continue
        table = np.zeros((len(column.levels) + 1, arm.max() + 1))
        np.add.at(table, (column.codes[firsts], arm[firsts]), 1)
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        df = (table.shape[0] - 1) * (table.shape[1] - 1)
        even = df > 2 and chdtr(df, ((table - expected) ** 2 / expected).sum()) < 0.001
        if table.all(axis=1).mean() >= 0.8 and (even or _is_named(column, _BLOCK)):
            found.append((len(table), column.name))
    return max(found)[1] if found else None


def _groups(columns: Sequence[Sketch]) -> list[Sketch]:
    """Those that could be clusters: first by their names, and then the coarsest."""
    found = [
        each
        for each in columns
        if not each.is_measured
        and _FEWEST_CLUSTERS <= len(each.levels) <= len(each.codes) / 2
        and (each.codes >= 0).mean() > 0.9
    ]
    return sorted(
        found, key=lambda c: (not _is_named(c, _PLACE), _is_named(c, _SEQUENCE), len(c.levels))
    )


def _is_constant(column: Sketch, cluster: Sketch) -> bool:
    return 2 * len(column.levels) < len(cluster.levels) and is_nested(column.codes, cluster.codes)


def _rollout(columns: Sequence[Sketch]) -> Proposal | None:
    times = [each for each in columns if each.has_levels(_MOST_ROUNDS) and speaks_of_time(each)]
    binary = sorted(
        (each for each in columns if each.has_levels(2)), key=lambda c: not _seems_an_arm(c)
    )
    for period, treatment, cluster in product(times, binary, _groups(columns)):
        if period not in (treatment, cluster) and _is_staggered(period, cluster, treatment):
            return Proposal(cluster.name, None, treatment.name, period=period.name)
    return None


def _is_staggered(period: Sketch, cluster: Sketch, treatment: Sketch) -> bool:
    """With one start for all, it would be a trial of two arms with a baseline."""
    if not is_rolled_out(period, cluster.codes, treatment.codes, SURELY):
        return False
    cells = pd.DataFrame(
        {"cluster": cluster.codes, "round": period.codes, "treated": treatment.codes}
    )
    distinct = cells[(cells >= 0).all(axis=1)].drop_duplicates()
    rounds = distinct[distinct["treated"] == 1].groupby("cluster").size()
    # In a file with one row for each, any yes/no outcome would pass.
    return rounds.nunique() > 1 and (_seems_an_arm(treatment) or 2 * len(distinct) <= len(cells))


def _whole_clusters(columns: Sequence[Sketch]) -> Proposal | None:
    few = [each for each in columns if each.has_levels(_MOST_ARMS) and not speaks_of_time(each)]
    for named in (True, False):
        for cluster in _groups(columns):
            constant = [each for each in few if _is_constant(each, cluster)]
            inside = [
                each
                for each in few
                if each.has_levels(2) and not is_nested(each.codes, cluster.codes)
            ]
            # With no name to go by, there must be no other column that could be the treatment.
            arms = [each for each in constant if _seems_an_arm(each)] if named else constant
            if arms and (
                named
                or (len(arms) == 1 and len(inside) < 2 and not any(map(_seems_an_arm, inside)))
            ):
                return Proposal(cluster.name, min(arms, key=lambda each: -len(each.levels)).name)
    return None


def _single_rows(columns: Sequence[Sketch]) -> Proposal | None:
    rows = [
        each for each in columns if not each.is_measured and len(each.levels) == len(each.codes)
    ]
    few = [each for each in columns if each.has_levels(_MOST_ARMS)]
    # A row may be a whole village, with its totals.
    rows.sort(key=lambda each: not _is_named(each, _PLACE))
    least = 2 if rows and _is_named(rows[0], _PLACE) else 3
    arms = [each for each in few if _seems_an_arm(each) and len(each.levels) >= least]
    # Small groups are households, where spillover is likely to be the question.
    large = [each for each in _groups(columns) if 10 * len(each.levels) <= len(each.codes)]
    if not arms and len(few) == 1 and few[0].has_levels(2) and len(large) == len(_groups(columns)):
        arms = few
    if not (rows and arms):
        return None
    strata = likely_strata(columns, rows[0].codes, arms[0].codes)
    strata = strata or next((each.name for each in large if _is_named(each, _PLACE)), None)
    return Proposal(rows[0].name, arms[0].name, strata=strata, one_row_each=True)


def propose(columns: Sequence[Sketch], leads: Sequence[Lead]) -> Proposal | None:
    """`leads` are the signs of a trial that treats part of each cluster."""
    named = {each.name: each for each in columns}
    found = _rollout(columns)
    if found is None and leads and leads[0].cluster in named and leads[0].arm in named:
        found = Proposal(leads[0].cluster, leads[0].arm, leads[0].treatment)
    if (
        not (found := found or _whole_clusters(columns) or _single_rows(columns))
        or found.one_row_each
    ):
        return found
    cluster = named[found.cluster].codes
    if found.arm is not None:
        found = replace(found, strata=likely_strata(columns, cluster, named[found.arm].codes))
    times = (
        each for each in columns if each.has_levels(_MOST_ROUNDS) and speaks_of_time(each) == SURELY
    )
    period = named.get(found.period or "") or next(
        (t for t in times if varies(t.codes, cluster).mean() > 0.5), None
    )
    if period is None:
        return found
    first = Rounds(period, None, found.rolls_out).ordered[0]
    begun = (
        found.rolls_out and (named[str(found.treatment)].codes[period.values == first] == 1).any()
    )
    unit = followed_unit(period, list(columns), cluster)
    return replace(
        found, period=period.name, baseline=None if begun else period.text(first), unit=unit
    )
