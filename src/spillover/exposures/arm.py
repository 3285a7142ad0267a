"""Own treatment and the cluster's arm, numbered `own * arms + arm`, whatever the cluster's size."""

from functools import cached_property

import numpy as np

from spillover.base.arrays import Floats, Ints
from spillover.data.sample.units import Sample
from spillover.exposures.interface import Exposures
from spillover.study.settings import Exposure


class ArmExposure(Exposures):
    weights = "arm"

    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return sample.arms is not None

    def __init__(self, sample: Sample, settings: Exposure) -> None:
        super().__init__(sample, settings)
        assert sample.arms is not None
        self.arms = sample.arms

    @cached_property
    def counts(self) -> Ints:
        return np.full(len(self.sample), 2 * len(self.arms.labels))

    @cached_property
    def peers(self) -> Ints:
        """An arm can reach a unit by more than its peers' treatments, even if it has none."""
        return np.ones(len(self.sample), dtype=np.int64)

    @cached_property
    def observed(self) -> Ints:
        arm = self.arms.of_cluster[self.sample.cluster]
        return self.sample.treatment * len(self.arms.labels) + arm

    def features(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        own, arm = np.divmod(exposures, len(self.arms.labels))
        return {"treatment": own.astype(float)} | {
            f"arm={label}": (arm == code).astype(float)
            for code, label in enumerate(self.arms.labels)
            if code
        }

    def factors(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        share = self.arms.rates[exposures % len(self.arms.labels)]
        return self.features(units, exposures) | {"share_treated": share}
