"""The few policies and effects that a summary shows, chosen without looking at any estimate."""

from functools import cached_property

import numpy as np
import pandas as pd

from spillover.estimators.estimand import Population
from spillover.estimators.overlap import Weighting
from spillover.inference.contrasts import EFFECTS
from spillover.study.settings import ESTIMATORS


def lead_estimator(estimators: list[str]) -> str:
    """The most efficient of those run."""
    return next(name for name in reversed(ESTIMATORS) if name in estimators)


class Focus:
    """The policy that the findings and the diagnostics describe."""

    def __init__(self, weighting: Weighting) -> None:
        self._weighting, self._question = weighting, weighting.estimand
        self.populations = list(
            dict.fromkeys([*self._question.main, self._question.populations[0]])
        )

    @cached_property
    def policy(self) -> int:
        """The well-supported one farthest from the reference, where spillover shows best."""
        family, weighting = self._question.family, self._weighting
        compared = [EFFECTS.index(name) for name in ("indirect", "total", "overall")]
        identified = np.any(
            [weighting.identified[p].effects[compared] for p in self.populations], 0
        )
        best = compared[int((identified & (family.distance != 0)).any(axis=1).argmax())]
        supported = np.any([weighting.supported[p][best] for p in self.populations], axis=0)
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
                if self._weighting.identified[population].effects[
                    EFFECTS.index(effect), self.policy
                ]:
                    found[effect] = population
        return dict(list(found.items())[:2])

    def table(self, effects: pd.DataFrame, lead: str) -> pd.DataFrame:
        """`effects` must still hold its undefined rows, so that rows and policies line up."""
        policy = np.arange(len(effects)) % len(self._question.labels)
        shown = (
            np.isin(policy, self._question.family.shown) & effects["estimate"].notna().to_numpy()
        )
        shown &= effects["estimator"].to_numpy() == lead
        shown &= np.isin(
            effects["population"].to_numpy(), [each.label for each in self.populations]
        )
        return effects[shown].assign(focus=policy[shown] == self.policy)
