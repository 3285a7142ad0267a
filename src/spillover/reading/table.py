"""A data file or DataFrame as a set of columns, looked up by forgiving names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from spillover.base.errors import InputError, Notice, listing, plural, suggestion
from spillover.base.names import canonical_name, tidy
from spillover.reading.formats.catalogue import read_file
from spillover.reading.raw import RawTable, Request, from_frame
from spillover.reading.text.decoding import DAMAGED
from spillover.reading.text.delimited import FIXED_WIDTH
from spillover.reading.values import numbers, read_warnings
from spillover.reading.values.codebook import Declared, interpret
from spillover.reading.values.column import Column
from spillover.reading.values.sketch import Sketch, sketch
from spillover.study.settings import Data

Source: TypeAlias = Path | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Table:
    """`names` lists every column of the file. Those that were read are in `columns` by position,
    or in `faults` with why they cannot be used. `skipped` tells of the rows that hold no data.
    `variable_labels` has the file's own description of a column, by the name it was asked for by.
    `sketches` are of the file's columns in general, whichever were asked for.
    """

    source: str
    names: list[str]
    rows: pd.Index
    skipped: str = ""
    columns: Mapping[int, Column] = field(default_factory=dict)
    faults: Mapping[int, str] = field(default_factory=dict)
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
    sketches: Sequence[Sketch] = ()

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for position, name in enumerate(self.names):
            positions[canonical_name(name)].append(position)
        return dict(positions)

    @cached_property
    def _named(self) -> dict[str, Column]:
        """So that several outcomes share what a column has worked out."""
        return {}

    def candidates(self, name: str) -> list[int]:
        """An exact name wins; otherwise case, spaces and underscores are ignored."""
        alike = self._positions.get(canonical_name(name), [])
        return [at for at in alike if tidy(self.names[at]) == tidy(name)] or alike

    def position(self, name: str) -> int | None:
        found = self.candidates(name)
        if len(found) > 1:
            raise InputError(
                f"{self.source}: columns {' and '.join(str(at + 1) for at in found)} are both "
                f"called '{name}'. Rename one of them."
            )
        return found[0] if found else None

    def was_read(self, name: str) -> bool:
        """Whether reading the file again for this column would add nothing."""
        return all(at in self.columns or at in self.faults for at in self.candidates(name))

    def column(self, name: str, key: str) -> Column:
        """The column that the study's `key` calls `name`."""
        position = self.position(name)
        if position is None:
            raise InputError(
                f"{self.source}: there is no column '{name}' (named in {key}). {self._advice(name)}"
            )
        if position in self.faults:
            raise InputError(f"{self.source}: {self.faults[position]}")
        if position not in self.columns:
            raise LookupError(f"'{name}' was not read: list {key} in study/columns.py")
        if name not in self._named:
            self._named[name] = replace(self.columns[position], name=name)
        return self._named[name]

    def numbered(self, name: str) -> list[str]:
        """Columns such as age_1 and age_2, which hold one question for several people."""
        stem = re.sub(r"[\W\d_]+", "", name.casefold())
        alike = [
            known
            for known in self.names
            if re.search(r"\d", known) and re.sub(r"[\W\d_]+", "", known.casefold()) == stem
        ]
        return alike if stem and len(alike) > 1 else []

    def _advice(self, name: str) -> str:
        known = [tidy(known) for known in self.names if known.strip()]
        if known and not np.isnan(numbers.parse_list(known, ".")).any():
            return f"The file seems to have no header: its first row is numbers. {FIXED_WIDTH}"
        if len(known) == 1:
            return (
                f"The file reads as one column, '{known[0][:60]}'. If some character separates "
                f"its fields, set data.delimiter. {FIXED_WIDTH}"
            )
        advice = suggestion(name, known)
        if not re.search(r"\d", name) and (alike := self.numbered(name)):
            advice += (
                f" If {listing(alike, 3)} are a cluster's members side by side, reshape the file "
                "from wide to long, with one row for each."
            )
        if any("\ufffd" in each for each in known):
            advice += " Some names are not UTF-8 text: set data.encoding."
        return advice


