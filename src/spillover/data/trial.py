"""Reading a trial's arms and strata, and the sets of clusters that were drawn independently."""

from typing import Any

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError, listing
from spillover.base.names import fold, tidy
from spillover.base.text import TEXT
from spillover.data import varying
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.study import designs

_SAME_RATE = 0.04


def with_arms(sample: Sample, records: Records, design: designs.Arms) -> Sample:
    """The sample with the columns that `Sample.arms` and `Sample.blocks` read."""
    levels = _cluster_levels(sample, records, design.column, "design.column")
    codes, found = pd.factorize(levels)
    if not 2 <= len(found) <= min(limits.ARMS, sample.clusters - 1):
        raise InputError(
            f"design.column: '{design.column}' has {len(found):,} values among the "
            f"{sample.clusters:,} analysed clusters ({listing(found)}). It must name each "
            f"cluster's arm: from 2 to {limits.ARMS} of them, with several clusters in each. A "
            "share that was really treated is not an arm."
        )
    labels, values = _spellings(records, design.column, sample.rows, found)
    treated, treatable = np.bincount(codes, sample.treated), np.bincount(codes, sample.treatable)
    rates = treated / np.maximum(treatable, 1)
    arm = _ranks(rates, labels)[codes]
    parts = [_cluster_levels(sample, records, name, "design.strata") for name in design.strata]
    stratum = np.zeros(sample.clusters, dtype=np.int64)
    if parts:
        stratum = pd.MultiIndex.from_arrays(parts).factorize()[0]
    names = [", ".join(row) for row in zip(*parts, strict=True)] or [""] * sample.clusters
    columns: dict[str, Any] = {
        "arm": arm,
        "arm_label": pd.array(labels, dtype=TEXT).take(codes),
        "arm_value": pd.array(values, dtype=TEXT).take(codes),
        "stratum": stratum,
        "stratum_label": pd.array(names, dtype=TEXT),
        "block": _blocks(arm, stratum),
    }
    return sample.with_columns(**{name: v.take(sample.cluster) for name, v in columns.items()})


def _ranks(rates: Floats, labels: list[str]) -> Ints:
    """From the least treated arm to the most.

    Arms with nearly one rate go by name, so that losing a cluster cannot change the reference.
    """
    rising = np.sort(rates)
    apart = (np.diff(rising) > _SAME_RATE) | ((rising[:-1] == 0) & (rising[1:] > 0))
    level = np.r_[0, np.cumsum(apart)][np.searchsorted(rising, rates)]
    return np.argsort(sorted(range(len(rates)), key=lambda k: (level[k], fold(labels[k]))))


def _cluster_levels(sample: Sample, records: Records, name: str, key: str) -> pd.Series:
    """(clusters,) A column with one value in each cluster; a value on one row holds for all."""
    clusters = pd.Series(sample.cluster, index=sample.rows)
    levels = varying.shared(
        records.column(name, key)[sample.rows].as_levels(), clusters, records, name, key
    )
    firsts = levels.groupby(clusters).first()
    records.known(name, key, sample.rows[firsts.isna().to_numpy()[sample.cluster]])
    return firsts


def _spellings(
    records: Records, name: str, rows: pd.Index, levels: pd.Index
) -> tuple[list[str], list[str]]:
    """Each level as the file shows it, so that 0.50 stays 0.50, and as the file stores it."""
    column = records.column(name, "design.column")[rows]
    named = column.as_levels()
    values = [tidy(str(column.values[named == level].mode().to_numpy()[0])) for level in levels]
    return (values if column.is_text and not column.labels else list(levels)), values


def _blocks(arm: Ints, stratum: Ints) -> Ints:
    """A stratum with one cluster in some arm shows no spread within that arm, so it counts once."""
    if not stratum.any():
        return np.arange(len(arm))
    counts = np.zeros((stratum.max() + 1, arm.max() + 1))
    np.add.at(counts, (stratum, arm), 1)
    matched = (counts == 1).any(axis=1)[stratum]
    return pd.factorize(np.where(matched, -1 - stratum, np.arange(len(arm))))[0]
