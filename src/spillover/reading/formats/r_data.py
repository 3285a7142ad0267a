"""R's .rds and .RData files."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType

from spillover.base import limits
from spillover.base.errors import InputError
from spillover.reading.allowance import Allowance, PastLimit, require_columns
from spillover.reading.formats import r_parser
from spillover.reading.formats.r_shorthands import expanded, length
from spillover.reading.raw import RawColumn, RawTable, Request
from spillover.reading.text import decoding, header

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
# Plain numbers, since a test of an enum's flag would be most of the cost of a text.
_LATIN1, _UTF8 = int(CharFlags.LATIN1), int(CharFlags.UTF8)


class _File:
    """Converts only the wanted columns, so that nothing else in the file can stop it being read."""

    def __init__(self, data: bytes, encoding: str | None, allowance: Allowance) -> None:
        self.parsed = r_parser.parse(data, allowance)
        self._allowance, self._converted = allowance, 0
        # A name is stored once, however many objects refer to it.
        self._names: dict[int, str] = {}
        with suppress(InputError):
            native = decoding.codec(self.parsed.extra.encoding or "utf-8")
            encoding = encoding or (None if native in ("utf-8", "ascii") else native)
        self.decoder = decoding.Redecoder(encoding, utf8_first=False)

    def text(self, node: RObject) -> str | None:
        if node.value is None:
            return None
        if node.info.gp & _LATIN1:
            # R reads what is marked as Latin-1 as Windows-1252.
            return node.value.decode("cp1252", errors="replace")
        if node.info.gp & _UTF8:
            with suppress(UnicodeDecodeError):
                return node.value.decode()
        return self.decoder(node.value)

    def named(self, node: RObject | None) -> Iterator[tuple[str, RObject]]:
        """The tags and values of one of R's linked lists."""
        while node is not None and node.info.type == RObjectType.LIST:
            if node.tag is not None:
                name = node.tag.referenced_object or node.tag
                if id(name) not in self._names:
                    self._names[id(name)] = str(self.text(name.value))
                yield self._names[id(name)], node.value[0]
            node = node.value[1]

    def attributes(self, node: RObject) -> dict[str, RObject]:
        return dict(self.named(node.attributes))

    def bare(self, node: RObject | None) -> pd.Series:
        """A vector's values, without its attributes."""
        if node is None or node.info.type not in _VECTORS:
            return pd.Series([], dtype=object)
        values = self.values(node)
        if node.info.type == RObjectType.STR:
            distinct = {id(each): each for each in values}
            texts = {key: self.text(each) for key, each in distinct.items()}
            return pd.Series([texts[id(each)] for each in values], dtype=object)
        if node.info.type == RObjectType.REAL:
            return pd.Series(values, dtype=float)
        return pd.Series(values.tolist(), dtype=object)

    def values(self, node: RObject) -> Any:
        """An attribute may be as long as a column, so each is counted too."""
        self._converted += length(node)
        self._allowance.require_rows(length(node))
        self._allowance.require(self._converted, 2 * limits.VALUES, "values and attributes or more")
        return expanded(node)

    def count_rows(self, frame: RObject) -> int:
        names = self.attributes(frame).get("row.names")
        if names is None or names.info.type not in _VECTORS:
            return 0
        # R stores default row names as (NA, -count).
        if length(names) == 2 and pd.isna((pair := self.bare(names))[0]):
            return abs(int(pair[1]))
        return length(names)

    def attribute(self, node: RObject, name: str) -> list[Any]:
        return list(self.bare(self.attributes(node).get(name)))

    def variable_label(self, frame: RObject, position: int) -> str:
        """`haven` and `Hmisc` keep it on the column, and `foreign` on the data frame."""
        own = self.attributes(frame.value[position]).get("label")
        places = [(own, 0, 1)] + [
            (self.attributes(frame).get(name), position, len(frame.value))
            for name in ("var.labels", "variable.labels")
        ]
        for node, at, count in places:
            if node is not None and node.info.type == RObjectType.STR and length(node) == count:
                return self.text(expanded(node)[at]) or ""
        return ""

    def column(self, node: RObject) -> RawColumn:
        """The values, and their labels if `haven` gave them any."""
        values, classes = self.bare(node), set(self.attribute(node, "class"))
        if "factor" in classes:
            # By codes, so that no row gets its own copy of a level.
            places, levels = pd.factorize(self.bare(self.attributes(node).get("levels")))
            codes = values.map(dict(enumerate(places, start=1))).fillna(-1).astype(int)
            return RawColumn(pd.Series(pd.Categorical.from_codes(codes, levels)))
        if classes & {"Date", "POSIXct"}:
            times = values.astype(float)
            try:
                return RawColumn(pd.to_datetime(times, unit="D" if "Date" in classes else "s"))
            except (OverflowError, ValueError, FloatingPointError):
                return RawColumn(times, counts_time="times")
        if "integer64" in classes:
            whole = np.ascontiguousarray(expanded(node), dtype=np.float64).view(np.int64)
            absent = whole == np.iinfo(np.int64).min
            return RawColumn(pd.Series(pd.arrays.IntegerArray(whole, absent)))
        ranges = [(code, code) for code in self.attribute(node, "na_values")]
        values = values.mask(values.isin([code for code, _ in ranges]))
        if span := self.attribute(node, "na_range"):
            values = values.mask(values.between(*span))
            ranges.append((span[0], span[1]))
        labels = self.attributes(node).get("labels")
        names = self.attribute(labels, "names") if labels else []
        pairs = zip(self.bare(labels), names, strict=False)
        return RawColumn(values, {code: name for code, name in pairs if pd.notna(code)}, ranges)


def read_r(source: IO[bytes], request: Request) -> RawTable:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            file = _File(source.read(), request.encoding, request.allowance)
        except (MemoryError, PastLimit):
            raise
        except Exception:  # The parser has no error of its own for a damaged file.
            raise InputError(
                "cannot be read as an R data file. If it opens in R, save the data frame alone, "
                "with saveRDS()."
            ) from None
    top = file.parsed.object
    objects = dict(file.named(top)) or {request.table or "": top}
    frames = {
        name: [str(column) for column in file.attribute(node, "names")]
        for name, node in objects.items()
        if "data.frame" in file.attribute(node, "class")
    }
    scores = {name: header.matches(names, request.expected) for name, names in frames.items()}
    chosen = request.choose(scores, "data frame")
    frame, names = objects[chosen], frames[chosen]
    count, positions = file.count_rows(frame), request.positions(names)
    require_columns(len(names))
    request.allowance.require_rows(count, len(positions))
    rows, columns = pd.RangeIndex(1, count + 1), {}
    for position in positions:
        node, failures, where = frame.value[position], file.decoder.failures, names[position]
        if node.info.type in _VECTORS and length(node) == count:
            column = file.column(node)
        else:
            fault = f"column '{where}' is a list or matrix. It needs one plain value for each row."
            column = RawColumn(pd.Series(np.full(count, np.nan)), fault=fault)
        if file.decoder.failures > failures:
            fault = decoding.undecodable(f"column '{where}'", request.encoding)
            column = replace(column, fault=fault)
        label = file.variable_label(frame, position)
        columns[position] = replace(
            column, values=column.values.set_axis(rows), variable_label=label
        )
    notices = (decoding.guessed("its names and text"),) if file.decoder.guesses else ()
    return RawTable(names, columns, rows, notices=notices)
