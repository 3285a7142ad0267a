"""The estimators written out slowly, as sums over all 2^M treatment vectors.

This shares no code with the library.
"""

from itertools import product
from math import prod

import numpy as np


def peers_chance(vector, unit, chances):
    return prod(
        c if a else 1 - c for j, (a, c) in enumerate(zip(vector, chances, strict=True)) if j != unit
    )


def unit_values(own, chances, treatments, outcomes, propensity, model):
    """Each unit's term of ψ(own): `model(unit, vector)` is g, and `chances` is the policy."""
    values = []
    for unit, outcome in enumerate(outcomes):
        total = 0.0
        for vector in product((0, 1), repeat=len(outcomes)):
            if vector[unit] == own:
                residual = (
                    (outcome - model(unit, vector)) / propensity
                    if vector == tuple(treatments)
                    else 0
                )
                total += peers_chance(vector, unit, chances) * (residual + model(unit, vector))
        values.append(total)
    return np.array(values)


def effects(now, before):
    """From (untreated, treated, everyone) under the policy and under the reference."""
    return {
        "direct": now[1] - now[0],
        "indirect": now[0] - before[0],
        "indirect_treated": now[1] - before[1],
        "total": now[1] - before[0],
        "overall": now[2] - before[2],
        "mean_treated": now[1],
        "mean_untreated": now[0],
        "mean": now[2],
    }


def influence(statistic, count, step=1e-6):
    """The derivative of `statistic(weights)` in each cluster's weight, by central differences."""
    bumps = step * np.eye(count)
    return np.array([(statistic(1 + bump) - statistic(1 - bump)) / (2 * step) for bump in bumps])
