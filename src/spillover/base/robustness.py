"""The robustness value, which both the estimates and the report need."""

import numpy as np

from spillover.base.arrays import Floats


def robustness_value(estimate: Floats, scale: Floats) -> Floats:
    """The equal strengths cf_y and cf_d that could bring an effect to zero; `scale` is |rho| σν."""
    size = np.abs(estimate)
    return 2 * size / np.maximum(np.sqrt(size**2 + 4 * scale**2) + size, 1e-300)
