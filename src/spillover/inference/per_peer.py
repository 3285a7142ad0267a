"""Effects of own treatment and of each treated peer, by least squares on recentred counts."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.inference.bands import p_values
from spillover.inference.variance.dependence import Dependence
from spillover.inference.variance.tails import critical_value
from spillover.nuisance.least_squares import LeastSquares

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "df", "supported"]
# Influence values that are held at once.
_MOST_VALUES = 8_000_000


class Term(NamedTuple):
    """`weights` (units,) are the estimate's on each outcome."""

    labels: dict[str, Any]
    estimate: float
    weights: Floats
    residuals: Floats


class Inseparable(Exception):
    """Own treatment and the counts move together, so no slope means what it seems to."""


def regress(
    outcome: Floats,
    weights: Floats,
    columns: Floats,
    changes: Floats,
    labels: Sequence[dict[str, Any]],
    covariates: Floats,
    strata: Ints,
) -> Iterator[Term]:
    """A term for each of the `columns` (columns, units) that varies, and then one for everyone.

    `changes` (columns,) is how far each moves, on average, from treating nobody to treating all.
    `covariates` is (covariates, units with a weight).
    """
    units = np.flatnonzero(weights)
    columns = np.where(np.abs(columns[:, units]) < 1e-12, 0.0, columns[:, units])
    varies = np.ptp(columns, axis=1) > 0
    fit = LeastSquares(
        np.vstack([covariates, columns[varies]]), outcome[units], weights[units], strata[units]
    )
    roots, slopes = fit.root[len(covariates) :], fit.coefficients[len(covariates) :]
    if not roots.any(axis=1).all() or fit.df < 1:
        raise Inseparable
    rows = [
        (labels[int(at)], row)
        for at, row in zip(np.flatnonzero(varies), np.eye(len(roots)), strict=True)
    ]
    if varies.any() and not changes[~varies].any():
        rows.append((labels[-1], changes[varies]))
    residuals = np.zeros(len(outcome))
    residuals[units] = fit.residuals
    for label, row in rows:
        own = np.zeros(len(outcome))
        own[units] = row @ roots @ fit.basis * fit.weights
        yield Term(label, row @ slopes, own, residuals)


def terms_table(terms: Sequence[Term], dependence: Dependence, level: float) -> pd.DataFrame:
    errors, df = np.zeros((2, len(terms)))
    step = max(1, _MOST_VALUES // len(terms[0].weights)) if terms else 1
    for at in range(0, len(terms), step):
        part = terms[at : at + step]
        df[at : at + step] = dependence.df(np.array([each.weights for each in part]))
        covariances = dependence.covariances(
            np.array([each.weights * each.residuals for each in part])
        )
        errors[at : at + step] = np.sqrt(np.diagonal(covariances))
    estimates, margin = (
        np.array([each.estimate for each in terms]),
        critical_value(level, df) * errors,
    )
    values = (
        estimates,
        errors,
        estimates - margin,
        estimates + margin,
        p_values(estimates, errors, df),
    )
    columns = dict(zip(COLUMNS, (*values, df, df >= thresholds.NETWORK_DF), strict=True))
    return pd.DataFrame([each.labels for each in terms]).assign(**columns)
