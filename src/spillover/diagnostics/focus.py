"""The few policies and effects that a summary shows, chosen without looking at any estimate."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from spillover.base import thresholds
from spillover.base.arrays import Bools
from spillover.estimators.estimand import Population
from spillover.estimators.means import Means
from spillover.estimators.overlap import Weighting
from spillover.estimators.unit_weights import unit_parts
from spillover.inference.effects import differences, effect_rows, standard_effects, weighted_means
from spillover.inference.estimates import Rows
from spillover.inference.variance.dependence import dependence_of
from spillover.study.settings import ESTIMATORS


def lead_estimator(estimators: list[str]) -> str:
    """The most efficient of those run."""
    return next(name for name in reversed(ESTIMATORS) if name in estimators)


class Focus:
    """The policy that the findings and the diagnostics describe.

    `rows` has what the weights allow in each population's effects.
    """

    def __init__(self, weighting: Weighting) -> None:
        self.weighting, self.estimand = weighting, weighting.estimand
        self.rows = effect_rows(weighted_means(weighting))
        self.populations = list(dict.fromkeys([*self.estimand.main, self.estimand.populations[0]]))
        sample, distribution = self.estimand.sample, weighting.propensity.distribution
        overlapping = (
            self.estimand.covers_across_clusters
            and dependence_of(sample, distribution).joins_clusters
        )
        for population in self.populations if overlapping else ():
            own = self.rows[population]
            self.rows[population] = replace(
                own, supported=own.supported & ~self._scarce(population)
            )

    def judged_by(self, means: Mapping[Population, Rows]) -> "Focus":
        """For the same policies, where other weights decide what is identified and supported."""
        other = object.__new__(Focus)
        other.weighting, other.estimand, other.populations = (
            self.weighting,
            self.estimand,
            self.populations,
        )
        other.rows = effect_rows(means)
        return other

    def _scarce(self, population: Population) -> Bools:
        """Network errors' degrees of freedom depend on the weights alone."""
        weighting, policies = self.weighting, len(self.estimand.labels)
        means = Means(
            self.estimand, population, weighting.terms[population.subgroup], weighting.inputs
        )
        weights = unit_parts(means)[0][means.places]
        dependence = dependence_of(self.estimand.sample, weighting.propensity.distribution)
        contrast = standard_effects(policies)
        effects = dict.fromkeys(contrast.labels["effect"].tolist())
        df = [dependence.df(differences(weights, (effect,))[0]) for effect in effects]
        return np.concatenate(df) < thresholds.NETWORK_DF

    def _anywhere(self, flag: str, effect: str) -> Bools:
        """(policies,)"""
        own = [self.rows[each] for each in self.populations]
        return np.any([getattr(rows, flag)[rows.where(effect=effect)] for rows in own], axis=0)

    @cached_property
    def policy(self) -> int:
        """The well-supported one farthest from the reference, where spillover shows best."""
        family, compared = self.estimand.family, ("indirect", "total", "overall")
        identified = np.array([self._anywhere("identified", effect) for effect in compared])
        best = compared[int((identified & (family.distance != 0)).any(axis=1).argmax())]
        supported = self._anywhere("supported", best)
        distance = family.distance
        shown = [p for p in family.shown if identified[:, p].any() and distance[p]] or family.shown
        spread = [policy for policy in shown if not np.isnan(distance[policy])]
        if not spread:
            return shown[0]
        if any(supported[policy] and distance[policy] for policy in spread):
            # Of a trial's arms, one with both treated and untreated units has more to show.
            shows = identified.sum(axis=0) * (distance != 0) * family.assigned
            return max(spread, key=lambda p: (supported[p], shows[p], distance[p], p))
        return min(spread, key=lambda p: (distance[p] == 0, distance[p], -p))

    @cached_property
    def effects(self) -> dict[str, Population]:
        """The direct and indirect effects or, for want of them, the total and overall ones."""
        found = {}
        for effect in ("direct", "indirect", "total", "overall"):
            for population in self.populations[::-1]:
                if self.rows[population].identified[self.place(effect)]:
                    found[effect] = population
        return dict(list(found.items())[:2])

    def place(self, effect: str) -> int:
        """The row of an effect at this policy, in any population's."""
        return self.rows[self.populations[0]].place(effect=effect, policy=self.policy)
