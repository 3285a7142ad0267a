"""The analysed units, arranged for arithmetic."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.names import fold

ROLES = ("unit", "cluster", "extra")


@dataclass(frozen=True, eq=False)
class Sample:
    """One row per unit, sorted by `cluster`, which counts from 0 in order of first appearance.

    Other columns: `cluster_id`, `row` (in the file), `entrants` (the cluster's randomised rows),
    `treatment`, `outcome` (NaN if unknown), covariates as `unit:<name>`, `cluster:<name>` or
    `extra:<name>`, the columns that define types as `by:<name>`, and, once types are assigned,
    `type` and `type_label`.
    """

    units: pd.DataFrame

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def cluster(self) -> Ints:
        return self.units["cluster"].to_numpy(np.int64)

    @cached_property
    def treatment(self) -> Ints:
        return self.units["treatment"].to_numpy(np.int64)

    @cached_property
    def outcome(self) -> Floats:
        return self.units["outcome"].to_numpy(np.float64)

    @cached_property
    def observed(self) -> Bools:
        return ~np.isnan(self.outcome)

    @cached_property
    def rows(self) -> pd.Index:
        return pd.Index(self.units["row"])

    @cached_property
    def sizes(self) -> Ints:
        """(clusters,)"""
        return np.bincount(self.cluster)

    @property
    def clusters(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Ints:
        """(clusters,) Each cluster's first unit."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def position(self) -> Ints:
        """(units,) Each unit's place in its cluster, from 0."""
        return np.arange(len(self)) - self.starts[self.cluster]

    @cached_property
    def treated(self) -> Ints:
        """(clusters,) How many units are treated."""
        return np.add.reduceat(self.treatment, self.starts)

    @cached_property
    def cluster_type(self) -> Ints:
        return self.units["type"].to_numpy(np.int64)[self.starts]

    @cached_property
    def type_labels(self) -> list[str]:
        firsts = np.unique(self.cluster_type, return_index=True)[1]
        return list(self.units["type_label"].iloc[self.starts[firsts]])

    def cluster_ids(self, clusters: Ints | Bools) -> list[str]:
        return list(self.units["cluster_id"].iloc[self.starts[clusters]])

    def total(self, values: np.ndarray) -> Floats:
        """(units, ...) -> (clusters, ...)"""
        return np.add.reduceat(np.asarray(values, dtype=np.float64), self.starts, axis=0)

    def members(self, clusters: Ints) -> Ints:
        """(clusters, size) The units of clusters that all have one size."""
        return self.starts[clusters][:, None] + np.arange(self.sizes[clusters[0]])

    def partition(self, per_type: bool) -> Iterator[tuple[str, Bools]]:
        """The sets of clusters that each get a model of their own: a label and a mask."""
        if not per_type:
            yield "all", np.ones(self.clusters, dtype=bool)
            return
        for code, label in enumerate(self.type_labels):
            yield label, self.cluster_type == code

    def names(self, *roles: str) -> list[str]:
        split = (column.partition(":") for column in self.units.columns)
        return [name for role, colon, name in split if colon and role in roles]

    def encoded(self, name: str, roles: tuple[str, ...] = ROLES) -> dict[str, Floats]:
        """A covariate as numbers: itself, or an indicator for each category but the first."""
        values = next(self.units[f"{role}:{name}"] for role in roles if name in self.names(role))
        if values.dtype.kind == "f":
            return {name: values.to_numpy()}
        missing = values.isna().to_numpy()
        return {
            f"{name}={level}": np.where(missing, np.nan, (values == level).to_numpy(float))
            for level in sorted(values.dropna().unique(), key=fold)[1:]
        }
