"""The fast formula against its literal form, and against exact expectations."""

from itertools import combinations, product

import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fit, households, row, settings

from spillover.estimators.formula import Inputs
from spillover.inference.effects import EFFECTS
from spillover.inference.estimation import estimate_effects, median_rule
from spillover.nuisance.fitted import Fitted
from spillover.pipeline.prepare import prepare
from spillover.study.load import parse_study

ALPHAS = st.sampled_from([0.0, 1.0]) | st.floats(0.01, 0.99)


def arbitrary_model(cluster, which_peer):
    def model(unit, vector):
        peers = np.dot(vector, np.arange(1, len(vector) + 1) ** 2) if which_peer else sum(vector)
        return np.sin(1 + cluster + 3 * unit + 5 * vector[unit] + 7 * peers)

    return model


def predictions(sample, which_peer):
    """`arbitrary_model` in the library's flat layout."""
    values = []
    for cluster, size in enumerate(sample.sizes):
        for unit in range(size):
            if which_peer:
                vectors = [[(number >> j) & 1 for j in range(size)] for number in range(2**size)]
            else:
                peers = [[1] * s + [0] * (size - 1 - s) for s in range(size)]
                vectors = [[*p[:unit], own, *p[unit:]] for own in (0, 1) for p in peers]
            values += [arbitrary_model(cluster, which_peer)(unit, vector) for vector in vectors]
    return Fitted(np.array(values))


def estimate(frame, modelled=True, normalised=False, **keys):
    study = parse_study(settings(estimators=["ipw"], **keys))
    prepared = prepare(frame, study)
    estimand, which_peer = prepared.estimand, study.exposure.kind == "which_peer"
    model = predictions(estimand.sample, which_peer) if modelled else None
    inputs = Inputs(estimand.sample.outcome, prepared.assignment.fitted, model, normalised)
    # The formula holds even where too few of these clusters inform it to be reported.
    return {p.label: own for p, own in estimate_effects(estimand, [inputs]).items()}


def small_study(seed, count=10):
    frame, rng = households(count, (1, 2, 3, 4), seed), np.random.default_rng(seed)
    first = ~frame["home"].duplicated()
    frame.loc[~first & (rng.random(len(frame)) < 0.2), "y"] = np.nan
    frame.loc[first, "a"], frame.loc[first & (frame["home"] < 3), "girl"] = np.arange(count) % 2, 1
    frame["region"] = np.where(frame["home"] % 4 < 2, "north", "south")
    target = rng.choice([0, 0.2, 0.6, 1], len(frame))
    return frame.assign(p=rng.uniform(0.2, 0.8, len(frame)), target=target, rank=range(len(frame)))


def literal_sums(frame, chances, model_of, counted, person, outcome=None):
    """(clusters, 4 means) Each cluster's weighted sum of unit values, and its weight."""
    sums, weights = [], []
    for cluster, part in frame.groupby("home"):
        chance, inside = chances[part.index].to_numpy(), counted[part.index].to_numpy()
        weight = inside / (1 if person else max(inside.sum(), 1))
        propensity = np.where(part["a"] == 1, part["p"], 1 - part["p"]).prod()
        outcomes = part["y"].fillna(0) if outcome is None else np.full(len(part), outcome)
        untreated, treated = (
            literal.unit_values(own, chance, part["a"], outcomes, propensity, model_of(cluster))
            for own in (0, 1)
        )
        sums.append(
            [weight @ v for v in (untreated, treated, (1 - chance) * untreated, chance * treated)]
        )
        weights.append(weight.sum())
    return np.array(sums), np.array(weights)


def assert_matches(result, policy, statistic, counted_clusters, count):
    errors = np.linalg.norm(literal.influence(statistic, count), axis=0)
    errors *= np.sqrt(counted_clusters / (counted_clusters - 1))
    np.testing.assert_allclose(
        result.estimate.reshape(8, -1)[:, policy], statistic(np.ones(count)), atol=1e-10
    )
    np.testing.assert_allclose(
        result.std_error.reshape(8, -1)[:, policy], errors, atol=1e-6, rtol=1e-6
    )


