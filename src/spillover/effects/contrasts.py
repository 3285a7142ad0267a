"""The eight effects, as contrasts of the means under a policy and under the reference."""

from collections.abc import Callable

import numpy as np

from spillover.base.arrays import Floats

EFFECTS = (
    *("direct", "indirect", "indirect_treated", "total", "overall"),
    *("mean_treated", "mean_untreated", "mean"),
)


def three_means(means: Floats) -> Floats:
    """(4, ...) -> (3, ...): the untreated, the treated, and everyone."""
    return np.stack([means[0], means[1], means[2] + means[3]])


def contrast(means: Floats, minus: Callable[[Floats, Floats], Floats] = np.subtract) -> Floats:
    """(3 means, 1 + policies, ...) -> (EFFECTS, policies, ...). The reference comes first."""
    untreated, treated, everyone = means[:, 1:]
    untreated_before, treated_before, everyone_before = means[:, :1]
    return np.stack(
        [
            minus(treated, untreated),
            minus(untreated, untreated_before),
            minus(treated, treated_before),
            minus(treated, untreated_before),
            minus(everyone, everyone_before),
            treated,
            untreated,
            everyone,
        ]
    )


def effects_of(means: Floats) -> Floats:
    return contrast(three_means(means))
