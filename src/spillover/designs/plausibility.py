"""Could the observed assignment have come from the declared design?"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spillover.base.arrays import Floats
from spillover.data.sample import Sample


def check(name: str, observed: float, expected: float, error: float) -> dict[str, object]:
    """A row of the table of checks, with a two-sided normal test."""
    difference = observed - expected
    z = difference / error if error > 0 and abs(difference) > 1e-9 else 0.0
    return {
        "check": name,
        "observed": observed,
        "expected": expected,
        "z": z,
        "p_value": 2 * ndtr(-abs(z)),
    }


def assignment_checks(sample: Sample, chance: Floats, count_variance: Floats) -> pd.DataFrame:
    """Tests of the share treated, of the stated chances' order, and of dependence in clusters."""
    eligible, units = sample.eligible, sample.eligible.sum()
    error = np.sqrt(count_variance.sum()) / units
    rows = [check("share treated", sample.treatment.sum() / units, chance.sum() / units, error)]

    likelier = chance > np.median(chance[eligible]) + 1e-9
    if not likelier.any():
        likelier = chance > chance[eligible].min() + 1e-9
    if likelier.any():
        surprise = sample.total((sample.treatment - chance) * likelier)
        variance = max(surprise @ surprise, (chance * (1 - chance))[likelier].sum())
        observed, expected = sample.treatment[likelier].mean(), chance[likelier].mean()
        error = np.sqrt(variance) / likelier.sum()
        rows.append(check("share treated where chances are higher", observed, expected, error))
    several = sample.treatable > 1
    if several.sum() >= 20:
        # Products of peers' surprises: their squares say nothing about dependence.
        surprise, own = sample.treatment - chance, sample.total(chance * (1 - chance))
        products = (sample.total(surprise) ** 2 - sample.total(surprise**2))[several]
        expected_products = (count_variance - own)[several]
        pairs = (own * (sample.treatable - 1))[several].sum()
        independent = 2 * (own**2 - sample.total((chance * (1 - chance)) ** 2))[several].sum()
        variance = max(np.sum((products - expected_products) ** 2), independent)
        if pairs > 0:
            rows.append(
                check(
                    "correlation between peers' treatments",
                    products.sum() / pairs,
                    expected_products.sum() / pairs,
                    np.sqrt(variance) / pairs,
                )
            )
    return pd.DataFrame(rows)
