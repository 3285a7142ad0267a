"""Well-conditioned design matrices for the parametric models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spillover.base.arrays import Bools, Floats
from spillover.nuisance.fitted import Parameter

_ALIASED = 1e-7


def varies(columns: Floats) -> Bools:
    """Which columns differ between rows by more than rounding."""
    return np.ptp(columns, axis=0) > 1e-13 * np.abs(columns).max(axis=0)


@dataclass(frozen=True)
class Basis:
    """`matrix` (rows, rank) has orthogonal columns of unit variance, the first a constant.

    `to_original` (1 + columns, rank) turns its coefficients into an intercept and one for each
    original column. A column that is constant, or a combination of earlier ones, is not `kept`.
    """

    matrix: Floats
    to_original: Floats
    kept: Bools


def orthogonal_basis(columns: Floats) -> Basis:
    rows, count = columns.shape
    # Reductions down a column are several times faster when its values lie together.
    columns = np.asfortranarray(columns)
    kept = varies(columns)
    centre, scale = columns.mean(axis=0), np.where(kept, columns.std(axis=0), 1.0)
    standard = (columns - centre) / scale
    triangle = np.linalg.qr(standard, mode="r") / np.sqrt(rows)
    spanned = np.empty((len(triangle), 0))
    for index in np.flatnonzero(kept):
        remainder = triangle[:, index]
        for _ in range(2):
            remainder = remainder - spanned @ (spanned.T @ remainder)
        kept[index] = np.linalg.norm(remainder) > _ALIASED
        if kept[index]:
            spanned = np.column_stack([spanned, remainder / np.linalg.norm(remainder)])
    rotation = np.zeros((count, spanned.shape[1]))
    rotation[kept] = np.linalg.inv(spanned.T @ triangle[:, kept])
    to_original = np.zeros((1 + count, 1 + spanned.shape[1]))
    to_original[1:, 1:] = rotation / scale[:, None]
    to_original[0] = [1.0, *(-centre @ to_original[1:, 1:])]
    return Basis(np.column_stack([np.ones(rows), standard @ rotation]), to_original, kept)


def parameter_rows(
    model: str, population: str, terms: Sequence[str], basis: Basis, fit: Floats, **others: float
) -> list[Parameter]:
    """Coefficients on the covariates' own scales, then `others`, such as variances."""
    estimates = np.where([True, *basis.kept], basis.to_original @ fit, np.nan)
    notes = ["", *("" if kept else "dropped: constant or collinear" for kept in basis.kept)]
    rows = zip(
        ["intercept", *terms, *others],
        [*estimates, *others.values()],
        notes + [""] * len(others),
        strict=True,
    )
    return [(model, population, *row) for row in rows]