def read_table(
    source: Source,
    data: Data,
    columns: Iterable[str] | int | None = None,
    sketched: int = 0,
    only_file: bool = True,
) -> Table:
    """Read the named `columns`, or that many from the left, or all, from a file or DataFrame.

    Unless it is the study's `only_file`, a missing code may be meant for another.
    """
    expected = (*data.cluster, data.treatment, data.first_outcome, *data.unit_covariates)
    request = Request(
        columns if columns is None or isinstance(columns, int) else list(columns),
        [name for name in expected if name],
        *(data.encoding, data.delimiter, data.header_row, data.first_row, data.table, sketched),
    )
    if isinstance(source, pd.DataFrame):
        name, raw = "the DataFrame", from_frame(source, request)
    else:
        name, raw = source.name, _read_file(source, request)
    if len(raw.rows) == 0:
        raise InputError(f"{name}: there are no rows of data; the table is empty below its header.")
    counts = {"heading row": raw.heading_rows, "empty row": raw.empty_rows}
    skipped = " and ".join(plural(count, kind) for kind, count in counts.items() if count)
    table = Table(name, raw.names, raw.rows, skipped and f"{skipped} skipped")
    decimal_of = partial(_decimal, data.decimal, raw.decimal_marks)
    named = {at: raw.columns[at] for at in request.named_positions(raw.names) if at in raw.columns}
    read = {
        at: interpret(
            tidy(raw.names[at]),
            name,
            column,
            Declared.of(data, lambda named, at=at: at in table.candidates(named)),  # type: ignore[misc]
            decimal_of,
        )
        for at, column in named.items()
        if column.fault is None
    }
    notices = [*raw.notices, *read_warnings.about_columns(list(read.values()), data, raw.typed)]
    if only_file:
        notices += read_warnings.about_unused_codes(list(read.values()), data)
    return replace(
        table,
        columns={at: each.column for at, each in read.items()},
        faults={at: column.fault for at, column in named.items() if column.fault},
        variable_labels=_variable_labels(table, raw, request),
        notices=notices,
        sketches=list(_sketches(table, raw, request)),
    )


def _read_file(path: Path, request: Request) -> RawTable:
    """Columns that the study does not name must not be what gets a file refused."""
    if request.sketched:
        with suppress(InputError):
            return read_file(path, request)
    return read_file(path, replace(request, sketched=0))


def _sketches(table: Table, raw: RawTable, request: Request) -> Iterator[Sketch]:
    for at in request.sketched_positions(raw.names):
        name, column = tidy(raw.names[at]), raw.columns.get(at)
        if column is not None and column.fault is None and len(table.candidates(name)) == 1:
            # A cell may hold a list, which cannot be compared with others.
            with suppress(TypeError, ValueError, NotImplementedError):
                yield sketch(name, column)


def _variable_labels(table: Table, raw: RawTable, request: Request) -> dict[str, str]:
    asked = request.columns if isinstance(request.columns, Sequence) else table.names
    return {
        name: label
        for name in dict.fromkeys(asked)
        for at in table.candidates(name)
        if at in raw.columns
        and (label := tidy(raw.columns[at].variable_label))
        and DAMAGED not in label
    }


def _decimal(given: str | None, in_file: frozenset[str], values: pd.Series) -> str | None:
    """The column's decimal mark by its own evidence, else the file's; None if unknown."""
    if given or not isinstance(values.dtype, pd.StringDtype):
        return given or "."
    own = numbers.decimal_marks(values.iloc[:1000])
    if not own and len(values) > 1000:
        own = numbers.decimal_marks(values)
    if own:
        return "." if "." in own else ","
    if len(in_file) != 1:
        return None
    (mark,) = in_file
    # 1.234 in a file of decimal commas may be a stray decimal point, not a thousand.
    other = values[numbers.is_ambiguous(values)].str.contains(mark, regex=False)
    return mark if other.all() else None
