"""Within each exposure, do those with an outcome, weighted by 1 / ρ, resemble everyone?"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr, stdtr

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import Notice, listing
from spillover.data.neighbours.peers import peer_features, peer_sum
from spillover.exposures.interface import Exposures
from spillover.nuisance.fitted import Fitted
from spillover.outcomes.response_terms import without_strata

_SHARES = ("no peer", "up to half of their peers", "over half of their peers", "every peer")
_COLUMNS = ["group", "covariate", "remedy", "difference", "p_value", "p_residual"]
_ADD = "to data.unit_covariates"


class Covariate(NamedTuple):
    """`values` (units,) has no gaps. `remedy` says which column would balance it, if any."""

    name: str
    remedy: str
    values: Floats


def imbalance_notices(
    exposures: Exposures,
    unit_weights: Floats,
    outcome: Floats,
    logistic: Fitted | None,
    models: Mapping[str, tuple[Fitted | None, Fitted | None]],
) -> Iterator[Notice]:
    """`models` has each estimator's model of attrition, and its outcome model if it has one.

    `logistic` is the model that `hajek` would use, so that the advice can say whether it passes.
    """
    sample = exposures.sample
    if sample.observed[sample.counted].all():
        return
    covariates = list(tested_covariates(exposures, outcome))

    def failures(response: Fitted | None, predictions: Fitted | None) -> pd.DataFrame:
        assert response is not None
        residual = outcome
        if predictions is not None:
            residual = outcome - exposures.as_observed(predictions.values, np.arange(len(sample)))
        table = balance_table(exposures, unit_weights, covariates, response.values, residual)
        unequal = table["p_value"] * len(table) < thresholds.ATTRITION
        if predictions is not None:
            # An outcome model makes up for an imbalance, unless its residuals follow the covariate.
            unequal &= table["p_residual"] * unequal.sum() < thresholds.ATTRITION
        return table[unequal]

    found = {name: failures(*pair) for name, pair in models.items()}
    if failed := {name: rows for name, rows in found.items() if len(rows)}:
        passed = [name for name in models if name not in failed]
        if not passed and failures(logistic, None).empty:
            passed = ["hajek"]
        yield Notice("attrition_imbalance", _message(failed, passed))


def _message(failed: dict[str, pd.DataFrame], passed: list[str]) -> str:
    rows = pd.concat(failed.values()).sort_values("p_value", kind="stable")
    worst = rows.iloc[0]
    said = [
        "After weighting for attrition, those with an outcome still differ from everyone in "
        f"{listing(rows['covariate'].unique())}: most clearly among {worst['group']}, by "
        f"{abs(worst['difference']):.2f} standard deviations. The model of attrition misses "
        f"something, so {listing(failed)} may be biased."
    ]
    remedies = [remedy for remedy in rows["remedy"] if remedy]
    if remedies:
        said.append(remedies[0])
    if passed:
        said.append(f"With 'estimators: [{', '.join(passed)}]', the study passes this check.")
    elif not remedies and "crossfit" not in failed:
        said.append("Use 'estimators: [crossfit]', whose outcome model can make up for it.")
    elif not remedies:
        said.append(
            "Unless more flexible crossfit.learners remove this warning, report the effects as "
            "not fully corrected for attrition."
        )
    return " ".join(said)


def balance_table(
    exposures: Exposures,
    unit_weights: Floats,
    covariates: list[Covariate],
    log_probability: Floats,
    residual: Floats,
) -> pd.DataFrame:
    """A row for each exposure and covariate. `difference` is in standard deviations.

    `p_value` tests Σ u (R / ρ − 1)(x − x̄) = 0 over clusters, or matched sets. It takes ρ as known,
    which overstates the variance. `p_residual` tests that `residual` does not follow x.
    """
    sample, rows = exposures.sample, []
    for label, members in _groups(exposures) if covariates else ():
        units = np.flatnonzero(members & (unit_weights > 0))
        known, u = sample.observed[units], unit_weights[units]
        draws = np.unique(sample.independent_sets[sample.cluster[units]], return_inverse=True)[1]
        if not known.any() or draws.max() < 1:
            continue
        values = np.column_stack([each.values[units] for each in covariates])
        kept = np.flatnonzero(np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0))
        values = values[:, kept] - u @ values[:, kept] / u.sum()
        values /= np.sqrt(u @ values**2 / u.sum())
        probability = np.exp(log_probability[units])
        weights = u * known / probability
        gaps = (weights - u) @ values
        # If no unit with a large weight happens to respond, the clusters' own spread is too small.
        odds = 1 / np.maximum(probability, thresholds.RARE_RESPONSE) - 1
        least = np.sqrt((u**2 * odds) @ values**2)
        p_value = np.maximum(
            _t_test(weights - u, values, draws), 2 * ndtr(-np.abs(gaps) / np.maximum(least, 1e-9))
        )
        left = np.nan_to_num(residual[units])
        left = left - weights @ left / weights.sum()
        differences = gaps / weights.sum()
        p_residual = _t_test(weights * left, values - differences, draws)
        for at, *numbers in zip(kept, differences, p_value, p_residual, strict=True):
            rows.append((label, covariates[at].name, covariates[at].remedy, *numbers))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _t_test(weights: Floats, values: Floats, draws: Ints) -> Floats:
    """(columns,) The p-values that the draws' sums of `weights` times `values` average zero."""
    sums = csr_array((weights, (draws, np.arange(len(draws))))) @ values
    error = sums.std(axis=0, ddof=1) / np.sqrt(len(sums))
    return 2 * stdtr(len(sums) - 1, -np.abs(sums.mean(axis=0)) / np.maximum(error, 1e-12))


