"""Identifiers that a program has written as numbers, and may have rounded."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.base.text import TEXT
from spillover.reading.values import numbers

_SCIENTIFIC = r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+"


def from_numbers(values: pd.Series, in_cells: bool) -> tuple[pd.Series, Bools]:
    """The identifiers as text, and which are too long for their storage."""
    exact_below = {"float32": 2.0**24, "float64": 2.0**53}.get(str(values.dtype))
    exact_below = 1e15 if in_cells else exact_below
    sizes = np.abs(values.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, distinct = pd.factorize(values)
    written = (
        map(str, distinct.tolist())
        if distinct.dtype.kind in "iu"
        else map(_text, np.asarray(distinct))
    )
    texts = pd.array([*written, None], dtype=TEXT)
    return pd.Series(texts.take(codes), index=values.index), sizes >= (exact_below or np.inf)


def _text(value: float) -> str:
    return str(int(value)) if np.isfinite(value) and value == int(value) else str(value)


def from_text(values: pd.Series) -> tuple[pd.Series, Bools]:
    """The identifiers with R's 1e+05 written out, and which have been rounded."""
    scientific = numbers.is_like(values, _SCIENTIFIC)
    if not scientific.any():
        return values, scientific
    longest = max(values[numbers.is_like(values, r"[1-9][0-9]*")].str.len(), default=0)
    exact = {text: _written_out(text, longest) for text in values[scientific].unique()}
    values = values.mask(scientific, values[scientific].map(exact).astype(TEXT))
    return values, scientific & values.isna().to_numpy()


def _written_out(text: str, longest: int) -> str | None:
    """R shortens only round numbers. Programs that round shorten every number of that length."""
    if not re.fullmatch(r"[1-9](?:[.,][0-9]*[1-9])?e\+(?:0[0-9]|1[0-4])", text):
        return None
    whole = f"{Decimal(text.replace(',', '.')):f}"
    unrounded = text[1] == "e" or longest >= len(whole)
    return whole if whole.isdigit() and len(text) < len(whole) and unrounded else None


def joined(parts: list[pd.Series]) -> pd.Series:
    """Escaping keeps (a/b, c) apart from (a, b/c)."""
    if len(parts) == 1:
        return parts[0]
    escaped = [part.str.replace("\\", "\\\\").str.replace("/", "\\/") for part in parts]
    return escaped[0].str.cat(escaped[1:], sep="/")
