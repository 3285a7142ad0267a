"""The multiplier bootstrap behind simultaneous bands and the test of no spillover."""

from collections.abc import Iterator

import numpy as np

from spillover.base.arrays import Bools, Floats
from spillover.base.streams import stream
from spillover.effects.contrasts import effects_of
from spillover.effects.means import Means
from spillover.effects.terms import Terms, row_keys

_CLUSTERS_AT_ONCE = 512
_VALUES_AT_ONCE = 100_000
_KEPT_SIGNS = 10_000_000


def _flips(seed: int, cell: int, clusters: int, draws: int) -> Iterator[Floats]:
    generator = stream(seed, "bands", cell)
    for start in range(0, clusters, _CLUSTERS_AT_ONCE):
        shape = min(_CLUSTERS_AT_ONCE, clusters - start), -(-draws // 8)
        packed = generator.integers(256, size=shape, dtype=np.uint8)
        yield np.unpackbits(packed, axis=1, count=draws).astype(np.float64)


def multiplier_sums(terms: list[Terms], draws: int, seed: int, kept: dict) -> list[Floats]:
    """For each cell, (draws, columns) Σ_i ξ_i rows_i, with one random sign ξ for each cluster.

    A small study's signs are `kept`, for its other estimators and outcomes.
    """
    sums, small = [], draws * sum(len(cell.rows) for cell in terms) <= _KEPT_SIGNS
    for index, cell in enumerate(terms):
        # Signs go to clusters by their values, so that the file's order and names do not matter.
        rows, key = cell.rows[np.argsort(row_keys(cell.rows))], (seed, index, len(cell.rows), draws)
        if small and key not in kept:
            kept[key] = list(_flips(*key))
        heads = np.zeros((rows.shape[1], draws))
        for number, flips in enumerate(kept.get(key) or _flips(*key)):
            heads += rows[number * _CLUSTERS_AT_ONCE :][: len(flips)].T @ flips
        sums.append(2 * heads.T - cell.sums)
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
