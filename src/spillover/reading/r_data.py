"""R's .rds and .RData files."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import RObject, RObjectType

from spillover.base.errors import InputError
from spillover.reading.binary_formats import choose_table
from spillover.reading.raw import RawTable, Wanted


def _pairs(node: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The tags and values of one of R's linked lists."""
    while node is not None and node.info.type == RObjectType.LIST:
        yield node.tag, node.value[0]
        node = node.value[1]


class _File:
    """Converts only the wanted columns, so that nothing else in the file can stop it being read."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.parsed = rdata.parser.parse_file(path)
        default = self.parsed.extra.encoding or "utf-8"
        self._converter = rdata.conversion.SimpleConverter(default_encoding=encoding or default)

    def convert(self, node: RObject) -> Any:
        return self._converter.convert(node)

    def attributes(self, node: RObject) -> dict[str, RObject]:
        return {str(self.convert(tag)): value for tag, value in _pairs(node.attributes)}

    def bare(self, node: RObject | None) -> pd.Series:
        """A vector's values, without its attributes."""
        if node is None:
            return pd.Series([])
        values = self.convert(
            replace(node, attributes=None, info=replace(node.info, attributes=False, object=False))
        )
        return pd.Series(values.tolist(), dtype=float if values.dtype.kind == "f" else object)

    def classes(self, node: RObject) -> set[str]:
        return set(self.bare(self.attributes(node).get("class")))

    def column(self, node: RObject) -> tuple[pd.Series, dict[object, str]]:
        """The values, and their labels if `haven` gave them any."""
        values, attributes, classes = self.bare(node), self.attributes(node), self.classes(node)
        if "factor" in classes:
            levels = dict(enumerate(self.bare(attributes["levels"]), start=1))
            return values.map(levels).astype("category"), {}
        if classes & {"Date", "POSIXct"}:
            return pd.to_datetime(values.astype(float), unit="D" if "Date" in classes else "s"), {}
        if "integer64" in classes:
            whole = np.ascontiguousarray(node.value, dtype=np.float64).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)), {}
        values = values.mask(values.isin(self.bare(attributes.get("na_values"))))
        if "na_range" in attributes:
            values = values.mask(values.between(*self.bare(attributes["na_range"])))
        if "labels" not in attributes:
            return values, {}
        names = self.bare(self.attributes(attributes["labels"]).get("names"))
        pairs = zip(self.bare(attributes["labels"]), names, strict=False)
        return values, {code: name for code, name in pairs if pd.notna(code)}


def read_r(path: Path, wanted: Wanted, table: str | None, encoding: str | None) -> RawTable:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            file = _File(path, encoding)
        except Exception:  # The parser knows data, but not every object that R can save.
            raise InputError(
                "cannot be read as an R data file. If it also holds models or functions, save the "
                "data frame alone, with saveRDS()."
            ) from None
        top = file.parsed.object
        objects = {str(file.convert(tag)): node for tag, node in _pairs(top)} or {path.stem: top}
        frames = [name for name, node in objects.items() if "data.frame" in file.classes(node)]
        frame = objects[choose_table(frames, table, "data frame")]
        attributes = file.attributes(frame)
        names = [str(name) for name in file.bare(attributes["names"])]
        # R stores default row names as (NA, -count).
        row_names = file.bare(attributes["row.names"])
        count = (
            abs(row_names[1]) if len(row_names) == 2 and pd.isna(row_names[0]) else len(row_names)
        )
        rows, columns, labels = pd.RangeIndex(1, count + 1), {}, {}
        for position, (name, node) in enumerate(zip(names, frame.value, strict=True)):
            # A matrix or a list is not one value for each unit; it reads as an empty column.
            if wanted(name):
                plain = node.info.type != RObjectType.VEC and len(node.value) == count
                values, labels[name] = (
                    file.column(node) if plain else (pd.Series([np.nan] * count), {})
                )
                columns[position] = values.set_axis(rows)
    return RawTable(names, columns, rows, labels)
