"""One estimate less another."""

import numpy as np

from spillover.base.arrays import Floats
from spillover.inference.estimates import Scale


class Difference(Scale):
    name = "difference"

    def compare(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        return first - second, np.ones(len(first)), -np.ones(len(first))
