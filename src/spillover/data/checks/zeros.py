"""An outcome that reads 0 where nobody was asked, as an empty form's checkboxes do."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.arrays import Bools
from spillover.base.errors import Notice, plural
from spillover.base.names import in_expression
from spillover.data.table.records import Records
from spillover.reading.values.sketch import Sketch

# REDCap writes nets___1, and ODK nets/1.
_CHECKBOX = re.compile(r"(.+?)(?:___|/|\s*\(choice=).+|(.+?)[_.]\d+")
_FOLLOW_UP = re.compile(
    r"complet|found|interviewed|surveyed|attrit|lost|ltfu|responded|tracked|followed|seen|reached",
    re.IGNORECASE,
)


def _unasked(column: Sketch, is_checkbox: bool) -> Iterator[tuple[Bools, str]]:
    """Rows that may not have been asked, and the condition that picks the others."""
    if _FOLLOW_UP.search(column.name) and column.has_levels(3):
        for value in column.levels:
            yield column.values == value, column.compared("!=", value)
    if is_checkbox:
        yield np.isnan(column.values), f"{in_expression(column.name)} is not missing"


def _is_checkbox(name: str, columns: list[Sketch]) -> bool:
    def stem(text: str) -> str | None:
        found = _CHECKBOX.fullmatch(text)
        return found and (found[1] or found[2])

    if not (own := stem(name)):
        return False
    return "___" in name or sum(stem(c.name) == own and c.has_levels(2) for c in columns) > 1


def about_zeros(outcome: pd.Series, name: str, records: Records) -> Iterator[Notice]:
    """`outcome` is the column `name` as numbers, indexed by file row."""
    known = outcome.dropna()
    zero = known.to_numpy() == 0
    if not zero.any():
        return
    columns = records.sketches(known.index)
    is_checkbox = any(_is_checkbox(each, columns) for each in [name, *records.sources(name)])
    for column in sorted(columns, key=lambda each: not _FOLLOW_UP.search(each.name)):
        for rows, asked in _unasked(column, is_checkbox):
            if not rows.any() or 2 * rows.sum() > len(rows) or not zero[rows].all():
                continue
            # Where no other row is 0, the column is just the outcome in other words.
            usual = zero[~rows].mean()
            if (
                usual > 0 or len(known.unique()) > 2
            ) and usual ** rows.sum() < thresholds.FALSE_ALARMS / len(columns):
                yield Notice(
                    "zeros_for_lost",
                    f"The outcome '{name}' is 0 in all {plural(int(rows.sum()), 'row')} that fail "
                    f"'{asked}'. If those were never asked, as with an empty form's checkboxes, "
                    "they are wrongly counted as 'no'. Leave their cells blank, or name an outcome "
                    f'from sample.derive: {{asked: "{in_expression(name)} / ({asked})"}}, which '
                    "is unknown for them.",
                )
                return