def as_effects(now, before):
    found = literal.effects(*([m[0], m[1], m[2] + m[3]] for m in (now, before)))
    return np.array([found[name] for name in EFFECTS])


@given(st.integers(0, 1000), ALPHAS, ALPHAS, ALPHAS, st.booleans(), st.booleans())
def test_equals_the_sum_over_all_vectors(seed, north, south, reference, which_peer, person):
    frame = small_study(seed)
    grid = sorted({north, south})
    results = estimate(
        frame,
        design={"kind": "bernoulli", "probability": "p"},
        policy={"alpha": grid, "by": "region", "reference": reference, "target": "target"},
        exposure={"kind": "which_peer", "order_by": "rank"} if which_peer else "share",
        estimand={
            "average": "person" if person else "cluster",
            "subgroups": {"girls": "girl == 1"},
        },
    )
    place = list(product(grid, grid)).index((north, south))
    policies = {place: frame["region"].map({"north": north, "south": south}), -1: frame["target"]}
    for label, members in (("all", True), ("girls", frame["girl"] == 1)):
        terms = (lambda c: arbitrary_model(c, which_peer)), frame["y"].notna() & members, person
        before, weights = literal_sums(frame, pd.Series(reference, frame.index), *terms)
        for policy, chances in policies.items():
            now, _ = literal_sums(frame, chances, *terms)

            def statistic(w, now=now, before=before, weights=weights):
                return as_effects(w @ now, w @ before) / (w @ weights)

            assert_matches(results[label], policy, statistic, np.count_nonzero(weights), 10)


@given(st.integers(0, 1000), st.floats(0.05, 0.95), st.floats(0.05, 0.95), st.booleans())
def test_hajek_is_a_ratio_with_the_ratios_influence(seed, alpha, reference, person):
    frame = small_study(seed, 14)
    result = estimate(
        frame,
        modelled=False,
        normalised=True,
        design={"kind": "bernoulli", "probability": "p"},
        policy={"alpha": alpha, "reference": reference},
        estimand={"average": "person" if person else "cluster"},
    )["all"]
    terms = (lambda _: lambda *_: 0.0), frame["y"].notna(), person
    parts = [
        (
            rate,
            *(literal_sums(frame, pd.Series(rate, frame.index), *terms, y)[0] for y in (None, 1.0)),
        )
        for rate in (alpha, reference)
    ]

    def statistic(w):
        means = [(w @ top) / (w @ bottom) * [1, 1, 1 - rate, rate] for rate, top, bottom in parts]
        return as_effects(*means)

    assert_matches(result, 0, statistic, 14, 14)


def lottery_assignments():
    """Strata {0, 1, 3, 5, 6} and {2, 4, 7}; units 5 to 7 enter but are not analysed."""
    for first, second in product(combinations((0, 1, 3, 5, 6), 2), combinations((2, 4, 7), 1)):
        yield [int(unit in first + second) for unit in range(8)], 1 / 30


def independent_assignments(propensity_of):
    return (
        ([*vector, 0, 0, 0], propensity_of(np.array(vector)))
        for vector in product((0, 1), repeat=5)
    )


def two_stage_chance(vector):
    def chance(part):
        return sum(
            share * np.where(part, rate, 1 - rate).prod() for rate, share in ((0, 0.3), (0.6, 0.7))
        )

    return chance(vector[:3]) * chance(vector[3:])


