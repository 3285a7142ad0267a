"""Cluster-level columns whose values differ between a cluster's members."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.base.errors import Problems, listing, note, plural
from spillover.data.checks.clusters import why_it_varies
from spillover.data.checks.grouping import varies
from spillover.data.table.records import Records
from spillover.reading.values.column import Column
from spillover.study.settings import Sampling


def _differs(values: pd.Series, clusters: pd.Series) -> pd.Series:
    """Per unit: does its cluster hold two different known values?"""
    cluster = clusters.to_numpy()
    return pd.Series(varies(pd.factorize(values)[0], cluster)[cluster], index=clusters.index)


def _disagreeing(values: pd.Series, clusters: pd.Series, differs: pd.Series) -> Bools:
    """A row for each value of the first cluster that has several."""
    inside = (clusters == clusters[differs].iloc[0]) & values.notna()
    return (inside & ~values.where(inside).duplicated()).to_numpy()


def shared(
    values: pd.Series, clusters: pd.Series, records: Records, name: str, key: str
) -> pd.Series:
    """`values`, which must be the same throughout each cluster."""
    differs = _differs(values, clusters)
    if differs.any():
        why = why_it_varies(records, values, clusters.to_numpy(), name, key)
        raise records.column(name, key)[values.index].refusal(
            "varies within a cluster",
            _disagreeing(values, clusters, differs),
            f"{key} needs one value for each cluster{f'. {why}' if why else ': correct the data.'}",
        )
    return values


def cluster_levels(clusters: pd.Series, records: Records, name: str, key: str) -> pd.Series:
    """Per unit: a column's one category in its cluster. A value on one row holds for all."""
    column = records.column(name, key)[clusters.index]
    levels, merged = column.as_levels(outlined=True), None
    if column.is_text and levels.nunique() > (merged := column.as_levels()).nunique():
        # Two spellings in one cluster are one value.
        levels = merged if _differs(levels, clusters).any() else levels
    _note_spellings(column, levels, merged, key, records)
    codes, names = pd.factorize(shared(levels, clusters, records, name, key))
    own = np.full(clusters.max() + 1, -1)
    own[clusters.to_numpy()[codes >= 0]] = codes[codes >= 0]
    return pd.Series(names.array.take(own[clusters.to_numpy()], allow_fill=True), clusters.index)


def _distinct_numbers(column: Column) -> int:
    distinct = replace(column, values=column.values.drop_duplicates())
    return int(pd.Series(distinct.parsed_quietly).nunique())


def _note_spellings(
    column: Column, levels: pd.Series, merged: pd.Series | None, key: str, records: Records
) -> None:
    names, said = levels.dropna().unique(), ""
    if merged is not None and len(names) > merged.nunique():
        twins = levels[levels.groupby(merged).transform("nunique") > 1].unique()
        said = f"has {listing(sorted(twins), 4)}, which were kept apart. data.labels can merge them"
    elif not column.labels and _distinct_numbers(column) > len(names):
        said = "has numbers that differ only past their seventh digit, and were taken as one"
    notice = note("merged_spellings", f"{key}: the column '{column.name}' {said}.")
    if said and notice not in records.notices:
        records.notices.append(notice)


def _covariates(units: pd.DataFrame) -> list[str]:
    return [column for column in units.columns if column.startswith("cluster:")]


def agreeing(units: pd.DataFrame, sampling: Sampling) -> tuple[pd.Series, str]:
    """Which units' clusters have within-cluster variances that sum to the tolerance or less."""
    clusters = units["cluster"]
    spread = pd.Series(0.0, index=units.index)
    for column in _covariates(units):
        values = units[column]
        differs = _differs(values, clusters)
        variance = values.groupby(clusters).transform("var") if values.dtype.kind == "f" else np.inf
        spread += np.where(differs, variance, 0.0)
    kept = spread <= sampling.varying_tolerance
    tolerated = clusters[kept & (spread > 0)].nunique()
    return kept, f"{plural(tolerated, 'cluster')} within the tolerance kept" * (tolerated > 0)


def reconcile(units: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Apply `sample.varying_covariates`, when it does not drop clusters."""
    rule, clusters = records.sampling.varying_covariates, units["cluster"]
    problems, key = Problems(), "data.cluster_covariates"
    units = units.copy()
    for column in _covariates(units):
        values, name = units[column], column.removeprefix("cluster:")
        differs = _differs(values, clusters)
        if rule == "keep" or not differs.any():
            continue
        if rule == "refuse" or (rule == "mean" and values.dtype.kind != "f"):
            choices = "mean, first" if values.dtype.kind == "f" else "first"
            why = why_it_varies(records, values, clusters.to_numpy(), name, key)
            refusal = records.column(name, key)[units.index].refusal(
                f"is a cluster covariate but varies within "
                f"{plural(clusters[differs].nunique(), 'cluster')}, first in cluster "
                f"{units['cluster_id'][differs].iloc[0]}",
                _disagreeing(values, clusters, differs),
                f"{why} "
                * bool(why)
                + "Move it to data.unit_covariates, or set sample.varying_covariates to "
                f"{choices}, keep or drop_clusters.",
            )
            problems.add(str(refusal))
        else:
            units[column] = values.mask(differs, values.groupby(clusters).transform(rule))
    problems.raise_any()
    return units


def fill_from_cluster(units: pd.DataFrame) -> pd.DataFrame:
    """A cluster-level value recorded for one member holds for the others."""
    columns = [c for c in units.columns if c.startswith(("cluster:", "by:")) and units[c].hasnans]
    if not columns:
        return units
    firsts = units.groupby("cluster")[columns].transform("first")
    return units.assign(**{column: units[column].fillna(firsts[column]) for column in columns})
