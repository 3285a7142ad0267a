"""Normal draws for bands, and moving between the normal and t distributions."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from spillover.base.arrays import Floats
from spillover.base.streams import stream


def normal_deviations(values: Floats, draws: int, seed: int) -> Floats:
    """(draws,) The largest |Z| among standard normals, correlated as the rows of `values` are.

    Random signs would understate the tails with few clusters. The symmetric root does not depend
    on the clusters' order.
    """
    if not len(values := values[np.linalg.norm(values, axis=1) > 0]):
        return np.zeros(draws)
    standard = values / np.linalg.norm(values, axis=1, keepdims=True)
    _, lengths, axes = np.linalg.svd(np.linalg.qr(standard.T, mode="r"), full_matrices=False)
    normals = stream(seed, "normal bands").standard_normal((draws, len(values)))
    return np.abs(normals @ axes.T * lengths @ axes).max(axis=1)


def to_t(z: Floats | float, df: Floats) -> Floats:
    """The t values with the same tails as `z`."""
    finite = np.isfinite(df)
    return np.where(finite, -stdtrit(np.where(finite, df, 1.0), ndtr(-np.asarray(z))), z)


def to_normal(t: Floats, df: Floats) -> Floats:
    """The normal values with the same tails as |t|."""
    finite = np.isfinite(df)
    return np.where(finite, -ndtri(stdtr(np.where(finite, df, 1.0), -np.abs(t))), np.abs(t))


def critical_value(level: float, df: Floats) -> Floats:
    return to_t(ndtri(0.5 + level / 2), df)
