"""Imbens and Kolesár's (2016) working model: a variance shared within clusters, and each unit's
own."""

import numpy as np

from spillover.base.arrays import Floats, Ints


def variance_components(residuals: Floats, cluster: Ints) -> tuple[float, float]:
    """ρ, the mean product of two residuals in one cluster, and σ²; scaled to add up to 1."""
    squares, sizes = residuals @ residuals, np.bincount(cluster).astype(float)
    pairs, sums = sizes @ (sizes - 1), np.bincount(cluster, residuals)
    if not pairs or not squares > 0:
        return 0.0, 1.0
    shared = float(np.clip((sums @ sums - squares) / pairs / (squares / len(residuals)), 0, 1))
    return shared, 1 - shared
