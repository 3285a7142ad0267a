"""Counting the rows of a table of whole numbers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spillover.base.arrays import Ints


def tally(columns: Mapping[str, Ints], name: str) -> pd.DataFrame:
    """Each distinct row, in order, with how often it occurs under `name`. None is negative."""
    shape = [int(values.max()) + 1 for values in columns.values()]
    keys, counts = np.unique(np.ravel_multi_index([*columns.values()], shape), return_counts=True)
    return pd.DataFrame(
        dict(zip(columns, np.unravel_index(keys, shape), strict=True)) | {name: counts}
    )
