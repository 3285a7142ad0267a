"""Rows that are in the file twice, and identifiers that are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from spillover.base import thresholds
from spillover.base.arrays import Bools, Ints
from spillover.base.errors import Notice, listing, plural
from spillover.data.checks.grouping import combined, count, is_nested, pairs
from spillover.data.checks.rounds import find_rounds
from spillover.data.table.records import Records
from spillover.reading.values.sketch import Sketch

# Members of a cluster are taken to agree by chance up to this many times as often as strangers.
_RESEMBLANCE = 5


def _copies(columns: list[Sketch], cluster: Ints) -> tuple[Ints, Bools]:
    """The rows that have a twin, and which of them come after theirs."""
    rows, codes = np.arange(len(cluster)), cluster
    # Columns of many values rule out most rows at once.
    for column in sorted(columns, key=lambda each: each.has_levels(100)):
        codes = combined(codes, pd.factorize(column.values[rows])[0])
        twinned = np.bincount(codes)[codes] > 1
        rows, codes = rows[twinned], codes[twinned]
        if not len(rows):
            break
    return rows, pd.Index(codes).duplicated()


def _beyond_chance(columns: list[Sketch], cluster: Ints, later: Ints) -> bool:
    """With few columns of few values, different people often have the same row."""
    once = np.ones(len(cluster), dtype=bool)
    once[later] = False
    varying = [each.codes for each in columns if not is_nested(each.codes, cluster)]
    if not varying:
        return False
    if once.sum() >= 20 and any(count(codes[once]) == once.sum() for codes in varying):
        return True
    alike, within, rows = combined(*varying), pairs(cluster), len(cluster)
    across = pairs(alike) - pairs(combined(cluster, alike))
    agreement = (across + 1) / max(rows * (rows - 1) / 2 - within, 1)
    near_misses = min(pairs(combined(cluster[once], codes[once])) for codes in varying)
    unlikely = pdtrc(len(later) - 1, _RESEMBLANCE * agreement * within) < thresholds.FALSE_ALARMS
    return bool(unlikely and 2 * near_misses < len(later))


def about_repeated_rows(records: Records, rows: pd.Index, cluster: Ints) -> Iterator[Notice]:
    columns = records.sketches(rows)
    # R and pandas number the rows that they export, and so tell even copies apart.
    columns = [each for each in columns if not each.name.lower().startswith("unnamed: ")]
    twinned, later = _copies(columns, cluster)
    if columns and later.any() and _beyond_chance(columns, cluster, twinned[later]):
        yield Notice(
            "repeated_rows",
            f"The file has repeated rows: {plural(int(later.sum()), 'row')} copy an earlier one "
            f"in every column (row {listing(rows[twinned[later]], 3)}), as when two exports "
            "overlap. Those units count twice, and are their own peers. Remove the copies from the "
            "file.",
        )


def why_units_repeat(records: Records, identifiers: pd.Series, cluster: Ints) -> str:
    """Why `data.unit` gives several rows one identifier, and what to do."""
    data, rows, unit = records.data, identifiers.index, pd.factorize(identifiers)[0]
    repeats = len(rows) - count(unit)
    if _copies(records.sketches(rows), unit)[1].sum() == repeats:
        return f"{plural(repeats, 'row')} copy an earlier one. Remove the repeated rows."
    if count(combined(cluster, unit)) == len(rows) and 2 * repeats > cluster.max():
        columns = ", ".join(dict.fromkeys([*data.cluster, *data.unit_columns]))
        return f"The identifiers start again in each cluster. Set data.unit: [{columns}]."
    if rounds := find_rounds(records, rows, cluster):
        return f"The file has several rounds, in {rounds.listed}. Choose one: {rounds.choice()}."
    return (
        f"{plural(int(identifiers.duplicated(keep=False).sum()), 'row')} share one. Correct them, "
        "or list in data.unit all the columns that together identify a unit."
    )
