"""The standard effects, as contrasts of the means under a policy and under the reference."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from spillover.base.arrays import Bools, Floats, Ints
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.identification import RULED_OUT
from spillover.estimators.overlap import Weighting
from spillover.inference.contrasts import Contrast, Side
from spillover.inference.estimates import Estimates, Rows
from spillover.inference.scales.catalogue import SCALES
from spillover.policies.interface import EVERYONE, TREATED, UNTREATED

# Each one's mean under the policy, any mean that it is compared with, and if that is the
# reference's.
EFFECTS = {
    "direct": (TREATED, UNTREATED, False),
    "indirect": (UNTREATED, UNTREATED, True),
    "indirect_treated": (TREATED, TREATED, True),
    "total": (TREATED, UNTREATED, True),
    "overall": (EVERYONE, EVERYONE, True),
    "mean_treated": (TREATED, None, False),
    "mean_untreated": (UNTREATED, None, False),
    "mean": (EVERYONE, None, False),
}
COMPARISONS = tuple(name for name, (_, other, _) in EFFECTS.items() if other is not None)
MEANS = {name: mean for name, (mean, other, _) in EFFECTS.items() if other is None}
# The change in each of the three means, in their order.
CHANGES = ("indirect", "indirect_treated", "overall")
SPILLOVER = CHANGES[:2]


@cache
def standard_effects(policies: int, names: tuple[str, ...] = tuple(EFFECTS)) -> Contrast:
    """Of (3 means, 1 + policies), flattened. Its rows go by effect, and then by policy."""
    policy, first, second, used = np.arange(policies), [], [], []
    for mean, other, at_reference in (EFFECTS[name] for name in names):
        first.append(mean * (1 + policies) + 1 + policy)
        compared = (mean if other is None else other) * (1 + policies)
        second.append(compared + (1 + policy) * (not at_reference))
        used.append(other is not None)
    labels = {"effect": np.repeat(names, policies), "policy": np.tile(policy, len(names))}
    against = Side.of(np.concatenate(second), np.repeat(used, policies))
    return Contrast(labels, Side.of(np.concatenate(first)), against)


def differences(means: Floats, names: tuple[str, ...] = COMPARISONS) -> Floats:
    """(3 means, 1 + policies, ...) -> (names, policies, ...), for anything that is linear in
    them."""
    contrast, flat = standard_effects(means.shape[1] - 1, names), np.concatenate(means)
    found = contrast.first.total(flat) - contrast.second.total(flat)
    return found.reshape(len(names), -1, *means.shape[2:])


def mean_rows(reasons: Ints, supported: Bools | bool = True, effective: Floats | float = 0) -> Rows:
    """From (3 means, 1 + policies) arrays."""
    return Rows({}, *(each.ravel() for each in np.broadcast_arrays(reasons, supported, effective)))


def weighted_means(weighting: Weighting) -> dict[Population, Rows]:
    """What the weights alone say of each mean."""
    return {
        each: mean_rows(weighting.reasons[each], own.supported_means, own.effective_clusters)
        for each, own in weighting.overlap.items()
    }


def effect_rows(means: Mapping[Population, Rows]) -> dict[Population, Rows]:
    """Here `supported` implies identified."""
    found = {each: standard_effects(len(own) // 3 - 1).rows(own) for each, own in means.items()}
    return {p: replace(own, supported=own.supported & own.identified) for p, own in found.items()}


def has_contrast(estimand: Estimand, effects: Mapping[Population, Rows]) -> bool:
    """Whether some effect is identified, and not just means, or the reference against itself."""
    moved = estimand.family.distance != 0
    return any(
        (own.identified & own.where(effect=COMPARISONS))[
            moved[own.labels["policy"]] | ~own.where(effect=CHANGES)
        ].any()
        for own in effects.values()
    )


def rates(events: Estimates, time: Estimates) -> Estimates:
    """Each mean of events over the same mean of person-time."""
    every = Side.of(np.arange(len(events)))
    return Contrast({}, every, every, SCALES["rate"]).of(events, time)


def complier_effects(outcome: Estimates, take_up: Estimates, certain: Bools) -> Estimates:
    """Effects on the outcome over the same effects on take-up (Imai, Jiang and Malani, 2021).

    `certain` (own treatments,) says where take-up never varies, and so has no spillover.
    """
    rows = np.flatnonzero(outcome.where(effect=("direct", *SPILLOVER, "total")))
    fixed = np.isin(take_up.labels["effect"], np.array(SPILLOVER)[certain])
    take_up = replace(take_up, withheld=np.where(fixed, RULED_OUT, take_up.withheld))
    labels = {name: values[rows] for name, values in outcome.labels.items()}
    labels["effect"] = np.char.add("complier_", labels["effect"])
    return Contrast(labels, Side.of(rows), Side.of(rows), SCALES["fieller"]).of(outcome, take_up)
