"""Finding the values that a study's key names, in the column's own precision and decimal mark."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats
from spillover.base.names import canonical
from spillover.base.text import TEXT
from spillover.reading.values import numbers

# REDCap exports its checkboxes as Checked and Unchecked.
TRUTH = {"yes": 1.0, "true": 1.0, "checked": 1.0, "no": 0.0, "false": 0.0, "unchecked": 0.0}


def key_number(key: str, decimal: str | None = ".") -> float:
    """A key is written with a point, unless it has a comma. NaN if it is not a number."""
    marks = ",." if "," in key and decimal == "," else ".,"
    found = (numbers.parse_list([key.strip()], mark)[0] for mark in marks)
    return next((float(number) for number in found if not np.isnan(number)), np.nan)


def single_precision_copies(number: float) -> list[float]:
    """A fraction that was once stored in single precision comes out as 99.949997, not 99.95."""
    if number.is_integer() or not abs(number) < 1e30:
        return [number]
    single = float(np.float32(number))
    return [number, *(float(f"{single:.{digits}g}") for digits in range(8, 18))]


class Distinct:
    """A column's distinct `values`. `codes` gives each row's place among them, or -1."""

    def __init__(self, values: pd.Series) -> None:
        self.codes, distinct = pd.factorize(values)
        self.values = pd.Series(distinct)
        self.is_text = isinstance(values.dtype, pd.StringDtype)

    def rows(self, chosen: Bools) -> Bools:
        return np.append(chosen, False)[self.codes]

    @cached_property
    def _readings(self) -> dict[str | None, Floats]:
        """Text as numbers, by the mark that settles those such as 1.234."""
        point, comma = numbers.parse(self.values, "."), numbers.parse(self.values, ",")
        either = np.where(np.isnan(point), comma, point)
        return {
            ".": either,
            ",": np.where(np.isnan(comma), point, comma),
            None: np.where(numbers.is_ambiguous(self.values), np.nan, either),
        }

    @cached_property
    def _folded(self) -> pd.Series:
        words = np.isnan(self._readings["."])
        folded = self.values.str.lower()
        folded[words] = pd.array([canonical(text) for text in self.values[words]], dtype=TEXT)
        return folded

    def spelt(self, key: str) -> Bools:
        if not self.is_text:
            return np.zeros(len(self.values), dtype=bool)
        return (self._folded == canonical(key)).to_numpy(bool)

    def find(self, key: str, decimal: str | None) -> Bools:
        """Those that are spelt like `key`, or are the same number."""
        spelt, number = self.spelt(key), key_number(key, decimal)
        if np.isnan(number):
            return spelt
        if re.fullmatch(r"[-+]?[0-9]{16,}", key) and self.values.dtype.kind != "f":
            # Too long for a float to tell from its neighbours.
            return (self.values.astype(TEXT) == key.lstrip("+")).to_numpy(bool)
        if self.is_text:
            readings = self._readings[decimal]
            # Copied from the file, 1.000 means what it means there.
            return spelt | np.isin(
                readings, readings[spelt] if spelt.any() else single_precision_copies(number)
            )
        values = self.values.to_numpy(np.float64)
        if self.values.dtype == np.float32 and abs(number) < 1e38:
            return values == float(np.float32(number))
        return np.isin(values, single_precision_copies(number))
