"""What a format's reader hands over."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from spillover.base.errors import Notice

Wanted = Callable[[str], bool]


@dataclass(frozen=True)
class RawTable:
    """The wanted columns as the file stores them.

    `names` lists every column of the file, `columns` holds the wanted ones by position, and `rows`
    numbers the rows as a person would count them in that file.
    """

    names: list[str]
    columns: dict[int, pd.Series]
    rows: pd.Index
    labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)
    empty_rows: int = 0
    decimal_marks: frozenset[str] = frozenset(".")
    notices: tuple[Notice, ...] = ()


def from_frame(
    frame: pd.DataFrame, wanted: Wanted, labels: Mapping[str, Mapping[object, str]] | None = None
) -> RawTable:
    names = [str(name) for name in frame.columns]
    rows = pd.RangeIndex(1, len(frame) + 1)
    columns = {
        position: frame.iloc[:, position].set_axis(rows)
        for position, name in enumerate(names)
        if wanted(name)
    }
    return RawTable(names, columns, rows, labels or {})
