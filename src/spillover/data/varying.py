"""Cluster-level columns whose values differ between a cluster's members."""

import numpy as np
import pandas as pd

from spillover.base.errors import Problems, counted
from spillover.data.records import Records
from spillover.study.settings import Sampling


def _differs(values: pd.Series, clusters: pd.Series) -> pd.Series:
    """Per unit: does its cluster hold two different known values?"""
    codes, cluster = pd.factorize(values)[0], pd.factorize(clusters)[0]
    known, one = codes >= 0, np.full(cluster.max() + 1, -1)
    one[cluster[known]] = codes[known]
    unlike = np.bincount(cluster, known & (codes != one[cluster])) > 0
    return pd.Series(unlike[cluster], index=clusters.index)


def shared(
    values: pd.Series, clusters: pd.Series, records: Records, name: str, key: str
) -> pd.Series:
    """`values`, which must be the same throughout each cluster."""
    differs = _differs(values, clusters)
    if differs.any():
        raise records.column(name, key)[values.index].refusal(
            "varies within a cluster",
            (clusters == clusters[differs].iloc[0]).to_numpy(),
            f"{key} needs one value for each cluster: correct the data.",
        )
    return values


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
    return kept, f"{counted(tolerated, 'cluster')} within the tolerance kept" * (tolerated > 0)


def reconcile(units: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Apply `sample.varying_covariates`, when it does not drop clusters."""
    rule, clusters = records.sampling.varying_covariates, units["cluster"]
    problems = Problems()
    units = units.copy()
    for column in _covariates(units):
        values, name = units[column], column.removeprefix("cluster:")
        differs = _differs(values, clusters)
        if rule == "keep" or not differs.any():
            continue
        if rule == "refuse" or (rule == "mean" and values.dtype.kind != "f"):
            choices = "mean, first" if values.dtype.kind == "f" else "first"
            refusal = records.column(name, "data.cluster_covariates")[units.index].refusal(
                f"is a cluster covariate but varies within "
                f"{counted(clusters[differs].nunique(), 'cluster')}, first in cluster "
                f"{units['cluster_id'][differs].iloc[0]}",
                (clusters == clusters[differs].iloc[0]).to_numpy(),
                "Move it to data.unit_covariates, or set sample.varying_covariates to "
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
