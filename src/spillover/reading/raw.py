"""What a format's reader is asked for, and what it hands over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spillover.base.errors import InputError, Notice, listing, suggestion
from spillover.base.names import canonical, canonical_name
from spillover.reading.allowance import Allowance


@dataclass(frozen=True)
class Request:
    """`columns` are the names to read, or how many to read from the left, or None for all.

    `expected` names tell the header from a title, and the data from a sheet of notes. `sketched` is
    how many columns to read as well, from both ends. `allowance` is how far the file may expand.
    The rest are the study's keys of the same names.
    """

    columns: Sequence[str] | int | None = None
    expected: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    table: str | None = None
    sketched: int = 0
    allowance: Allowance = field(default_factory=Allowance)

    def positions(self, names: Sequence[str]) -> list[int]:
        """Where the columns to read stand among a file's `names`."""
        return sorted({*self.named_positions(names), *self.sketched_positions(names)})

    def sketched_positions(self, names: Sequence[str]) -> list[int]:
        headed = [position for position, name in enumerate(names) if name.strip()]
        last = self.sketched // 4
        first = self.sketched - last
        return headed[:first] + headed[first:][::-1][:last][::-1]

    def named_positions(self, names: Sequence[str]) -> list[int]:
        headed = [position for position, name in enumerate(names) if name.strip()]
        if self.columns is None or isinstance(self.columns, int):
            return headed[: self.columns]
        wanted = set(map(canonical_name, self.columns))
        return [position for position in headed if canonical_name(names[position]) in wanted]

    def choose(self, scores: Mapping[str, int], kind: str) -> str:
        """The sheet, data frame or file that `table` names, or else the one that scores best."""
        if self.table is not None:
            for name in scores:
                if canonical(name) == canonical(self.table):
                    return name
            raise InputError(
                f"data.table: no {kind} '{self.table}'. {suggestion(self.table, scores)}"
            )
        if not scores:
            raise InputError(f"the file is empty, or holds no {kind}.")
        top = max(scores.values())
        best = [name for name, score in scores.items() if score == top]
        if len(best) > 1:
            raise InputError(
                f"more than one {kind} could be the data ({listing(best)}). Name one in "
                "data.table (for init, with --table)."
            )
        return best[0]


@dataclass(frozen=True)
class RawColumn:
    """Values as the file stores them, indexed by row.

    `missing_ranges` are codes that the file declares missing, and the reader has removed. `fault`
    says why the column cannot be used. `counts_time` is for dates that were left as numbers: it is
    months or quarters since 1960, or else times.
    `labels` name its values, and `variable_label` the column itself.
    """

    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing_ranges: Sequence[tuple[Any, Any]] = ()
    fault: str | None = None
    counts_time: str = ""
    variable_label: str = ""


@dataclass(frozen=True)
class RawTable:
    """`names` lists every column of the file, and `columns` holds the wanted ones by position.

    `rows` numbers the rows as a person would count them in that file. `typed` says that the format
    has a missing value of its own, and needs no word for one.
    """

    names: list[str]
    columns: dict[int, RawColumn]
    rows: pd.Index
    empty_rows: int = 0
    heading_rows: int = 0
    decimal_marks: frozenset[str] = frozenset(".")
    typed: bool = True
    notices: tuple[Notice, ...] = ()


def from_frame(frame: pd.DataFrame, request: Request) -> RawTable:
    indexed = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(indexed) if indexed else frame
    names = [str(name) for name in frame.columns]
    rows = pd.RangeIndex(1, len(frame) + 1)
    columns = {at: RawColumn(frame.iloc[:, at].set_axis(rows)) for at in request.positions(names)}
    return RawTable(names, columns, rows)
