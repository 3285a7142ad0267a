"""Exposure mappings, known type shares, targeted policies and arbitrary weights."""

import literal
import numpy as np
import pytest
from support import fit, households, near_truth, row

from spillover import InputError

EVERY = ["ipw", "hajek", "parametric", "crossfit"]
FITTED = {"kind": "mixed_logistic", "per_type": True}


@pytest.mark.parametrize("exposure", ["share", "count", "bins"])
def test_every_estimator_finds_the_truth(exposure):
    result = fit(households(3000, (2, 3, 4)), exposure=exposure, estimators=EVERY)
    for estimator in EVERY:
        for effect, truth in {"direct": 2, "indirect": 0.2, "total": 2.2, "overall": 0.6}.items():
            assert near_truth(row(result, effect, 0.7, estimator), truth)
    errors = [
        row(result, "direct", 0.7, name)["std_error"] for name in ("ipw", "hajek", "crossfit")
    ]
    assert errors == sorted(errors, reverse=True)


def test_knowing_which_peer_matters_reduces_the_error():
    frame = households(3000, (3,)).assign(age=np.tile([9, 15, 12], 3000))
    eldest = frame["a"].where(frame["age"] == 15).groupby(frame["home"]).transform("max")
    frame["y"] += 6 * eldest * (frame["age"] < 15) - frame["share"]
    keys = {"estimators": ["crossfit", "parametric"]}
    ordered = fit(frame, exposure={"kind": "which_peer", "order_by": "age"}, **keys)
    for estimator in keys["estimators"]:
        found = row(ordered, "indirect", 0.7, estimator)
        assert near_truth(found, 6 * 0.2 * 2 / 3)
        assert (
            found["std_error"]
            < 0.8 * row(fit(frame, **keys), "indirect", 0.7, estimator)["std_error"]
        )


def test_no_exposure_weights_by_each_units_own_chance():
    frame = households(500).assign(p=lambda f: 0.3 + 0.4 * f["girl"])
    result = fit(frame, exposure="none", design={"kind": "bernoulli", "probability": "p"})
    terms = frame["y"] * (frame["a"] / frame["p"] - (1 - frame["a"]) / (1 - frame["p"]))
    values = terms.groupby(frame["home"]).mean()
    for alpha in (0.3, 0.7):
        found = row(result, "direct", alpha, "ipw")
        assert (found["estimate"], found["std_error"]) == pytest.approx(
            (values.mean(), values.sem())
        )
    assert (result.tidy().query("effect == 'indirect'")["estimate"] == 0).all()


@pytest.mark.parametrize("design", [FITTED, {"kind": "super_learner", "learners": ["linear"]}])
def test_no_exposure_gives_the_average_treatment_effect(design):
    frame = households(3000, (2, 4), confounding=0.7, intercept_sd=0.8)
    frame["y"] -= frame["share"]
    efficient = row(fit(frame, exposure="none", design=design, estimators=["crossfit"]), "direct")
    cautious = row(fit(frame, design=design, estimators=["crossfit"]), "direct")
    assert near_truth(efficient, 2)
    assert efficient["std_error"] < cautious["std_error"]


def test_known_type_shares_weight_the_types_and_drop_their_variance_term():
    shares = {"size 1": 0.5, "size 2": 0.2, "size 3": 0.3}
    result = fit(households(), estimand={"type_shares": shares})
    types = [row(result, "mean", population=label) for label in shares]
    weights, found = np.array(list(shares.values())), row(result, "mean")
    assert found["estimate"] == pytest.approx(weights @ [each["estimate"] for each in types])
    spread = np.linalg.norm(weights * [each["std_error"] for each in types])
    assert found["std_error"] == pytest.approx(spread, rel=2e-3)


def test_a_constant_target_is_that_alpha():
    policy = {"alpha": 0.7, "reference": 0.5, "target": "t"}
    frame = households(intercept_sd=1).assign(t=0.7)
    table = fit(frame, policy=policy, estimators=EVERY, design=FITTED).tidy()
    numbers = ["estimate", "std_error", "effective_clusters"]
    grid, target = (table.loc[table["target"] == name, numbers] for name in ("", "t"))
    np.testing.assert_allclose(target, grid, atol=1e-10)


def direct_weights(vector, covariates):
    chances = [0.7] * len(vector)
    return [
        (2 * a - 1) * literal.peers_chance(vector, j, chances) / len(covariates)
        for j, a in enumerate(vector)
    ]


@pytest.mark.parametrize("estimator", ["ipw", "parametric", "crossfit"])
@pytest.mark.parametrize("shares", [{}, {"size 1": 0.5, "size 2": 0.2, "size 3": 0.3}])
def test_arbitrary_weights_reproduce_the_direct_effect(estimator, shares):
    frame = households(confounding=0.5, intercept_sd=1)
    frame.loc[::17, "y"] = np.nan
    design = {"kind": "mixed_logistic"}
    result = fit(frame, design=design, estimators=[estimator], estimand={"type_shares": shares})
    custom, built_in = result.custom_effect(direct_weights), row(result, "direct", 0.7, estimator)
    assert custom["estimate"] == pytest.approx(built_in["estimate"])
    assert custom["std_error"] == pytest.approx(built_in["std_error"])


def test_type_weights_carry_the_shares_own_error():
    frame = households(90)
    result = fit(frame, estimators=["ipw"], types={"sizes": [1, 2, 3]})
    values = (
        result.influence("direct", 0.7).to_numpy() + row(result, "direct", 0.7, "ipw")["estimate"]
    )
    sizes = frame.groupby("home").size().to_numpy()

    def statistic(w):
        return sum(
            (w @ (sizes == k) / w.sum()) ** 2 * np.average(values, weights=w * (sizes == k))
            for k in (1, 2, 3)
        )

    found = result.custom_effect(direct_weights, lambda share, _: share**2)
    assert found["estimate"] == pytest.approx(statistic(np.ones(90)))
    assert found["std_error"] == pytest.approx(
        np.linalg.norm(literal.influence(statistic, 90)) * np.sqrt(90 / 89)
    )


def test_weights_see_covariates_and_must_fit_the_cluster():
    frame = households()
    result = fit(frame, estimators=["ipw"])
    found = result.custom_effect(lambda a, x: x["x"] * 0.5 ** len(a))
    assert found["estimate"] == pytest.approx((frame["x"] * frame["y"]).sum() / 300)
    with pytest.raises(InputError, match="one finite number for each"):
        result.custom_effect(lambda a, x: 1.0)


def test_ties_in_the_order_do_not_follow_a_file_sorted_by_outcome():
    frame = households(1500, (2, 3)).sort_values(["home", "y"]).assign(age=7)
    assert near_truth(
        row(fit(frame, exposure={"kind": "which_peer", "order_by": "age"}), "direct"), 2
    )
