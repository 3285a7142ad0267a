"""Independent clusters again, at a cost for each policy that does not grow with their number.

Influence values are linear in each cell's sums, so a triangular factor of those sums'
cross-products stands for its clusters. Bands come from a multiplier bootstrap of the same sums.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, compress

import numpy as np

from spillover.base.arrays import Bools, Floats
from spillover.base.streams import stream
from spillover.estimators.estimand import Estimand
from spillover.estimators.formula import ClusterSums, row_keys
from spillover.estimators.means import Means
from spillover.inference.variance.clusters import Clusters
from spillover.inference.variance.interface import Gradient, Variance, flattened

_CLUSTERS_AT_ONCE, _DRAWN_TOGETHER, _VALUES_AT_ONCE = 512, 12, 100_000


class ManyClusters(Clusters):
    is_normal = True

    @classmethod
    def suits(cls, means: Means) -> bool:
        return not means.estimand.by_cluster

    def variances(self, gradient: Gradient) -> Floats:
        cells = (self.means.influence(at, sums.compact) for at, sums in enumerate(self.means.terms))
        squares = np.zeros(len(gradient))
        for influence in (each for each in cells if each is not None):
            scores = gradient @ flattened(influence)
            squares += np.einsum("rc,rc->r", scores, scores)
        return self.means.correction() * squares

    @cached_property
    def _cells(self) -> tuple[list[int], Floats, Floats]:
        """Those with any influence, and the means' loadings on their columns and compact rows."""
        cells = {index: each for index, each in enumerate(self.loadings) if each is not None}
        compact = [each @ self.means.terms[index].compact.T for index, each in cells.items()]
        return list(cells), np.hstack(list(cells.values())), np.hstack(compact)

    def largest_deviations(self, gradient: Gradient, draws: int, seed: int) -> Floats:
        return self.band_deviations(gradient, [np.ones(len(gradient), dtype=bool)], draws, seed)[0]

    def band_deviations(
        self, gradient: Gradient, bands: Sequence[Bools], draws: int, seed: int
    ) -> Floats:
        """The same sign multiplies a cluster in every repeat, so the averaged sums serve."""
        (cells, loadings, compact), found = self._cells, np.zeros((len(bands), draws))
        draw_signs([self], draws, seed)
        used = np.asarray(loadings.any(axis=0))
        sums = chain.from_iterable(self.means.terms[at].signed_sums[draws, seed].T for at in cells)
        drawn = np.array(list(compress(sums, used))).reshape(-1, draws)
        # Within a type, most of a grid of policies repeats.
        keys = row_keys(np.hstack([gradient.places, gradient.slopes]))
        _, first, distinct = np.unique(keys, return_index=True, return_inverse=True)
        gradient, step = gradient.take(first), max(1, _VALUES_AT_ONCE // draws)
        errors, slopes = np.linalg.norm(gradient @ compact, axis=1), gradient @ loadings[:, used]
        for largest, rows in zip(found, bands, strict=True):
            own = np.unique(distinct[rows & (errors > 0)[distinct]])
            scaled = slopes[own] / errors[own, None]
            for start in range(0, len(scaled), step):
                sizes = scaled[start : start + step] @ drawn
                np.maximum(largest, np.abs(sizes, out=sizes).max(axis=0), out=largest)
        return found

    @classmethod
    def together(cls, variances: Sequence[Variance]) -> list[Callable[[Gradient], Floats]]:
        found: list[list[Floats]] = [[] for _ in variances]
        for index in range(len(variances[0].means.terms)):
            if any(each.means.is_moved_by(index) for each in variances):
                first, *others = (each.means.terms[index] for each in variances)
                parts = first.compact_with(others)
                for own, each, rows in zip(found, variances, parts, strict=True):
                    values, shape = each.means.influence(index, rows), each.means.estimate.shape
                    own.append(np.zeros((*shape, len(rows))) if values is None else values)
        tables = [
            flattened(np.concatenate(own, axis=2)) * np.sqrt(each.means.correction())
            for own, each in zip(found, variances, strict=True)
        ]
        return [lambda gradient, table=table: gradient @ table for table in tables]  # type: ignore[misc]


def draw_signs(variances: Sequence[Variance], draws: int, seed: int) -> None:
    """Runs the bootstrap for any that need it. Those of one estimand are quicker together."""
    waiting: dict[tuple[Estimand, int], dict[int, ClusterSums]] = {}
    for each in variances:
        for index, sums in enumerate(each.means.terms if isinstance(each, ManyClusters) else ()):
            if (draws, seed) not in sums.signed_sums:
                waiting.setdefault((each.estimand, index), {})[id(sums)] = sums
    for (_, index), distinct in waiting.items():
        for start in range(0, len(distinct), _DRAWN_TOGETHER):
            cells = list(distinct.values())[start : start + _DRAWN_TOGETHER]
            for sums, drawn in zip(cells, _multiplier_sums(cells, index, draws, seed), strict=True):
                sums.signed_sums[draws, seed] = drawn


def _flips(seed: int, cell: int, clusters: int, draws: int) -> Iterator[Floats]:
    generator = stream(seed, "bands", cell)
    for start in range(0, clusters, _CLUSTERS_AT_ONCE):
        shape = min(_CLUSTERS_AT_ONCE, clusters - start), -(-draws // 8)
        packed = generator.integers(256, size=shape, dtype=np.uint8)
        yield np.unpackbits(packed, axis=1, count=draws).astype(np.float64)


def _multiplier_sums(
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
