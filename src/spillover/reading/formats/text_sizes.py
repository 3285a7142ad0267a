"""Measuring text that a table still shares between rows, before each row gets its own copy."""

import pandas as pd

from spillover.base import limits
from spillover.reading.allowance import Allowance
from spillover.reading.raw import RawTable


def require_text_within(table: RawTable, allowance: Allowance) -> None:
    total = 0
    for position, column in table.columns.items():
        values = column.values
        if isinstance(values.dtype, pd.CategoricalDtype):
            total += sum(_length(text) * count for text, count in values.value_counts().items())
        elif isinstance(values.dtype, pd.StringDtype):
            total += values.str.len().sum()
        elif values.dtype == object:
            total += sum(map(_length, values.to_numpy()))
        allowance.require_text(total, "the columns to be read, at least")
        # Labels are written out for one column at a time.
        longest = max(map(_length, column.labels.values()), default=0)
        if longest * len(values) > limits.TEXT_LENGTH:
            counts = values.value_counts().items()
            labelled = sum(_length(column.labels.get(code)) * count for code, count in counts)
            allowance.require_text(labelled, f"the labels of column '{table.names[position]}'")


def _length(value: object) -> int:
    return len(value) if isinstance(value, str | bytes) else 0
