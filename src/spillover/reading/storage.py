"""Reducing any format's storage to numbers or trimmed text, with one notion of missing."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from spillover.base.names import fold, tidy
from spillover.base.text import TEXT
from spillover.reading import numbers
from spillover.reading.column import number_text

_MISSING = {"", ".", "na", "n/a", "n.a.", "n.a", "nan", "null", "<na>", "#n/a", "#null!"} | {
    f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"
}


def normalise(values: pd.Series, missing_values: Sequence[str]) -> tuple[pd.Series, str]:
    """The values, and how they were stored: plain, cells, categories or dates."""
    stored_as = "plain"
    if isinstance(values.dtype, pd.CategoricalDtype):
        values, stored_as = values.astype(object), "categories"
    if values.dtype.kind in "mM":
        values, stored_as = values.astype(TEXT), "dates"
    elif values.dtype.kind == "b":
        values = values.astype("Int64")
    elif values.dtype.kind == "f":
        single = "32" in str(values.dtype)
        values = values.astype(np.float32 if single else np.float64)
    elif values.dtype.kind not in "iu" and not isinstance(values.dtype, pd.StringDtype):
        values, mixed = _from_objects(values.astype(object))
        stored_as = mixed if stored_as == "plain" else stored_as
    codes = [float(text) for text in missing_values if re.fullmatch(r"[-+]?\d*\.?\d+", text)]
    if not isinstance(values.dtype, pd.StringDtype):
        if values.dtype.kind in "iu" and codes:
            # A plain integer column would turn into floats, and round, on gaining a gap.
            values = values.convert_dtypes()
        return values.mask(values.isin(codes)) if codes else values, stored_as
    values = values.astype(TEXT).str.strip()
    missing = values.str.lower().isin(_MISSING | {fold(text) for text in missing_values})
    if codes:
        missing |= np.isin(numbers.parse(values.str.replace(r",(0+)$", "", regex=True), "."), codes)
    return values.mask(missing), stored_as


def _from_objects(values: pd.Series) -> tuple[pd.Series, str]:
    """A spreadsheet's column, where each cell has a type of its own."""
    cells = [
        None
        if pd.isna(cell) is True or (isinstance(cell, str) and fold(cell) in _MISSING)
        else cell
        for cell in values
    ]
    present = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, int | np.integer) and abs(int(cell)) < 2**63 for cell in present):
        whole = [None if cell is None else int(cell) for cell in cells]
        return pd.Series(whole, index=values.index, dtype="Int64"), "cells"
    if all(isinstance(cell, Real) for cell in present):
        return pd.Series(cells, index=values.index, dtype=np.float64), "cells"
    dated = any(isinstance(cell, datetime.date | datetime.time) for cell in present)
    texts = [None if cell is None else _text(cell) for cell in cells]
    return pd.Series(texts, index=values.index, dtype=TEXT), "dates" if dated else "plain"


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float):
        text = number_text(cell)
        # A fourth decimal keeps a true number such as 1.234 from looking ambiguous as text.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return str(cell)


def value_labels(labels: Mapping[object, str], values: pd.Series) -> dict[str, str]:
    """A file's labels by code. Two codes in use that share a label stay apart."""

    def key(code: object) -> str:
        return fold(code) if isinstance(code, str) else number_text(code)  # type: ignore[arg-type]

    used = {key(code) for code in values.dropna().unique()} if labels else set()
    by_code = {key(code): tidy(str(label)) for code, label in labels.items() if key(code) in used}
    uses = Counter(map(fold, by_code.values()))
    return {
        code: label if uses[fold(label)] == 1 else f"{label} ({code})"
        for code, label in by_code.items()
        if label
    }
