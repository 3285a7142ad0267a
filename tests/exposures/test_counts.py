"""Weights on the count, in whole clusters and along links."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from support import codes, fit, households, near_truth, noted, row, settings

from spillover import InputError
from spillover.pipeline.prepare import prepare_tasks
from spillover.simulation.policies import counts
from spillover.study.load import parse_study

COUNT, EVERY = {"weights": "count"}, ["ipw", "hajek", "parametric", "crossfit"]
DESIGNS = {
    "coin": {"kind": "bernoulli", "probability": 0.4},
    "chances": {"kind": "bernoulli", "probability": "p"},
    "lottery": {"kind": "stratified", "strata": ["girl"]},
    "two_stage": {"kind": "two_stage", "saturations": [0.3, 0.8], "shares": [0.5, 0.5]},
    "fitted": {"kind": "mixed_logistic"},
}


def village(count=60, sizes=(3, 4, 5), seed=0, **options):
    """Each unit names up to two others; `y` gains the share of those who are treated."""
    frame, rng = households(count, sizes, seed, **options), np.random.default_rng(seed)
    frame = frame.assign(id=[f"u{k}" for k in frame.index], p=rng.uniform(0.2, 0.8, len(frame)))
    groups = frame.groupby("home")
    first, size, place = (
        frame.index - groups.cumcount(),
        groups["a"].transform("size"),
        groups.cumcount(),
    )
    friends = [(first + (place + step) % size).to_numpy() for step in (1, 2)]
    frame["f1"], frame["f2"] = (frame["id"].to_numpy()[each] for each in friends)
    frame["y"] += frame["a"].to_numpy()[friends].mean(axis=0) - frame["share"]
    return frame


def linked(**keys):
    return {"data": {"unit": "id"}, "exposure": {"links": {"columns": ["f1", "f2"]} | keys}}


def edges_of(frame):
    return frame.melt("id", ["f1", "f2"], value_name="friend")[["id", "friend"]]


@pytest.mark.parametrize("links", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_a_counts_chance_is_the_sum_of_its_vectors(name, links):
    """The law's own tests show that it gives each vector's chance."""
    frame = village(intercept_sd=1.0, confounding=0.5)
    frame["can"] = frame.index % 7 > 0
    frame["a"] *= frame["can"]
    keys = (linked() if links else {"exposure": COUNT}) | {"sample": {"eligible": "can == 1"}}
    (found,) = prepare_tasks(frame, parse_study(settings(design=DESIGNS[name], **keys)))
    distribution = found.assignment.fitted.distribution
    for _, part in frame[frame["home"] < 8].groupby("home"):
        members = part.index[part["can"]].to_numpy()
        vectors = np.array(list(product((0, 1), repeat=len(members))))
        given = distribution.own_given_peers(np.tile(members, (len(vectors), 1)), vectors)
        # Switching members on one at a time gives each vector's chance relative to none.
        chance = np.ones(len(vectors))
        for number in range(1, len(vectors)):
            odds = given[number, len(members) - number.bit_length()]
            chance[number] = chance[number - 2 ** (number.bit_length() - 1)] * odds / (1 - odds)
        for unit in part.itertuples():
            named = frame.loc[members, "id"].isin([unit.f1, unit.f2]).to_numpy()
            sets = [members == unit.Index, named if links else members != unit.Index]
            same = [vectors @ each == frame.loc[members, "a"] @ each for each in sets]
            expected = chance[same[0] & same[1]].sum() / chance.sum()
            assert np.exp(found.assignment.fitted.values[unit.Index]) == pytest.approx(expected)


def test_with_equal_chances_counts_give_what_vectors_do():
    frame = households(200, (2, 5)).assign(t=lambda f: 0.3 + 0.4 * (f["home"] % 2))
    keys = {"estimators": EVERY, "policy": {"alpha": [0, 0.7], "reference": 0.5, "target": "t"}}
    tables = [fit(frame, exposure=each, **keys).tidy() for each in ("share", COUNT)]
    columns = ["estimate", "std_error", "effective_clusters"]
    np.testing.assert_allclose(*(table[columns] for table in tables), atol=1e-9)


@pytest.mark.slow
def test_the_interpolant_is_the_model_in_both_terms():
    frame = households(40, (50, 70))
    result = fit(frame, exposure=COUNT, crossfit={"repeats": 1, "learners": ["additive"]})
    knots = result._fits[0].learned("outcome", 0).values.reshape(len(frame), 2, 21)
    peers, values = frame.groupby("home")["a"].transform("size") - 1, []
    for unit, n, model in zip(frame.itertuples(), peers, knots[:, 1], strict=True):
        curve, count = (
            np.interp(np.arange(n + 1) / n, np.linspace(0, 1, 21), model),
            round(unit.share * n),
        )
        policy = binom.pmf(np.arange(n + 1), n, 0.7)
        weight = unit.a * policy[count] / (0.5 * binom.pmf(count, n, 0.5))
        values.append(weight * (unit.y - curve[count]) + policy @ curve)
    expected = pd.Series(values).groupby(frame["home"]).mean().mean()
    assert row(result, "mean_treated")["estimate"] == pytest.approx(expected, abs=1e-10)


def test_a_fitted_designs_score_is_carried():
    """Where all of a cluster are alike, a count's chance is its vector's times a constant."""
    frame = households(150, (3, 4), intercept_sd=1.0).assign(c=lambda f: np.sin(f["home"]))
    keys = {"design": {"kind": "mixed_logistic", "covariates": ["c"]}, "estimators": EVERY[:3]}
    tables = [fit(frame, exposure=each, **keys).tidy() for each in ("share", COUNT)]
    np.testing.assert_allclose(
        *(t[["estimate", "std_error"]] for t in tables), rtol=1e-4, atol=1e-7
    )


@pytest.mark.parametrize(
    "design", [{"kind": "mixed_logistic"}, {"kind": "super_learner", "learners": "linear"}]
)
@pytest.mark.slow
def test_confounded_villages(design):
    """One draw's effective number turns on its largest weight, so three are added up."""
    keys, effective = {"design": design, "policy": {"alpha": 0.6, "reference": 0.4}}, []
    for seed in range(3):
        frame = counts.generate(np.full(200, 20), np.random.default_rng(seed))
        frame = frame.rename(columns={"cluster": "home", "treated": "a", "outcome": "y"})
        vector, count = fit(frame, **keys), fit(frame, exposure=COUNT, **keys)
        assert near_truth(row(count, "direct", 0.6), 1)
        assert near_truth(row(count, "indirect", 0.6), 0.2)
        effective.append([row(r, "direct", 0.6)["effective_clusters"] for r in (vector, count)])
    before, after = np.sum(effective, axis=0)
    assert after > 2 * before
    assert any("'exposure: {weights: count}' would give" in text for text in vector.warnings)
    assert "which_peers_matter" not in codes(count)
    others = frame.assign(gift=frame["a"] * frame["x"]).groupby("home")["gift"].transform("sum")
    frame["y"] += 0.5 * (others - frame["a"] * frame["x"])
    assert "which_peers_matter" in codes(fit(frame, exposure=COUNT, **keys))


