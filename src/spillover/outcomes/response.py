"""The chance of having an outcome, given covariates and exposure: logistic, or learned in folds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import Notice
from spillover.data.folds import Split
from spillover.exposures.interface import Exposures
from spillover.learners.ensemble import Ensemble, Preparation
from spillover.learners.holdout import fit_held_out
from spillover.learners.matrix import orthogonal_basis, parameter_rows
from spillover.seams.fitted import Fitted, HeldOut, ModelFit, Scores
from spillover.study.settings import Fitting

# Keeps a coefficient finite where nobody in some group is lost, and is too small to move another.
_PENALTY = 1e-3


def _terms(exposures: Exposures, covariates: dict[str, Floats], events: int) -> dict[str, Floats]:
    """Exposure and covariates; with enough `events`, their products and peers' means too."""
    own, *others = (seen := exposures.observed_features()).values()
    plain = {name: v for name, v in covariates.items() if not name.startswith("peers:")}
    terms = seen | plain
    terms |= {f"treatment:{name}": own * v for name, v in zip(list(seen)[1:], others, strict=True)}
    for more in (
        {f"{first} × {name}": seen[first] * v for first in seen for name, v in plain.items()},
        covariates,
    ):
        if events >= thresholds.EVENTS * len(terms | more):
            terms |= more
    return terms


def fit_response(exposures: Exposures, covariates: pd.DataFrame) -> ModelFit:
    sample, counted = exposures.sample, exposures.sample.counted
    known = sample.observed[counted].astype(float)
    if known.all():
        return ModelFit(Fitted(np.zeros(len(sample))))
    filled = {}
    for name in covariates:
        values = covariates[name].to_numpy()
        gaps = np.isnan(values)
        filled[name] = np.where(gaps, values[~gaps].mean() if not gaps.all() else 0.0, values)
        filled |= {f"{name} is missing": 1.0 * gaps} if gaps.any() else {}
    terms = _terms(exposures, filled, int(min(known.sum(), (1 - known).sum())))
    basis = orthogonal_basis(np.column_stack(list(terms.values()))[counted])
    coefficients, information = _maximise(basis.matrix, known)
    matrix, log_chance = np.zeros((len(sample), len(coefficients))), np.zeros(len(sample))
    matrix[counted], log_chance[counted] = basis.matrix, log_expit(basis.matrix @ coefficients)
    chance = np.exp(log_chance)
    influence = sample.total(matrix * (sample.observed - chance)[:, None]) @ np.linalg.inv(
        information
    )
    scores = Scores(lambda index: (1 - chance) * matrix[:, index], influence, per_type=False)
    rare = np.mean(chance[counted] < thresholds.RARE_RESPONSE)
    message = (
        f"For {rare:.0%} of units the chance of having an outcome is under "
        f"{thresholds.RARE_RESPONSE:.0%}, so hardly anyone stands for them and the correction for "
        "attrition may fail. Consider leaving such units out with sample.keep."
    )
    return ModelFit(
        Fitted(log_chance, scores),
        parameters=parameter_rows("attrition", "all", list(terms), basis, coefficients),
        notices=[Notice("rare_response", message)] if rare > thresholds.EXTREME_UNITS[0] else [],
    )


def _maximise(matrix: Floats, known: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their information, by Newton's method with halved steps."""

    def height(at: Floats) -> float:
        return log_expit((2 * known - 1) * (matrix @ at)).sum() - _PENALTY * (at @ at) / 2

    coefficients = np.zeros(matrix.shape[1])
    for _ in range(100):
        chance = expit(matrix @ coefficients)
        information = (matrix.T * (chance * (1 - chance))) @ matrix
        information += _PENALTY * np.eye(len(coefficients))
        step = np.linalg.solve(information, matrix.T @ (known - chance) - _PENALTY * coefficients)
        if np.abs(step).max() < 1e-9:
            break
        while height(coefficients + step) < height(coefficients) - 1e-8:
            step /= 2
        coefficients += step
    return coefficients, information


def predict_fold(
    exposures: Exposures, covariates: Floats, split: Split, fitting: Fitting
) -> HeldOut:
    """Each held-out unit's log chance of having an outcome."""
    sample = exposures.sample
    seen = exposures.observed_features()
    own, *others = seen.values()
    # Loss biases an effect most where it follows covariates differently under each treatment.
    products = own[:, None] * Preparation(both := np.column_stack([own, *others, covariates]))(both)
    features = np.column_stack([both, products[:, 1:]])

    def predict(ensemble: Ensemble, units: Ints, training: Ints) -> Iterator[tuple[Ints, Floats]]:
        # No fit can tell a smaller chance from this one.
        yield units, np.maximum(ensemble.predict(features[units]), 1 / len(training))

    # As for treatment, one wild chance from MARS would become one wild weight.
    learners = [each for each in fitting.learners if isinstance(each, str) and each != "mars"]
    held = fit_held_out(
        "attrition",
        sample,
        split,
        fitting,
        learners or ["linear"],
        features,
        np.where(sample.counted, sample.observed, np.nan),
        np.arange(len(sample)),
        predict,
    )
    return replace(held, values=np.log(held.values))
