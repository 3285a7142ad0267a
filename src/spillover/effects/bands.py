"""The multiplier bootstrap behind simultaneous bands and the test of no spillover."""

import numpy as np

from spillover.base.arrays import Bools, Floats
from spillover.base.streams import stream
from spillover.effects.contrasts import effects_of
from spillover.effects.means import Means
from spillover.effects.terms import Terms, row_keys

_CLUSTERS_AT_ONCE = 512
_VALUES_AT_ONCE = 100_000


def multiplier_sums(terms: list[Terms], draws: int, seed: int) -> list[Floats]:
    """For each cell, (draws, columns) Σ_i ξ_i rows_i, with one random sign ξ for each cluster."""
    sums = []
    for index, cell in enumerate(terms):
        # Signs go to clusters by their values, so that the file's order and names do not matter.
        rows = cell.rows[np.argsort(row_keys(cell.rows))]
        generator = stream(seed, "bands", index)
        kept = np.zeros((rows.shape[1], draws))
        for start in range(0, len(rows), _CLUSTERS_AT_ONCE):
            part = rows[start : start + _CLUSTERS_AT_ONCE]
            packed = generator.integers(256, size=(len(part), -(-draws // 8)), dtype=np.uint8)
            kept += part.T @ np.unpackbits(packed, axis=1, count=draws).astype(np.float64)
        sums.append(2 * kept.T - cell.sums)
    return sums


def largest_deviations(means: Means, sums: list[Floats], errors: Floats, mask: Bools) -> Floats:
    """(EFFECTS, draws) In each draw, the largest |deviation| / error over the policies.

    `errors` and `mask` are (EFFECTS, policies).
    """
    # Influence is linear in a cell's columns, so each column's share is worked out just once.
    units = [means.influence(index, np.eye(cell.shape[1])) for index, cell in enumerate(sums)]
    drawn = np.hstack([cell for cell, unit in zip(sums, units, strict=True) if unit is not None])
    loadings = effects_of(np.concatenate([unit for unit in units if unit is not None], axis=2))
    largest = np.zeros((len(errors), len(drawn)))
    step = max(1, _VALUES_AT_ONCE // len(drawn))
    for found, loading, error, wanted in zip(largest, loadings, errors, mask, strict=True):
        scaled = loading[wanted] / error[wanted, None]
        for start in range(0, len(scaled), step):
            np.maximum(found, np.abs(scaled[start : start + step] @ drawn.T).max(axis=0), out=found)
    return largest
