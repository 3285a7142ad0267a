"""A rough view of a column, named by the study or not, in which checks look for what it missed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.names import in_expression, tidy
from spillover.reading.raw import RawColumn
from spillover.reading.values import numbers
from spillover.reading.values.codebook import Declared, interpret

# Text is kept only for a column of categories, so that no names or addresses are stored.
_MOST_TEXTS = 100
# Enough to rule out most columns at once.
_FIRST_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Sketch:
    """`values` (rows,) holds the column's numbers, or else numbers its texts; NaN where missing.

    `texts` has the words that a value stands for. It does not depend on the study's keys.
    """

    name: str
    values: Floats
    is_numeric: bool = True
    texts: Mapping[float, str] = field(default_factory=dict)

    def __getitem__(self, places: Ints | Bools) -> "Sketch":
        return replace(self, values=self.values[places])

    @cached_property
    def _factorised(self) -> tuple[Ints, Floats]:
        codes, levels = pd.factorize(self.values, sort=True)
        return codes, levels

    @property
    def codes(self) -> Ints:
        """(rows,) Each row's place in `levels`, or -1."""
        return self._factorised[0]

    @property
    def levels(self) -> Floats:
        return self._factorised[1]

    def has_levels(self, most: int) -> bool:
        """Whether it has from two to `most` values."""
        early = len(pd.unique(self.values[:_FIRST_ROWS]))
        return early <= most + 1 and 2 <= len(self.levels) <= most

    @cached_property
    def is_measured(self) -> bool:
        """Identifiers have no fractions, and no minus sign."""
        first = self.values[:_FIRST_ROWS]
        first = first[np.isfinite(first)]
        return bool(((first % 1 != 0) | (first < 0)).any())

    def text(self, value: float) -> str:
        return self.texts.get(value) or numbers.number_text(value)

    def compared(self, sign: str, value: float) -> str:
        """A condition for a study file, such as `round == 'endline'`."""
        quoted = value in self.texts and sign in ("==", "!=")
        shown = repr(self.texts[value]) if quoted else numbers.number_text(value)
        return f"{in_expression(self.name)} {sign} {shown}"


def sketch(name: str, raw: RawColumn) -> Sketch:
    stored = raw.values
    if stored.dtype.kind in "iuf":
        values = stored.to_numpy(np.float64, na_value=np.nan)
        if stored.dtype.kind == "f" or not (np.abs(values) >= 2.0**53).any():
            labels = {k: v for k, v in raw.labels.items() if not isinstance(k, str)}
            return Sketch(name, values, True, {float(k): tidy(str(v)) for k, v in labels.items()})
    codes, distinct = pd.factorize(stored)
    raw = replace(raw, values=pd.Series(distinct))
    column = interpret(name, "", raw, Declared(), _decimal).column
    is_numeric = not (column.non_numeric | (np.abs(column.parsed) >= 2.0**53)).any()
    few = len(distinct) <= _MOST_TEXTS
    levels = column.as_levels() if few else column.values
    each = column.parsed if is_numeric else pd.factorize(levels, sort=True)[0].astype(float)
    each = np.where(column.missing, np.nan, each)
    texts = {}
    if few:
        pairs = zip(each[~column.missing], levels.dropna(), strict=True)
        texts = {float(v): text[:80] for v, text in pairs if not is_numeric or text[0].isalpha()}
    return Sketch(name, np.append(each, np.nan)[codes], is_numeric, texts)


def _decimal(values: pd.Series) -> str:
    if not isinstance(values.dtype, pd.StringDtype):
        return "."
    return "," if numbers.decimal_marks(values.iloc[:_FIRST_ROWS]) == {","} else "."