CHANCES = np.array([0.2, 0.5, 0.7, 0.4, 0.9, 0.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("design", "assignments"),
    [
        ({"kind": "stratified", "strata": ["stratum"]}, list(lottery_assignments())),
        (
            {"kind": "bernoulli", "probability": "p"},
            list(
                independent_assignments(lambda v: np.where(v, CHANCES[:5], 1 - CHANCES[:5]).prod())
            ),
        ),
        (
            {"kind": "two_stage", "saturations": [0, 0.6], "shares": [0.3, 0.7]},
            list(independent_assignments(two_stage_chance)),
        ),
    ],
    ids=["stratified", "bernoulli", "two_stage"],
)
@pytest.mark.slow
def test_the_average_over_all_assignments_is_the_truth_despite_a_wrong_model(
    design, assignments, monkeypatch
):
    # A few assignments treat nobody, which a real study is refused for.
    monkeypatch.setattr("spillover.data.sample.selection._check_usable", lambda *_: None)
    homes = [[0, 1, 2], [3, 4]]

    def potential(home):
        return lambda j, v: homes[home][j] + 2 * v[j] + 1.5 * v[0] * v[-1] - 0.7 * sum(v) ** 2

    expectation = 0
    for vector, chance in assignments:
        parts = [tuple(vector[unit] for unit in units) for units in homes]
        outcomes = [potential(h)(j, part) for h, part in enumerate(parts) for j in range(len(part))]
        frame = pd.DataFrame(
            {
                "home": [0, 0, 0, 1, 1, 2, 2, 2],
                "a": vector,
                "y": [*outcomes, 0, 0, 0],
                "x": 0.0,
                "p": CHANCES,
                "stratum": [0, 0, 1, 0, 1, 0, 0, 1],
            }
        )
        policy = {"alpha": 0.8, "reference": 0.25}
        result = estimate(frame, design=design, policy=policy, sample={"keep": "home < 2"})["all"]
        expectation += chance * result.estimate.reshape(8, -1)[:, 0]

    def means(alpha):
        untreated, treated = (
            np.mean(
                [
                    literal.unit_values(own, [alpha] * len(u), (), u, 1, potential(h)).mean()
                    for h, u in enumerate(homes)
                ]
            )
            for own in (0, 1)
        )
        return untreated, treated, (1 - alpha) * untreated, alpha * treated

    assert sum(chance for _, chance in assignments) == pytest.approx(1)
    np.testing.assert_allclose(expectation, as_effects(means(0.8), means(0.25)), atol=1e-11)


@given(st.integers(0, 1000))
def test_row_order_and_cluster_names_do_not_matter(seed):
    frame = households(60, seed=seed)
    other = frame.sample(frac=1, random_state=seed).assign(
        home=lambda f: "h" + (97 * f["home"] % 61).astype(str)
    )
    first, second = (fit(each, estimators=["ipw", "hajek"]).tidy() for each in (frame, other))
    pd.testing.assert_frame_equal(first, second, atol=1e-11, rtol=1e-9)


def test_a_contrast_with_itself_is_exactly_zero_with_no_p_value():
    table = fit(households(), policy={"alpha": [0.4, 1], "reference": 0.4}).tidy()
    contrasts = table["effect"].isin(["indirect", "indirect_treated", "overall"]) & (
        table["alpha"] == 0.4
    )
    alone = table["effect"].str.startswith("indirect") & (table["population"] == "size 1")
    exact = table[contrasts | alone]
    assert (exact[["estimate", "std_error", "band_low", "band_high"]] == 0).all(axis=None)
    assert exact["p_value"].isna().all()
    assert table.drop(exact.index).notna().all(axis=None)


def test_a_types_row_is_the_estimate_from_that_type_alone():
    frame = households()
    pairs = frame[frame.groupby("home")["a"].transform("size") == 2]
    for estimator in ("ipw", "hajek"):
        within = row(fit(frame, estimators=[estimator]), "total", 0.7, estimator, "size 2")
        alone = row(fit(pairs, estimators=[estimator]), "total", 0.7, estimator)
        assert within["estimate"] == pytest.approx(alone["estimate"])
        assert within["std_error"] == pytest.approx(alone["std_error"])


def test_repeats_combine_by_medians():
    estimate, error = median_rule(np.array([1.0, 2.0, 5.0]), np.array([0.5, 4.0, 1.0]))
    assert (estimate, error) == (2.0, 2.0)
    result = fit(households(), crossfit={"repeats": 4, "learners": ["linear"]})
    splits = result.table("splits").query("effect == 'direct'")
    assert splits["estimate"].nunique() == 4
    assert row(result, "direct")["estimate"] == splits["estimate"].median()
