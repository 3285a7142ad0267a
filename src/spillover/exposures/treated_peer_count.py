"""Own treatment and the number of treated peers, with weights on that number alone.

An outcome model predicts at a bounded set of evenly spaced counts, the knots, and is the straight
line between them. A unit with m steps between its knots has 2(m + 1) exposures.
"""

from functools import cache, cached_property

import numpy as np

from spillover.base import limits
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError
from spillover.data.sample.units import Sample
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.study.settings import Exposure

MOST_STEPS = 20


@cache
def interpolation(peers: int) -> Floats:
    """(peers + 1, knots) Each count as a mixture of its two nearest knots."""
    steps = min(peers, MOST_STEPS)
    position = np.arange(peers + 1) * steps / max(peers, 1)
    return np.maximum(1 - np.abs(position[:, None] - np.arange(steps + 1)), 0)


class TreatedPeerCount(TreatmentVector):
    weights = "count"

    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return settings.weights == "count"

    @cached_property
    def steps(self) -> Ints:
        return np.minimum(self.peers, MOST_STEPS)

    @cached_property
    def counts(self) -> Ints:
        return 2 * (self.steps + 1)

    @cached_property
    def _position(self) -> Floats:
        """(units,) Where the observed count lies among the knots."""
        return self.treated_peers * self.steps / np.maximum(self.peers, 1)

    @cached_property
    def observed(self) -> Ints:
        """The nearest knot. `as_observed` and `observed_features` are exact."""
        return self.sample.treatment * (self.steps + 1) + np.rint(self._position).astype(np.int64)

    def decode(self, units: Ints, exposures: Floats) -> tuple[Floats, Floats]:
        steps = self.steps[units]
        own, position = np.divmod(exposures, steps + 1)
        return own, np.round(position * self.peers[units] / np.maximum(steps, 1), 9)

    def observed_features(self, factors: bool = False) -> dict[str, Floats]:
        describe = self.factors if factors else self.features
        between = self.sample.treatment * (self.steps + 1) + self._position
        return describe(np.arange(len(self.sample)), between)

    def at_own(self, own: int | Ints, flat: Floats, units: Ints) -> Floats:
        position, first = self._position[units], self.starts[units] + own * (self.steps[units] + 1)
        below, above = (flat[first + end(position).astype(np.int64)] for end in (np.floor, np.ceil))
        return below + position % 1 * (above - below)

    def as_observed(self, flat: Floats, units: Ints) -> Floats:
        return self.at_own(self.sample.treatment[units], flat, units)

    def by_count(self, unit: int, table: Floats) -> Floats:
        between = interpolation(int(self.peers[unit]))
        return (table.reshape(-1, between.shape[1]) @ between.T).reshape(len(table), -1)

    def independent(self, units: Ints, probability: Floats) -> Floats:
        if not self.can_table:
            raise InputError(
                "policy.target: with count weights, this takes clusters of up to "
                f"{limits.TABLED_CLUSTER_SIZE:,} units and {limits.TABLED_CHANCES:,} chances."
            )
        peers = self.count_propensities(
            RandomInterceptLogit.independent(probability).tables, units
        ).sum(axis=1)
        return np.tile(peers @ interpolation(peers.shape[1] - 1), 2)

    def log_independent(self, probability: Floats, units: Ints) -> Floats:
        distribution = RandomInterceptLogit.independent(probability)
        logits = distribution.logits[units] * (2 * self.sample.treatment[units] - 1)
        own = -np.logaddexp(0, -logits) * self.sample.eligible[units]
        return self.log_count_propensity(distribution, units) - own
