"""The demo's true effects, for whichever policies and populations a study of it asks about."""

import numpy as np
import pandas as pd

from spillover.estimators.estimand import Estimand
from spillover.estimators.formula import Inputs
from spillover.inference.estimation import estimate_effects
from spillover.inference.table import long_table
from spillover.nuisance.fitted import Fitted
from spillover.simulation.demo.data import expected_days, tidy_children

_FIRST_LINE = 2


def true_effects(estimand: Estimand) -> pd.DataFrame:
    """The true outcome model, averaged over the sample's own households.

    The table is empty if the study changes the outcome, the treatment or who counts as a peer.
    """
    exposures, sample, everyone = estimand.exposures, estimand.exposures.sample, tidy_children()
    rows = sample.rows - _FIRST_LINE
    children = everyone.iloc[rows]
    true_sizes = everyone.groupby("household")["household"].transform("size").iloc[rows]
    intact = (
        exposures.weights == "vector"
        and not sample.has_eligibility
        and not estimand.weights[0].follows_design
        and np.array_equal(true_sizes, sample.sizes[sample.cluster])
        and np.array_equal(
            children["household"].str.lower(), sample.units["cluster_id"].str.lower()
        )
        and np.array_equal(children["enrolled"], sample.treatment)
        and np.array_equal(
            children["days_attended"][sample.observed], sample.outcome[sample.observed]
        )
    )
    if not intact:
        return pd.DataFrame(columns=["effect", "population", *estimand.labels, "truth"])
    pieces = []
    for units, pattern in exposures.chunks(np.arange(len(sample))):
        factors = exposures.factors(units, pattern)
        pieces.append(
            expected_days(children.iloc[units], factors["treatment"], factors["share_treated"])
        )
    # An infinite propensity gives the residuals no weight, which leaves the model's own average.
    inputs = Inputs(
        sample.outcome, Fitted(np.full(len(sample), np.inf)), Fitted(np.concatenate(pieces))
    )
    effects = estimate_effects(estimand, [inputs])
    return long_table(estimand, [(p, own, {"truth": own.estimate}) for p, own in effects.items()])
