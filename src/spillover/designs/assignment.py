"""What every design works out about the assignment."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats
from spillover.base.errors import Notice
from spillover.data.fitted import SUPPORT, Parameter, Scores
from spillover.data.sample import Sample


@dataclass(frozen=True, eq=False)
class Assignment:
    """A design applied to a sample.

    `log_chance` (clusters,) is that of the observed vector. `own_chance` (units,) is each unit's
    chance of treatment, and `count_variance` (clusters,) the variance of the number treated; both
    are None if the design does not determine them. `support` is as in `ModelFit`; None means that
    every vector is possible. `scores` belong to whichever chance the study uses.
    """

    log_chance: Floats
    own_chance: Floats | None = None
    count_variance: Floats | None = None
    support: pd.DataFrame | None = None
    scores: Scores | None = None
    parameters: list[Parameter] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def support_table(sample: Sample, *flags: Bools | bool) -> pd.DataFrame:
    """One flag for each of SUPPORT; none at all means that every vector is possible."""
    values = flags or (True,) * len(SUPPORT)
    columns = {k: np.broadcast_to(v, sample.clusters) for k, v in zip(SUPPORT, values, strict=True)}
    return pd.DataFrame(columns)


def log_own_chance(sample: Sample, chance: Floats) -> Floats:
    """(units,) The log chance of the treatment that each unit had."""
    with np.errstate(divide="ignore"):
        return np.where(sample.treatment == 1, np.log(chance), np.log1p(-chance))


def extreme_chances(sample: Sample, chance: Floats) -> Bools:
    """Weights cannot show that such units lack one arm, because that arm is never observed."""
    rate = sample.treatment.mean()
    least = thresholds.EXTREME_CHANCE
    return (chance <= least * rate) | (1 - chance <= least * (1 - rate))


def extreme_notices(share: float) -> list[Notice]:
    message = (
        f"The chance of treatment is nearly 0 or 1 for {share:.0%} of units (near separation). "
        "Their effects are extrapolated, not compared. Consider leaving such units out with "
        "sample.keep."
    )
    return [Notice("extreme_chances", message)] if share > thresholds.EXTREME_UNITS[0] else []


def facts(**values: float) -> list[Parameter]:
    """Counts that describe a known design, as rows of the table of parameters."""
    return [("design", "all", name, float(value), "") for name, value in values.items()]
