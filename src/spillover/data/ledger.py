"""The ledger: no row leaves the sample without a step that records it."""

from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.base.errors import InputError, counted


class Draw:
    """The units still in the sample, indexed by file row, and the ledger so far."""

    def __init__(self, identifiers: pd.Series, skipped: str, source: str) -> None:
        codes = pd.factorize(identifiers)[0]
        self.units = pd.DataFrame({"cluster": codes, "cluster_id": identifiers})
        self.steps: list[dict[str, Any]] = []
        self._source = source
        self._record("rows in the file", skipped)

    def _record(self, step: str, note: str) -> None:
        clusters = self.units["cluster"]
        left = {"units": len(clusters), "clusters": clusters[clusters >= 0].nunique()}
        self.steps.append({"step": step, **left, "note": note})

    def keep(self, step: str, kept: Bools | pd.Series, note: str = "") -> None:
        kept = np.asarray(kept)
        if not kept.any():
            raise InputError(
                f"{self._source}: no unit is left after the step '{step}'. Check that rule, and "
                "the columns that it uses."
            )
        self.units = self.units[kept]
        self._record(step, note)

    def keep_if(self, step: str, truth: np.ndarray) -> None:
        unknown = int(np.isnan(truth).sum())
        self.keep(step, truth == 1, f"unknown for {counted(unknown, 'row')}" * (unknown > 0))

    def in_cluster(self, flags: pd.Series) -> pd.Series:
        """For each unit, whether any member of its cluster is flagged."""
        return self.units["cluster"].isin(self.units.loc[flags, "cluster"])

    def sizes(self) -> pd.Series:
        return self.units.groupby("cluster")["cluster"].transform("size")
