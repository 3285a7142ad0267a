"""The multiplier bootstrap behind simultaneous bands and the test of no spillover."""

from collections.abc import Iterator, Sequence

import numpy as np

from spillover.base.arrays import Bools, Floats
from spillover.base.streams import stream
from spillover.estimators.formula import ClusterSums, row_keys
from spillover.estimators.means import Means
from spillover.inference.contrasts import effects_of

_CLUSTERS_AT_ONCE = 512
_VALUES_AT_ONCE = 100_000


def _flips(seed: int, cell: int, clusters: int, draws: int) -> Iterator[Floats]:
    generator = stream(seed, "bands", cell)
    for start in range(0, clusters, _CLUSTERS_AT_ONCE):
        shape = min(_CLUSTERS_AT_ONCE, clusters - start), -(-draws // 8)
        packed = generator.integers(256, size=shape, dtype=np.uint8)
        yield np.unpackbits(packed, axis=1, count=draws).astype(np.float64)


def multiplier_sums(
    cells: Sequence[ClusterSums], index: int, draws: int, seed: int
) -> list[Floats]:
    """(draws, columns) Σ_i ξ_i rows_i, with one random sign ξ for each cluster of cell `index`.

    `cells` has that cell's terms for several estimators or outcomes, which share the signs.
    """
    # Signs go to clusters by their values, so that the file's order and names do not matter.
    rows = np.hstack([cell.rows[np.argsort(row_keys(cell.rows))] for cell in cells])
    # A constant column's sum is a multiple of the ones', and many columns are constant.
    varying = (rows != rows[0]).any(axis=0)
    values = np.vstack([rows.T[varying], np.ones(len(rows))])
    heads = np.zeros((len(values), draws))
    for number, flips in enumerate(_flips(seed, index, len(rows), draws)):
        heads += values[:, number * _CLUSTERS_AT_ONCE :][:, : len(flips)] @ flips
    every = np.outer(rows[0], heads[-1])
    every[varying] = heads[:-1]
    parts = np.split(every, np.cumsum([cell.rows.shape[1] for cell in cells])[:-1])
    return [2 * part.T - cell.sums for part, cell in zip(parts, cells, strict=True)]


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