@pytest.mark.slow
def test_clusters_of_5000():
    frame = households(12, (5000,), confounding=0.5, intercept_sd=0.03)
    policy = {"alpha": 0.5, "reference": 0.5}
    keys = {
        "design": {"kind": "mixed_logistic"},
        "policy": policy,
        "estimators": ["hajek", "crossfit"],
    }
    result = fit(frame, exposure=COUNT, **keys)
    assert row(result, "direct", 0.5)["estimate"] == pytest.approx(2, abs=0.05)
    with pytest.raises(InputError, match=r"exposure\.weights: count"):
        fit(frame, **keys)


@pytest.mark.parametrize(
    "design",
    [{"kind": "stratified", "strata": ["girl"]}, {"kind": "super_learner", "learners": "linear"}],
)
def test_spillover_along_links(design):
    result = fit(village(60, (40,)), design=design, **linked())
    assert near_truth(row(result, "indirect"), 0.2) and near_truth(row(result, "direct"), 2)
    assert row(result, "indirect")["conf_low"] > 0
    assert set(result.table("peers")["treatable_peers"]) == {2}


def test_an_edge_list_equals_friend_columns_and_faulty_links_are_counted(tmp_path):
    frame = village()
    expected = fit(frame, **linked())
    faulty = [("u0", "u0"), ("u0", "u1"), ("u0", "nobody"), ("u0", "u200"), ("u1", None)]
    edges = pd.concat([edges_of(frame), pd.DataFrame(faulty, columns=["id", "friend"])])
    edges.to_excel(tmp_path / "edges.xlsx", index=False)
    for path in (edges, tmp_path / "edges.xlsx"):
        exposure = {"links": {"path": path, "from": "id", "to": "friend"}}
        result = fit(frame, data={"unit": "id"}, exposure=exposure)
        pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    assert (result.table("sample")["note"] == "1 link left out").sum() == 4
    assert any("4 were left out" in text and "'nobody'" in text for text in result.warnings)


def test_links_are_directed_unless_the_study_says_not():
    frame = village(sizes=(6,))
    frame.loc[frame.index % 6 == 0, ["f1", "f2"]] = None
    directed, mutual = fit(frame, **linked()), fit(frame, **linked(directed=False))
    assert "no_treatable_peer" in noted(directed) - noted(mutual)
    assert set(mutual.table("peers")["treatable_peers"]) == {2, 3, 4}
    means = frame.set_index("id")["x"]
    expected = (frame["f1"].map(means) + frame["f2"].map(means)) / 2
    np.testing.assert_allclose(directed._tasks[0].features["peers:x"], expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (linked() | {"data": {}}, "needs data.unit"),
        (linked() | {"data": {"unit": "home"}}, "same identifier to several units"),
        (linked(columns=["region"]), "none of the .* links can be used"),
        (linked() | {"policy": {"odds": 2}}, "policy.odds: .* cannot be used with exposure.links"),
        ({"exposure": COUNT | {"kind": "none"}}, "cannot be used with 'none'"),
        (
            {"exposure": COUNT, "design": {"kind": "cluster_probability", "column": "p"}},
            "exposure.weights",
        ),
        (
            {"exposure": COUNT, "design": {"kind": "arms", "column": "p"}, "policy": {}},
            "exposure.weights",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        fit(village(), **keys)
