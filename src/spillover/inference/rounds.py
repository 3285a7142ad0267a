"""The average over rounds, and bands that cover every round."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from spillover.base.arrays import Floats
from spillover.inference.estimates import Estimates, Rows
from spillover.inference.scales.catalogue import DIFFERENCE
from spillover.inference.variance import joint
from spillover.inference.variance.interface import Gradient, Variance
from spillover.inference.variance.over_rounds import OverRounds
from spillover.inference.variance.tails import critical_value, normal_deviations, to_t
from spillover.study.settings import Inference


def average(
    means: Sequence[Estimates], shares: Floats, rows: Rows, kind: type[OverRounds]
) -> Estimates:
    """Of each round's `means`, in fixed `shares`. Rates have two gradients, and keep them apart."""
    gradients: dict[Variance, Gradient] = {}
    for pairs in zip(*(each.gradients.items() for each in means), strict=True):
        variance = kind([own for own, _ in pairs])
        parts = (
            Gradient(own.places + first, share * own.slopes)
            for (_, own), first, share in zip(pairs, variance.firsts, shares, strict=False)
        )
        gradients[variance] = reduce(Gradient.plus, parts)
    value = shares @ np.array([each.value for each in means])
    return Estimates(**vars(rows), value=value, gradients=gradients, scale=DIFFERENCE)


def with_bands_over_rounds(
    rounds: Sequence[Estimates], inference: Inference, seed: int
) -> list[Estimates]:
    """Each effect's band covers all its policies in all the `rounds`."""
    normal, effects = np.zeros(len(rounds[0])), rounds[0].labels["effect"]
    banded = np.array([each.banded for each in rounds])
    for effect in dict.fromkeys(effects[banded.any(axis=0)]):
        rows = (effects == effect) & banded.any(axis=0)
        scores = np.concatenate(list(joint.scores([each.take(rows).gradients for each in rounds])))
        drawn = normal_deviations(scores[banded[:, rows].T], inference.draws, seed)
        normal[effects == effect] = np.quantile(drawn, inference.level)
    return [
        replace(each, band=np.fmax(critical_value(inference.level, each.df), to_t(normal, each.df)))
        for each in rounds
    ]
