"""Response probabilities by penalised calibration: those with an outcome are made to match all.

The model is logistic, but its coefficients solve Σ (R / ρ − 1) x = penalty × coefficient in place
of the likelihood's equations. With few losses for each term, maximum likelihood leaves chance
imbalances in x, and with them bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.special import log_expit

from spillover.base.arrays import Floats
from spillover.data.sample.units import Sample
from spillover.nuisance.fitted import Scores
from spillover.outcomes.response_terms import PenalisedTerms


@dataclass(frozen=True, eq=False)
class Calibration:
    """`log_odds` (units,) are those of having an outcome."""

    sample: Sample
    terms: PenalisedTerms
    coefficients: Floats
    log_odds: Floats

    @property
    def log_probability(self) -> Floats:
        """(units,) No equation bounds that of a lost unit, and zero could not be divided by."""
        sample, found = self.sample, log_expit(self.log_odds)
        found = np.where(sample.observed, found, np.maximum(found, -np.log(len(sample))))
        return np.where(sample.counted, found, 0.0)

    @property
    def scores(self) -> Scores:
        sample, terms = self.sample, self.terms
        odds = _odds_of_loss(sample, self.log_odds)
        adder = csr_array((odds - _lost(sample), (sample.cluster, np.arange(len(sample)))))
        equations = np.hstack([adder @ terms.dense, (adder @ terms.strata).toarray()])
        # The clusters that a term concerns share its penalty, so that influences add up to zero.
        concerned = np.ones(equations.shape)
        concerned[:, terms.dense.shape[1] :] = terms.strata.tocsr()[sample.starts].toarray()
        concerned *= (sample.total(sample.counted) > 0)[:, None]
        shares = concerned / np.maximum(concerned.sum(axis=0), 1)
        equations -= shares * (terms.penalty * self.coefficients)
        influence = cho_solve(_curvature(terms, odds), equations.T).T
        lost = -np.expm1(self.log_probability)
        return Scores(lambda index: lost * terms.column(index), influence, per_type=False)


def calibrate(sample: Sample, terms: PenalisedTerms, offset: Floats | float = 0.0) -> Calibration:
    """Minimise Σ [R exp(−η) + (1 − R) η] and the penalty, where η is `offset` plus the terms."""
    lost = _lost(sample)

    def loss(at: Floats) -> float:
        log_odds = offset + terms.times(at)
        return _odds_of_loss(sample, log_odds).sum() + lost @ log_odds + terms.penalty @ at**2 / 2

    coefficients = np.zeros(len(terms.penalty))
    coefficients[0] = np.log(_odds_of_loss(sample, offset + 0 * lost).sum() / lost.sum())
    for _ in range(200):
        odds = _odds_of_loss(sample, offset + terms.times(coefficients))
        imbalance = terms.total(odds - lost) - terms.penalty * coefficients
        step, before = cho_solve(_curvature(terms, odds), imbalance), loss(coefficients)
        while loss(coefficients + step) > before + 1e-12 * abs(before):
            step /= 2
        coefficients += step
        if step @ imbalance < 1e-12:
            break
    return Calibration(sample, terms, coefficients, offset + terms.times(coefficients))


def _lost(sample: Sample) -> Floats:
    return 1.0 * (sample.counted & ~sample.observed)


def _odds_of_loss(sample: Sample, log_odds: Floats) -> Floats:
    """(units,) R (1 − ρ) / ρ: how many of the lost each unit stands for."""
    # A step that is about to be halved could otherwise overflow.
    return sample.observed * np.exp(np.minimum(-log_odds, 100.0))


def _curvature(terms: PenalisedTerms, odds: Floats) -> tuple[Floats, bool]:
    """The Cholesky factor of the loss's second derivatives."""
    return cho_factor(terms.cross_products(odds) + np.diag(terms.penalty))
