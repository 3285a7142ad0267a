"""Complier effects: an effect on the outcome over the same effect on take-up.

After Imai, Jiang and Malani (2021), with Fieller's intervals.
"""

import numpy as np
from scipy.special import ndtri

from spillover.base.arrays import Bools, Floats
from spillover.inference.contrasts import EFFECTS
from spillover.inference.estimation import Estimates
from spillover.inference.joint import Joint
from spillover.inference.variance.few_clusters import to_t

RATIOS = [EFFECTS.index(name) for name in ("direct", "indirect", "indirect_treated", "total")]
COMPLIER_EFFECTS = tuple(f"complier_{EFFECTS[effect]}" for effect in RATIOS)


def fieller(
    top: Floats, bottom: Floats, variances: tuple[Floats, Floats, Floats], critical: Floats
) -> tuple[Floats, Floats]:
    """The ratios r at which `top` − r `bottom` is not significant; all, if they are unbounded.

    `variances` are those of the two, and their covariance.
    """
    of_top, of_bottom, between = (critical**2 * each for each in variances)
    lead, middle = bottom**2 - of_bottom, top * bottom - between
    reach = np.sqrt(np.maximum(middle**2 - lead * (top**2 - of_top), 0))
    divisor = np.where(lead > 0, lead, np.nan)
    low, high = (middle - reach) / divisor, (middle + reach) / divisor
    return np.where(lead > 0, low, -np.inf), np.where(lead > 0, high, np.inf)


def complier_columns(
    results: tuple[Estimates, Estimates],
    columns: tuple[dict[str, Floats], dict[str, Floats]],
    level: float,
    certain: Bools | np.bool_,
) -> dict[str, Floats]:
    """(COMPLIER_EFFECTS, policies) arrays, from those of the outcome and of take-up.

    A ratio is zero just where the effect on the outcome is, so it has that effect's p-value.
    `certain` (own treatments,) says where take-up never varies, and so has no spillover.
    """
    outcome, take_up = ({name: each[name][RATIOS] for name in each} for each in columns)
    joint, errors = Joint(results), (outcome["std_error"], take_up["std_error"])
    correlation = np.array([joint.correlation(effect)[:, 0, 1] for effect in RATIOS])
    variances = errors[0] ** 2, errors[1] ** 2, correlation * errors[0] * errors[1]
    top = outcome["estimate"]
    bottom = np.where(np.abs(take_up["estimate"]) > 1e-12, take_up["estimate"], np.nan)
    bottom[1:3][certain] = np.nan
    ratio = top / bottom
    spread = variances[0] - 2 * ratio * variances[2] + ratio**2 * variances[1]
    df = np.fmin(*(result.df[RATIOS] for result in results))
    critical = to_t(ndtri(0.5 + level / 2), df)
    bands = [
        (each["band_high"] - each["estimate"]) / np.where(error > 0, error, np.inf)
        for each, error in zip((outcome, take_up), errors, strict=True)
    ]
    found = outcome | {"estimate": ratio, "std_error": np.sqrt(np.maximum(spread, 0)) / abs(bottom)}
    for kind, multiple in (("conf", critical), ("band", np.fmax(critical, np.fmax(*bands)))):
        found[f"{kind}_low"], found[f"{kind}_high"] = fieller(top, bottom, variances, multiple)
    return found | ({"df": df} if "df" in found else {})
