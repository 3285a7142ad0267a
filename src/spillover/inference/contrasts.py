"""The eight effects, as contrasts of the means under a policy and under the reference."""

from collections.abc import Callable

import numpy as np

from spillover.base.arrays import Floats
from spillover.policies.interface import EVERYONE, TREATED, UNTREATED

_SAME, _REFERENCE = slice(1, None), slice(0, 1)
# Each effect's mean under the policy, then the mean that is taken from it, and under which policy.
_PARTS = {
    "direct": (TREATED, (UNTREATED, _SAME)),
    "indirect": (UNTREATED, (UNTREATED, _REFERENCE)),
    "indirect_treated": (TREATED, (TREATED, _REFERENCE)),
    "total": (TREATED, (UNTREATED, _REFERENCE)),
    "overall": (EVERYONE, (EVERYONE, _REFERENCE)),
    "mean_treated": (TREATED, None),
    "mean_untreated": (UNTREATED, None),
    "mean": (EVERYONE, None),
}
EFFECTS = tuple(_PARTS)
SPILLOVER = [EFFECTS.index("indirect"), EFFECTS.index("indirect_treated")]


def three_means(means: Floats) -> Floats:
    """(4, ...) -> (3, ...): the untreated, the treated, and everyone."""
    return np.stack([means[0], means[1], means[2] + means[3]])


def sides(means: Floats, effect: int) -> tuple[Floats, Floats | None]:
    """(3 means, 1 + policies, ...) -> an effect's mean, and any that is taken from it."""
    mean, other = _PARTS[EFFECTS[effect]]
    return means[mean, _SAME], None if other is None else means[other]


def one_contrast(
    means: Floats, effect: int, minus: Callable[[Floats, Floats], Floats] = np.subtract
) -> Floats:
    first, second = sides(means, effect)
    return first if second is None else minus(first, second)


def contrast(means: Floats, minus: Callable[[Floats, Floats], Floats] = np.subtract) -> Floats:
    """(3 means, 1 + policies, ...) -> (EFFECTS, policies, ...). The reference comes first."""
    return np.stack([one_contrast(means, effect, minus) for effect in range(len(EFFECTS))])


def effects_of(means: Floats) -> Floats:
    return contrast(three_means(means))
