"""Comparing a stored study's tables with those of a fresh run."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from spillover.base.errors import counted
from spillover.base.text import TEXT


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=TEXT, keep_default_na=False)


def table_differences(
    stored: Path, fresh: Path, names: Iterable[str], tolerance: float
) -> Iterator[str]:
    """A line for each column that differs. A column added since is no difference."""
    for name in names:
        absent = [folder for folder in (stored, fresh) if not (folder / name).is_file()]
        if absent:
            where = "the stored results" if stored in absent else "the new run"
            yield f"{name}: missing from {where}"
            continue
        try:
            old, new = _read(stored / name), _read(fresh / name)
        except ValueError:
            yield f"{name}: the stored file is not a readable table"
            continue
        if len(old) != len(new):
            yield f"{name}: {counted(len(old), 'row')} stored, {len(new):,} now"
            continue
        for column in old.columns:
            if column not in new:
                yield f"{name}: the new run has no column '{column}'"
            elif (differs := _differs(old[column], new[column], tolerance)).any():
                first = int(np.argmax(differs))
                yield (
                    f"{name}: '{column}' differs in {counted(int(differs.sum()), 'row')}, first on "
                    f"line {first + 2}: {old[column].iloc[first]!r} stored, "
                    f"{new[column].iloc[first]!r} now"
                )


def _differs(old: pd.Series, new: pd.Series, tolerance: float) -> np.ndarray:
    """Numbers may differ by `tolerance` times the column's largest size."""
    before, after = (pd.to_numeric(each, errors="coerce").to_numpy(float) for each in (old, new))
    close = np.abs(before - after) < tolerance * np.nan_to_num(np.abs(after)).max(initial=0)
    return (old != new).to_numpy() & ~close
