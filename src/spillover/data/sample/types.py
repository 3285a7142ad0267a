"""Cluster types: cluster-level columns crossed with size."""

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Ints
from spillover.base.errors import InputError
from spillover.base.names import canonical
from spillover.base.text import TEXT
from spillover.data.sample.units import Sample
from spillover.study.fields import size_range
from spillover.study.settings import Types


def assign_types(selected: Sample, types: Types, without: str | None = None) -> Sample:
    """`without` is a covariate to leave out."""
    sample = selected.without(without) if without else selected
    groups = pd.Series("", index=range(sample.clusters), dtype=TEXT)
    for name in types.by:
        levels = sample.units[f"by:{name}"].iloc[sample.starts].reset_index(drop=True)
        is_code = levels.str.fullmatch(r"-?[\d.]+").all()
        groups += (f"{name} " if is_code else "") + levels + ", "
    _refuse_too_many(groups.nunique())
    codes = np.empty(sample.clusters, dtype=np.int64)
    labels: list[str] = []
    unsized = bool(sample.arms or sample.crosses) and not types.sizes
    for group in sorted(groups.unique(), key=canonical):
        inside = (groups == group).to_numpy()
        if unsized:
            # The analysed size can depend on the arm, so it defines no type unless asked to.
            codes[inside] = len(labels)
            labels.append(group.removesuffix(", ") or "all")
            continue
        for text in types.sizes or _pooled_sizes(sample.sizes[inside], types.min_clusters):
            low, high = size_range(text)
            members = inside & (sample.sizes >= low) & (sample.sizes <= high)
            if members.any():
                codes[members] = len(labels)
                labels.append(f"{group}size {text}")
    _refuse_too_many(len(labels))
    unit_codes = codes[sample.cluster]
    label_column = pd.Series(labels, dtype=TEXT).iloc[unit_codes].array
    sizes = {"size": sample.sizes[sample.cluster]} if not unsized else {}
    return sample.with_columns(type=unit_codes, type_label=label_column, **sizes)


def _refuse_too_many(count: int) -> None:
    if count > limits.TYPES:
        raise InputError(
            f"types: the study has at least {count:,} cluster types, past the limit of "
            f"{limits.TYPES}. Use coarser columns in types.by, or ranges in types.sizes."
        )


def _pooled_sizes(sizes: Ints, fewest: int) -> list[str]:
    """Runs of neighbouring sizes, each with `fewest` clusters where that is possible."""
    runs: list[list[int]] = []
    held = fewest
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        if held >= fewest:
            runs.append([])
            held = 0
        runs[-1].append(int(size))
        held += count
    if held < fewest and len(runs) > 1:
        runs[-2:] = [runs[-2] + runs[-1]]
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
