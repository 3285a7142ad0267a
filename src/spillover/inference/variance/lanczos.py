"""X′K₊X for a large symmetric K, by the block Lanczos method (Golub and Meurant, 2010)."""

from collections.abc import Callable

import numpy as np

from spillover.base.arrays import Floats

# Many columns find K's extreme eigenvalues together, and so need fewer steps than one does.
_STEPS, _STEPS_IF_WIDE, _WIDE = 60, 30, 6


def _orthonormal(columns: Floats, least: float) -> tuple[Floats, Floats]:
    """Q and R with `columns` = QR, less directions whose squared length is under `least`."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    lengths, vectors = np.sqrt(values[values > least]), vectors[:, values > least]
    return columns @ (vectors / lengths), lengths[:, None] * vectors.T


def clipped_products(times: Callable[[Floats], Floats], columns: Floats) -> Floats:
    """(rows, columns) -> (columns, columns). `times` multiplies by K."""
    norms = np.linalg.norm(columns, axis=0)
    basis, first = _orthonormal(columns / np.where(norms > 0, norms, 1), 1e-13)
    basis, again = _orthonormal(basis, 1e-3)
    first, width = again @ first * norms, basis.shape[1]
    steps = _STEPS if width < _WIDE else _STEPS_IF_WIDE
    banded = np.zeros(((steps + 1) * width,) * 2)
    before, coupling, end = basis[:, :0], np.zeros((width, 0)), 0
    for _ in range(steps):
        if not basis.shape[1]:
            break
        start, end = end, end + basis.shape[1]
        moved = times(basis)
        moved -= before @ coupling.T
        banded[start:end, start:end] = diagonal = basis.T @ moved
        moved -= basis @ diagonal
        before, (basis, coupling) = basis, _orthonormal(moved, 1e-10 * (1 + np.sum(diagonal**2)))
        banded[end : end + len(coupling), start:end] = coupling
    values, vectors = np.linalg.eigh(banded[:end, :end], "L")
    scores = first.T @ vectors[:width] * np.sqrt(np.maximum(values, 0))
    return scores @ scores.T
