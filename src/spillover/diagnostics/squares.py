"""The map, in squares that are too coarse to show where anyone lives."""

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.data.sample.units import Sample

# Squares along the longer side, from the finest to the coarsest; and the share that must be shown.
_ACROSS, _SHOWN = (48, 32, 24, 16, 12, 8, 6, 4, 2, 1), 0.9


def map_table(sample: Sample) -> pd.DataFrame:
    """Squares are counted from a corner that is not given. One with few units is left out."""
    assert sample.links is not None
    points = sample.units[["east", "north"]].to_numpy()
    points = points - points.min(axis=0)
    for across in _ACROSS:
        side = points.max() / across * (1 + 1e-9)
        east, north = (points // side).astype(np.int64).T
        square = east * across + north
        shown = np.bincount(square)[square] >= thresholds.UNITS_IN_SQUARE
        if shown.mean() >= _SHOWN:
            break
    columns = {"east": east, "north": north, "units": 1, "treated": sample.treatment}
    columns |= {
        "treatable_peers": sample.links @ sample.eligible,
        "treated_peers": sample.links @ sample.treatment,
    }
    table = pd.DataFrame(columns)[shown].groupby(["east", "north"], as_index=False).sum()
    return table.astype(np.int64).assign(side=float(f"{side:.2g}"))
