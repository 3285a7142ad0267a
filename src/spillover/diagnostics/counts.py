"""Weights on the count: a check of what they assume, and what they would gain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spillover.base import thresholds
from spillover.base.arrays import Floats
from spillover.base.errors import InputError, Notice, listing
from spillover.data.neighbours.peers import complete_covariate
from spillover.designs.interface import count_propensity
from spillover.estimators.formula import Inputs
from spillover.estimators.overlap import Weighting
from spillover.exposures.treated_peer_count import TreatedPeerCount
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.learners.matrix import orthogonal_basis

_COLUMNS = ["covariate", "slope", "z", "p_value"]


def which_peers_table(exposures: TreatmentVector, inputs: Inputs) -> pd.DataFrame:
    """For each covariate: does the residual rise when the treated peers are those who have more?

    The measure is the covariance, among a unit's peers, of treatment with the covariate. The part
    that the design leads one to expect is regressed out, with the exposure and the covariates.
    """
    sample, distribution, peers = (
        exposures.sample,
        inputs.propensity.distribution,
        np.maximum(exposures.peers, 1),
    )
    assert distribution is not None
    everyone, share = np.arange(len(sample)), exposures.treated_peers / peers
    used = sample.observed & (share > 0) & (share < 1)
    residual = inputs.outcome
    if inputs.predictions:
        residual = residual - exposures.as_observed(inputs.predictions.values, everyone)
    columns = {
        k: v for name in sample.names("unit") for k, v in complete_covariate(sample, name).items()
    }
    if len(np.unique(sample.cluster[used])) < thresholds.CLUSTERS_IN_TYPE or not columns:
        return pd.DataFrame(columns=_COLUMNS)

    def mean(values: Floats) -> Floats:
        return exposures.peer_sum(values * sample.eligible) / peers

    def covariance(one: Floats, other: Floats) -> Floats:
        return mean(one * other) - mean(one) * mean(other)

    columns = {k: (v - v.mean()) / v.std() for k, v in columns.items() if np.ptp(v) > 0}
    controls = [sample.treatment, share, share**2, sample.treatment * share]
    for values in columns.values():
        expected = covariance(distribution.propensity(everyone), values) * share * (1 - share)
        controls += [values, mean(values), share * mean(values), expected]
    basis = orthogonal_basis(np.column_stack(controls)[used]).matrix

    def rest(values: Floats) -> Floats:
        return values[used] - basis @ (values[used] @ basis) / len(basis)

    rows, residual = [], rest(residual)
    for name, values in columns.items():
        measure = rest(covariance(sample.treatment, values))
        scores = np.bincount(sample.cluster[used], measure * residual)
        if measure @ measure > 1e-12 and scores.any():
            z = scores.sum() / np.linalg.norm(scores)
            rows.append((name, scores.sum() / (measure @ measure), z, 2 * ndtr(-abs(z))))
    return pd.DataFrame(rows, columns=_COLUMNS)


def which_peers_notices(table: pd.DataFrame) -> Iterator[Notice]:
    failed = table["p_value"] * len(table) < thresholds.WHICH_PEERS
    if names := listing(table["covariate"][failed]):
        yield Notice(
            "which_peers_matter",
            f"The outcome depends on which peers were treated, by their {names}, and not only on "
            "how many. Weights on the count assume otherwise, so effects are biased wherever the "
            "policy treats other kinds of peer than the design did. Compare with "
            "'exposure.weights: vector', or ask about policy.odds, which keeps who is treated.",
        )


def count_advice(weighting: Weighting, policy: int, names: pd.Series) -> str:
    """What count weights would do for a policy that vector weights leave poorly supported."""
    estimand, distribution = weighting.estimand, weighting.propensity.distribution
    exposures = estimand.exposures
    if exposures.weights != "vector" or distribution is None or exposures.peers.max() < 2:
        return ""
    counted = TreatedPeerCount(estimand.sample, exposures.settings)
    inputs = replace(weighting.inputs, propensity=count_propensity(counted, distribution))
    try:
        other = Weighting(replace(estimand, exposures=counted), weighting.support, inputs)
    except InputError:
        return ""
    now, then = (
        each.overlap[estimand.main[0]].effective_clusters[0, policy] for each in (weighting, other)
    )
    if then < 1.2 * now:
        return ""
    return (
        " If peers matter only through the number treated, 'exposure: {weights: count}' would give "
        f"{then:,.0f} effective clusters in place of {now:,.0f} at "
        f"{names.iloc[policy - 1] if policy else 'the reference'}."
    )
