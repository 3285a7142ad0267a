"""Chances of counts, against sums over every vector."""

from fractions import Fraction
from itertools import product
from math import comb, perm, prod

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, logit, logsumexp
from scipy.stats import binom, norm

from spillover.distributions.count_term import CountTerm
from spillover.distributions.lottery import Lottery
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.distributions.saturations import Saturations

SIZE = 5
LOGITS = np.array([-2.0, 0.3, 0.0, 4.0, -0.5])
STRATA, ENTRANTS, WINNERS = np.array([[1, 0, 1, 2, 1], [7, 3, 7, 40, 7], [2, 1, 2, 30, 2]])
VECTORS = np.array(list(product((0, 1), repeat=SIZE)))
MEMBERS = np.tile(np.arange(SIZE), (len(VECTORS), 1))


def independent(vector, chances):
    return np.where(vector, chances, 1 - np.asarray(chances)).prod()


def mixed(sd, rate):
    def chance(vector):
        def given(z):
            return independent(vector, rate * expit(LOGITS + sd * z)) * np.exp(-z * z / 2)

        return quad(given, -12, 12, epsabs=0, epsrel=1e-12)[0] / np.sqrt(2 * np.pi)

    return RandomInterceptLogit(LOGITS, np.full(SIZE, sd), rate=rate), chance


def drawn(vector):
    parts = [
        (vector[k == STRATA], ENTRANTS[k == STRATA][0], WINNERS[k == STRATA][0]) for k in range(3)
    ]
    return prod(
        perm(w, v.sum()) * perm(n - w, (1 - v).sum()) / perm(n, len(v)) for v, n, w in parts
    )


def with_term(term):
    """`term` is γ at each count."""
    weights = np.exp(VECTORS @ LOGITS + np.array(term)[VECTORS.sum(axis=1)])
    with np.errstate(divide="ignore"):
        totals = np.log(np.bincount(VECTORS.sum(axis=1), weights) / weights.sum())
    distribution = CountTerm(LOGITS, totals[1:], np.full(SIZE, totals[0]))
    return distribution, lambda vector: np.exp(vector @ LOGITS + term[vector.sum()]) / weights.sum()


DISTRIBUTIONS = {
    "competing": with_term(-0.7 * (np.arange(6) - 2.0) ** 2),
    "alike": with_term(0.4 * (np.arange(6) - 2.0) ** 2),
    "capped": with_term([0, 0, 1.5, -np.inf, -np.inf, -np.inf]),
    "exact": with_term(np.where(np.arange(6) == 3, 0, -np.inf)),
    "independent": mixed(0.0, 1.0),
    "mixed": mixed(2.5, 1.0),
    "participation": mixed(0.8, 2 / 3),
    "lottery": (Lottery(STRATA, ENTRANTS, WINNERS), drawn),
    "saturations": (
        Saturations([0, 0.3, 0.9], [0.2, 0.5, 0.3]),
        lambda vector: np.dot([0.2, 0.5, 0.3], [independent(vector, r) for r in (0, 0.3, 0.9)]),
    ),
}


def by_exposure(values):
    table = np.zeros((SIZE, 2, SIZE))
    for vector, value in zip(VECTORS, values, strict=True):
        table[np.arange(SIZE), vector, vector.sum() - vector] += value
    return table


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_law_equals_enumeration(name):
    distribution, chance = DISTRIBUTIONS[name]
    chances, counts = np.array([chance(vector) for vector in VECTORS]), VECTORS.sum(axis=1)
    total, joint = np.bincount(counts, chances), by_exposure(chances)
    tables = distribution.tables(MEMBERS[:1], SIZE)
    np.testing.assert_allclose(tables.total[0], total, rtol=1e-9)
    np.testing.assert_allclose(tables.joint[0], joint, rtol=1e-9)
    seen = chances > 0
    observed = distribution.observed(MEMBERS[seen], VECTORS[seen])
    own = joint[np.arange(SIZE), VECTORS, counts[:, None] - VECTORS]
    np.testing.assert_allclose(np.exp(observed.total), total[counts[seen]], rtol=1e-9)
    np.testing.assert_allclose(np.exp(observed.joint), own[seen], rtol=1e-9)
    bits, numbers = 2 ** np.arange(SIZE)[::-1], np.flatnonzero(seen)[:, None]
    with_own, without = chances[numbers | bits], chances[numbers & ~bits]
    given = distribution.own_given_peers(MEMBERS[seen], VECTORS[seen])
    np.testing.assert_allclose(given, with_own / (with_own + without), rtol=1e-9)


def test_harmonic_tables_sum_the_inverse_chances_of_vectors():
    distribution, chance = DISTRIBUTIONS["mixed"]
    inverses = by_exposure([1 / chance(vector) for vector in VECTORS])
    expected = by_exposure(np.ones(len(VECTORS))) ** 2 / inverses
    np.testing.assert_allclose(
        distribution.harmonic_tables(MEMBERS[:1], SIZE).joint[0], expected, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("low", "high", "counts"),
    [
        (1e-6, 1 - 1e-6, (3, 2499)),
        (1e-4, 0.5, (40, 1000)),
        (0.3, 0.7, (0, 0)),
        (1e-3, 0.999, (2500, 2500)),
        (0.4, 0.6, (1000, 1500)),
    ],
)
def test_5000_units_with_chances_near_0_and_1(low, high, counts):
    """Two binomials, convolved in logs, are the reference."""
    treated = 1 * (np.arange(2500) < np.array(counts)[:, None]).reshape(1, -1)
    distribution = RandomInterceptLogit.independent(np.repeat([low, high], 2500))
    found = distribution.observed(np.arange(5000)[None], treated)

    def log_propensity(first, second, count):
        some = np.arange(first + 1)
        return logsumexp(binom.logpmf(some, first, low) + binom.logpmf(count - some, second, high))

    assert found.total[0] == pytest.approx(log_propensity(2500, 2500, sum(counts)), abs=1e-7)
    for unit, chance, sizes in ((0, low, (2499, 2500)), (4999, high, (2500, 2499))):
        own = treated[0, unit]
        expected = np.log(chance if own else 1 - chance) + log_propensity(*sizes, sum(counts) - own)
        assert found.joint[0, unit] == pytest.approx(expected, abs=1e-7)


def test_a_large_clusters_count_pins_down_its_intercept():
    distribution = RandomInterceptLogit(np.full(5000, -0.4), np.full(5000, 1.0))
    found = distribution.observed(np.arange(5000)[None], 1 * (np.arange(5000) < 4500)[None])
    mode = logit(0.9) + 0.4
    expected = quad(
        lambda z: binom.pmf(4500, 5000, expit(z - 0.4)) * norm.pdf(z), mode - 1, mode + 1
    )
    assert np.exp(found.total[0]) == pytest.approx(expected[0], rel=1e-8)


def test_a_lottery_in_a_cluster_of_5000():
    distribution = Lottery(np.zeros(5000, int), np.full(5000, 20_000), np.full(5000, 300))
    found = distribution.observed(np.arange(5000)[None], 1 * (np.arange(5000) < 120)[None])
    exact = Fraction(comb(300, 120) * comb(19_700, 4880), comb(20_000, 5000))
    assert np.exp(found.total[0]) == pytest.approx(float(exact), rel=1e-9)
