"""The chance of having an outcome, given covariates and exposure: logistic, or learned in folds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import Notice
from spillover.data.neighbours.peers import peer_features
from spillover.data.sample.folds import Split
from spillover.data.sample.units import Sample
from spillover.exposures.interface import Exposures
from spillover.learners.ensemble import Ensemble, Preparation
from spillover.learners.holdout import fit_held_out
from spillover.learners.matrix import orthogonal_basis, parameter_rows
from spillover.nuisance.fitted import Fitted, HeldOut, ModelFit, Parameter, Scores
from spillover.outcomes.calibration import calibrate
from spillover.outcomes.response_terms import (
    LEAST_PENALTY,
    PenalisedTerms,
    penalised_terms,
    plain_terms,
    without_strata,
)
from spillover.study.settings import Fitting


def fit_response(exposures: Exposures, features: pd.DataFrame) -> ModelFit:
    """By maximum likelihood or, with few losses for the terms, by penalised calibration."""
    sample = exposures.sample
    if sample.observed[sample.counted].all():
        return ModelFit(Fitted(np.zeros(len(sample))))
    if (terms := plain_terms(exposures, features)) is None:
        penalised = penalised_terms(exposures, features)
        fitted, parameters = _by_calibration(sample, penalised)
        probability = _for_positivity(sample, penalised)
    else:
        fitted, parameters = _by_likelihood(sample, terms)
        probability = np.exp(fitted.values[sample.counted])
    rare = np.mean(probability < thresholds.RARE_RESPONSE)
    message = (
        f"For {rare:.0%} of units the chance of having an outcome is under "
        f"{thresholds.RARE_RESPONSE:.0%}, so hardly anyone stands for them and the correction for "
        "attrition may fail. Consider leaving such units out with sample.keep."
    )
    return ModelFit(
        fitted,
        parameters=parameters,
        notices=[Notice("rare_response", message)] if rare > thresholds.EXTREME_UNITS[0] else [],
    )


def _by_calibration(sample: Sample, terms: PenalisedTerms) -> tuple[Fitted, list[Parameter]]:
    fit = calibrate(sample, terms)
    notes = np.where(terms.penalty > LEAST_PENALTY, "penalised; terms centred", "terms centred")
    rows = zip(terms.names, fit.coefficients / terms.scale, notes.tolist(), strict=True)
    return Fitted(fit.log_probability, fit.scores), [("attrition", "all", *row) for row in rows]


def _for_positivity(sample: Sample, terms: PenalisedTerms) -> Floats:
    """(counted units,) Response probabilities by which to judge whether some are near zero.

    Calibration fits weights, and gives the lost far smaller chances than they had. So these come
    from the likelihood, with a penalty light enough to show a group in which nobody has an outcome.
    """
    matrix, known = terms.dense[sample.counted], 1.0 * sample.observed[sample.counted]
    penalty = terms.penalty[: matrix.shape[1]] / 4
    probability = expit(matrix @ _maximise(matrix, known, penalty)[0])
    if sample.arms:
        stratum = sample.arms.stratum[sample.cluster[sample.counted]]
        probability *= np.bincount(stratum, known)[stratum] > 0
    return probability


def _by_likelihood(sample: Sample, terms: dict[str, Floats]) -> tuple[Fitted, list[Parameter]]:
    counted = sample.counted
    basis = orthogonal_basis(np.column_stack(list(terms.values()))[counted])
    coefficients, information = _maximise(basis.matrix, sample.observed[counted].astype(float))
    matrix, log_propensity = np.zeros((len(sample), len(coefficients))), np.zeros(len(sample))
    matrix[counted], log_propensity[counted] = basis.matrix, log_expit(basis.matrix @ coefficients)
    chance = np.exp(log_propensity)
    influence = sample.total(matrix * (sample.observed - chance)[:, None]) @ np.linalg.inv(
        information
    )
    scores = Scores(lambda index: (1 - chance) * matrix[:, index], influence, per_type=False)
    parameters = parameter_rows("attrition", "all", list(terms), basis, coefficients)
    return Fitted(log_propensity, scores), parameters


def _maximise(
    matrix: Floats, known: Floats, penalty: Floats | float = LEAST_PENALTY
) -> tuple[Floats, Floats]:
    """The coefficients and their information, by Newton's method with halved steps."""

    def height(at: Floats) -> float:
        return log_expit((2 * known - 1) * (matrix @ at)).sum() - (penalty * at) @ at / 2

    coefficients = np.zeros(matrix.shape[1])
    for _ in range(100):
        chance = expit(matrix @ coefficients)
        information = (matrix.T * (chance * (1 - chance))) @ matrix
        information += penalty * np.eye(len(coefficients))
        step = np.linalg.solve(information, matrix.T @ (known - chance) - penalty * coefficients)
        if np.abs(step).max() < 1e-9:
            break
        while height(coefficients + step) < height(coefficients) - 1e-8:
            step /= 2
        coefficients += step
    return coefficients, information


def predict_fold(
    exposures: Exposures, covariates: Floats, split: Split, fitting: Fitting
) -> HeldOut:
    """Each held-out unit's log chance of having an outcome. `covariates` is `peer_features`.

    With few losses, the stack falls back on the mean and corrects too little. Its log odds are
    then only an offset, which is calibrated as the logistic model is.
    """
    sample = exposures.sample
    named = peer_features(sample)
    lost = sample.counted & ~sample.observed
    # The learners see no product with the arm, unless the arm is own treatment.
    by_arm = sample.arms is not None and np.unique(exposures.observed).size > 2
    few = lost.any() and (by_arm or plain_terms(exposures, named) is None)
    if few:
        covariates = without_strata(sample, named).to_numpy()
    seen = exposures.observed_features()
    own, *others = seen.values()
    # Loss biases an effect most where it follows covariates differently under each treatment.
    products = own[:, None] * Preparation(both := np.column_stack([own, *others, covariates]))(both)
    features = np.column_stack([both, products[:, 1:]])
    learned = np.full(len(sample), 1 - lost.sum() / sample.counted.sum())

    def predict(ensemble: Ensemble, units: Ints, training: Ints) -> Iterator[tuple[Ints, Floats]]:
        # No fit can tell a smaller chance from this one.
        learned[units] = np.maximum(ensemble.predict(features[units]), 1 / len(training))
        if few:
            learned[training] = ensemble.predict_out_of_fold(features[training])
        yield units, learned[units]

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
    if not few:
        return replace(held, values=np.log(held.values))
    offset = logit(np.clip(learned, 1 / len(sample), 1 - 1 / len(sample)))
    fit = calibrate(sample, penalised_terms(exposures, named), offset)
    return replace(held, values=fit.log_probability[held.places])
