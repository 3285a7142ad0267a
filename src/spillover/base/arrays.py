"""Names for the arrays that pass between layers, and the binomial coefficient."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

# NumPy's own annotations lose track of float64 through most operations.
Floats = NDArray[Any]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def log_choose(total: Ints | int, chosen: Ints) -> Floats:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)