def _groups(exposures: Exposures) -> Iterator[tuple[str, Bools]]:
    """Each exposure, and each of its two parts alone, since a small group shows little."""
    sample = exposures.sample
    own = {
        "the treated": sample.treatment == 1,
        "the untreated": (sample.treatment == 0) & sample.eligible,
        "the ineligible": ~sample.eligible,
    }
    around: dict[str, Bools] = {}
    if sample.arms:
        arm = sample.arms.of_cluster[sample.cluster]
        around = {f"in arm '{label}'": arm == k for k, label in enumerate(sample.arms.labels)}
    elif exposures.settings.kind != "none":
        treated, peers = (peer_sum(sample, 1.0 * v) for v in (sample.treatment, sample.eligible))
        level = (treated > 0) * (1 + (2 * treated > peers) + (treated == peers))
        around = {f"with {share} treated": level == k for k, share in enumerate(_SHARES)}
    groups = {f"those {name}": members for name, members in around.items()} | own
    groups |= {f"{first} {name}": own[first] & around[name] for first in own for name in around}
    seen = set()
    for label, members in groups.items():
        if (key := np.packbits(members).tobytes()) not in seen:
            seen.add(key)
            yield label, members


def tested_covariates(exposures: Exposures, outcome: Floats) -> Iterator[Covariate]:
    """Squares are included: a logistic model nearly balances its terms even when it is wrong."""
    sample = exposures.sample
    for label, column in without_strata(sample, peer_features(sample)).items():
        role, _, name = str(label).partition(":")
        if not column[sample.counted].notna().any():
            continue
        values = column.fillna(column[sample.counted].mean()).to_numpy()
        if role == "peers":
            remedy = f"Put the peers' mean of {name} in the data, and add it {_ADD}."
            yield Covariate(f"peers' mean {name}", remedy, values)
        elif not name:
            yield Covariate("cluster size", "", values)
        else:
            # It is a term already, so loss must follow it in a way that differs with the exposure.
            yield Covariate(name, "", values)
            if column.nunique() > 2:
                remedy = f"Derive {name} * {name} in sample.derive, and add it to the covariates."
                squares = (values - values[sample.counted].mean()) ** 2
                yield Covariate(f"the square of {name}", remedy, squares)
    if sample.is_weighted:
        remedy = f"Copy the weight in sample.derive, and add the copy {_ADD}."
        yield Covariate("the survey weight", remedy, sample.survey_weights)
    if sample.arms and sample.arms.stratum.any():
        remedy = "Add what the strata were formed on to data.cluster_covariates."
        yield Covariate("their stratum's outcomes", remedy, _stratum_levels(exposures, outcome))


def _stratum_levels(exposures: Exposures, outcome: Floats) -> Floats:
    """(units,) How far the stratum's other clusters lie above their exposures' means.

    One number stands for strata however many. A unit's own cluster is left out, so that the number
    does not depend on who was lost there.
    """
    sample = exposures.sample
    assert sample.arms is not None
    means = pd.Series(outcome).groupby(exposures.observed).transform("mean").to_numpy()
    stratum = sample.arms.stratum
    sums, counts = (
        np.bincount(stratum, each)[stratum] - each
        for each in (sample.total(np.nan_to_num(outcome - means)), sample.total(sample.observed))
    )
    return (sums / np.maximum(counts, 1))[sample.cluster]
