"""All that a study asks of its means: effects on each scale, contrasts, and a joint test."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from spillover.base.errors import InputError, listing, suggestion
from spillover.estimators.estimand import Estimand, Population
from spillover.inference.arm_contrasts import Named, factorial_contrasts, listed_contrasts, of_means
from spillover.inference.contrasts import Contrast, Side
from spillover.inference.effects import COMPARISONS, standard_effects
from spillover.inference.estimates import Estimates, Scale
from spillover.inference.joint_test import against_first
from spillover.inference.scales.catalogue import DIFFERENCE, OF_EFFECTS


class Question(NamedTuple):
    """`effect` tells joint tests apart. The `population` of a comparison names both of its own."""

    kind: Literal["effects", "arms", "populations", "joint"]
    population: Population
    scale: Scale = DIFFERENCE
    effect: str = ""


def _scale(name: str) -> Scale:
    if name not in OF_EFFECTS:
        raise InputError(f"estimand.scales: '{name}' is no scale. {suggestion(name, OF_EFFECTS)}")
    return OF_EFFECTS[name]


def _population(estimand: Estimand, label: str) -> Population:
    known = {each.label: each for each in estimand.populations}
    if label not in known:
        raise InputError(
            f"estimand.compare: there is no population '{label}', only "
            f"{listing(map(repr, known), 8)}. Define it in estimand.subgroups."
        )
    return known[label]


class Questions:
    """Differences are always among the `scales`, since the diagnostics describe them."""

    def __init__(self, estimand: Estimand, factors: Sequence[str] = ()) -> None:
        settings, arms = estimand.settings, estimand.sample.arms
        self.scales = list(dict.fromkeys([DIFFERENCE, *map(_scale, settings.scales)]))
        self._compared = [[_population(estimand, p) for p in pair] for pair in settings.compare]
        self._has_arms = arms is not None
        self.named: list[Named] = []
        if arms is not None:
            if factors:
                self.named += factorial_contrasts(arms, factors, estimand.arm_order[0])
            listed = estimand.policy.contrasts
            self.named = [each for each in self.named if each.name not in listed]
            self.named += listed_contrasts(arms, listed)

    def answer(self, means: Mapping[Population, Estimates]) -> dict[Question, Estimates]:
        found: dict[Question, Estimates] = {}
        for scale in self.scales:
            found |= dict(self._on_scale(means, scale))
        for population, own in means.items() if self._has_arms else ():
            for effect, rows in against_first(own):
                found[Question("joint", population, effect=effect)] = rows
        return found

    def _on_scale(
        self, means: Mapping[Population, Estimates], scale: Scale
    ) -> Iterator[tuple[Question, Estimates]]:
        named = [each for each in self.named if each.has_ratio or not scale.relative]
        effects = {}
        for population, own in means.items():
            contrast = standard_effects(len(own) // 3 - 1)
            if scale is not DIFFERENCE:
                contrast = replace(standard_effects(len(own) // 3 - 1, COMPARISONS), scale=scale)
            effects[population] = contrast.of(own)
            yield Question("effects", population, scale), effects[population]
            if named:
                yield Question("arms", population, scale), of_means(named, own, scale)
        for one, other in self._compared:
            rows, name = effects[one].where(effect=COMPARISONS), f"{one.label} - {other.label}"
            labels = dict(effects[one].take(rows).labels) | {"contrast": np.full(rows.sum(), name)}
            side = Side.of(np.flatnonzero(rows))
            found = Contrast(labels, side, side).of(effects[one], effects[other])
            yield Question("populations", Population(name), scale), replace(found, scale=scale)
