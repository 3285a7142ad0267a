"""Own treatment alone: the study assumes that there is no spillover."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from spillover.base.arrays import Floats, Ints
from spillover.data.sample.units import Sample
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.study.settings import Exposure


class NoInterference(TreatmentVector):
    weights = "own"

    @classmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        return settings.kind == "none"

    @cached_property
    def peers(self) -> Ints:
        return np.zeros(len(self.sample), dtype=np.int64)

    def peer_sum(self, values: Floats) -> Floats:
        return np.zeros(len(values))

    def _over_peers(self, columns: csr_array) -> csr_array:
        return 0 * columns

    def features(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        return {"treatment": exposures.astype(float)}

    def factors(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        return self.features(units, exposures)

    def log_independent(self, probability: Floats, units: Ints) -> Floats:
        return np.zeros(len(units))

    def never_seen(self) -> None:
        return None

    def groups(self, units: Ints) -> tuple[Ints, Ints, Ints]:
        return self._own_groups(units)
