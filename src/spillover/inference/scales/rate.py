"""Events over person-time."""

import numpy as np

from spillover.base.arrays import Floats
from spillover.inference.estimates import Scale


class Rate(Scale):
    name = "rate"

    def compare(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        second = np.where(second > 0, second, np.nan)
        return first / second, 1 / second, -first / second**2
