"""Warnings about the subgroups' conditions, which travel between stages in the table of targets."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from spillover.base.errors import Notice

_PREFIX = "warning:"


def with_subgroup_warnings(targets: pd.DataFrame, notices: Iterable[Notice]) -> pd.DataFrame:
    """A constant column for each. Those about the sample's own rules are reported with it."""
    first = np.zeros(len(targets), dtype=np.int8)
    return targets.assign(
        **{
            f"{_PREFIX}{at}:{notice.code}": pd.Categorical.from_codes(first, [notice.message])
            for at, notice in enumerate(notices)
            if notice.message.startswith("estimand.subgroups.")
        }
    )


def subgroup_warnings(targets: pd.DataFrame) -> list[Notice]:
    names = [name for name in targets.columns if name.startswith(_PREFIX)]
    return [Notice(name.rpartition(":")[2], targets[name].iloc[0]) for name in names]
