"""Trials with arms, against textbook formulas and known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import arm_row, codes, fit, fit_trial, households, near_truth, trial

from spillover import InputError

EVERY = ["ipw", "hajek", "parametric", "crossfit"]


def cluster_means(frame, arm, own):
    return frame[(frame["arm"] == arm) & (frame["a"] == own)].groupby("home")["y"].mean()


def test_hajek_is_neymans_difference_of_cluster_means():
    frame = trial()
    frame.loc[::7, "y"] = np.nan
    result = fit_trial(frame, estimators=["hajek"])
    high, control = cluster_means(frame, 0.75, 0), cluster_means(frame, 0, 0)
    found = arm_row(result, "indirect")
    assert found["estimate"] == pytest.approx(high.mean() - control.mean(), abs=1e-12)
    assert found["std_error"] == pytest.approx(np.hypot(high.sem(), control.sem()), abs=1e-12)
    assert 9 < found["df"] <= 18


def test_a_direct_effect_in_equal_clusters_is_the_paired_t_test():
    frame = trial(sizes=(12,))
    paired = stats.ttest_rel(cluster_means(frame, 0.75, 1), cluster_means(frame, 0.75, 0))
    found = arm_row(fit_trial(frame, estimators=["hajek"]), "direct")
    assert found["p_value"] == pytest.approx(paired.pvalue, rel=1e-9)
    assert list(found[["conf_low", "conf_high"]]) == pytest.approx(paired.confidence_interval())


def test_the_person_average_has_a_regressions_cr2_error():
    frame = trial(6, (0, 1), (2, 5, 30))
    found = arm_row(fit_trial(frame, estimand={"average": "person"}), "overall", "1")
    x, y = np.column_stack([np.ones(len(frame)), frame["arm"]]), frame["y"].to_numpy()
    bread = np.linalg.inv(x.T @ x)
    residual_maker, variance = np.eye(len(x)) - x @ bread @ x.T, 0.0
    for rows in frame.groupby("home").indices.values():
        values, vectors = np.linalg.eigh(residual_maker[np.ix_(rows, rows)])
        adjusted = vectors / np.sqrt(values) @ vectors.T @ (residual_maker @ y)[rows]
        variance += (bread @ x[rows].T @ adjusted)[1] ** 2
    assert found["estimate"] == pytest.approx((bread @ x.T @ y)[1], abs=1e-12)
    assert found["std_error"] == pytest.approx(np.sqrt(variance), abs=1e-12)
    forms, home, residuals = [], frame["home"].to_numpy(), residual_maker @ y
    mates = (home[:, None] == home) & ~np.eye(len(y), dtype=bool)
    shared = max(np.outer(residuals, residuals)[mates].mean(), 0)
    for _, part in frame.groupby("arm"):
        sizes = part.groupby("home").size().to_numpy()
        h, working = sizes / len(part), shared + (np.mean(residuals**2) - shared) / sizes
        centring = (np.eye(len(h)) - h) * np.sqrt(working)
        forms.append(centring.T @ np.diag(h**2 / (1 - h)) @ centring)
    assert found["df"] == pytest.approx(
        sum(map(np.trace, forms)) ** 2 / sum((form**2).sum() for form in forms)
    )


def test_matched_pairs_give_the_paired_t_test():
    frame = trial(8, (0, 1), (12,))
    result = fit_trial(frame, {"strata": ["pair"]})
    paired = stats.ttest_rel(cluster_means(frame, 1, 1), cluster_means(frame, 0, 0))
    found = arm_row(result, "total", "1")
    assert (found["p_value"], found["df"]) == pytest.approx((paired.pvalue, 7), rel=1e-9)
    folds = result.table("folds")
    assert (folds.groupby(folds["cluster"].astype(int) // 2)["fold"].nunique() == 1).all()


def test_blocks_with_unequal_shares_are_weighted_by_their_size():
    frame = trial(12, (0, 1))
    frame["block"] = np.where(frame["home"] < 12, "west", "east")
    frame = frame[~frame["home"].isin([1, 3, 5])]
    frame["y"] += 10 * (frame["block"] == "west")
    means = frame.groupby(["block", "arm", "home"])["y"].mean().groupby(["block", "arm"])
    shares = frame.groupby("block")["home"].nunique() / frame["home"].nunique()
    result = fit_trial(frame, {"strata": ["block"]})
    for estimator in ("ipw", "hajek"):
        found = arm_row(result, "overall", "1", estimator)
        assert found["estimate"] == pytest.approx(shares @ means.mean().unstack().diff(axis=1)[1])
        variances = (means.var() / means.size()).groupby("block").sum()
        assert found["std_error"] == pytest.approx(np.sqrt(shares**2 @ variances))
    adjusted = arm_row(result, "overall", "1", "crossfit")
    assert near_truth(adjusted, 3)
    # The blocks differ by 10, so an error that gave them no credit would be over 2.
    assert adjusted["std_error"] < 0.25


@pytest.mark.parametrize("within", ["fixed", "independent"])
def test_every_estimator_finds_the_truth(within):
    frame, design = trial(60), {}
    if within == "independent":
        drawn = np.random.default_rng(1).random(len(frame)) < frame["arm"]
        frame = frame.assign(a=1 * drawn, y=frame["y"] + 2 * (drawn - frame["a"]))
        design = {"within": within, "rates": {0: 0, 0.25: 0.25, 0.75: 0.75}}
    girls = {"subgroups": {"girls": "girl == 1"}}
    result = fit_trial(frame, design, estimators=EVERY, estimand=girls)
    truths = {"direct": 2, "indirect": 0.75, "total": 2.75, "overall": 2.25}
    for estimator in EVERY:
        for effect, truth in truths.items():
            assert near_truth(arm_row(result, effect, estimator=estimator), truth)
        assert near_truth(arm_row(result, "indirect", "0.25", estimator, "girls"), 0.25)
    errors = {name: arm_row(result, "indirect", estimator=name)["std_error"] for name in EVERY}
    assert max(errors["crossfit"], errors["parametric"]) < 0.85 * errors["hajek"]
    assert result.table("spillover_test")["p_value"].item() < 0.01


def test_a_pure_control_has_no_treated_mean_under_any_estimator():
    result = fit_trial(trial(12), estimators=EVERY)
    table, withheld = result.tidy(), result.table("withheld")
    assert "indirect_treated" not in set(table["effect"])
    assert set(table.loc[table["effect"] == "direct", "arm"]) == {"0.25", "0.75"}
    assert len(table) == 4 * (8 * 3 - len(withheld))
    assert result.warnings == []
    assert "An arm that treats nobody has no treated mean" in result.notes[0]
    moved = result.at(reference_arm=0.25)
    assert near_truth(arm_row(moved, "indirect_treated"), 0.5)
    assert moved.influence("indirect_treated", 0.75).abs().gt(1e-12).sum() >= 20


def test_a_size_that_follows_the_arm_is_no_feature():
    frame = trial(40, (0, 0.5), (20,))
    frame = frame[(frame["arm"] == 0) | (frame.index % 2 == 0)]
    result = fit_trial(frame, estimators=EVERY, crossfit={"repeats": 1, "learners": "fast"})
    for estimator in ("parametric", "crossfit"):
        assert near_truth(arm_row(result, "indirect", "0.5", estimator), 0.5, errors=2.5)
    assert any("cluster size" in text for text in result.warnings)


def test_loss_that_follows_the_arm_is_an_imbalance():
    frame = trial(30, (0, 0.5), (20,))
    frame.loc[(frame["arm"] > 0) & (frame.index % 3 == 0), "y"] = np.nan
    assert any("share with no outcome" in text for text in fit_trial(frame).warnings)


def test_a_sound_trial_of_16_villages_is_supported():
    result = fit_trial(trial(8, (0.25, 0.75), (20,)))
    assert result.tidy()["supported"].all()
    assert result.warnings == []
    found = arm_row(result, "direct")
    assert found["band_low"] < found["conf_low"] < found["conf_high"] < found["band_high"]


def test_clusters_of_5000():
    result = fit_trial(trial(4, (0.25, 0.75), (5000,)), estimators=["hajek", "crossfit"])
    assert near_truth(arm_row(result, "direct", estimator="crossfit"), 2, errors=5)


def test_arms_keep_their_spelling(tmp_path):
    frame = trial()
    frame["arm"] = frame["arm"].map({0: "no", 0.25: "0.250", 0.75: "1e3"})
    frame.to_csv(tmp_path / "data.csv", index=False)
    result = fit_trial(tmp_path / "data.csv", policy={"reference_arm": "0.250"})
    assert set(result.tidy()["arm"]) == {"no", "0.250", "1e3"}
    assert set(result.tidy()["reference_arm"]) == {"0.250"}
    ticks = [label.get_text() for label in result.plot("means").axes[0].get_yticklabels()]
    assert ticks == ["no", "0.250", "1e3"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policy": {"alpha": [0.5]}}, "policy.alpha: this cannot be used with the arms design"),
        ({"policy": {"reference_arm": "hihg"}}, "there is no arm 'hihg'"),
        ({"exposure": "bins"}, "exposure: this cannot be used with the arms design"),
        ({"design": {"column": "girl"}}, "varies within a cluster"),
        ({"design": {"column": "home"}}, "It must name each cluster's arm"),
        ({"design": {"within": "independent"}}, "go together"),
        ({"design": {"within": "independent", "rates": {0: 0}}}, "give a rate for every arm"),
    ],
)
def test_what_does_not_suit_a_trial_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        fit_trial(trial(), **keys)


def test_gaps_in_a_trial_are_reported():
    frame = trial()
    frame.loc[(frame["home"] == 1) & (frame["a"] == 1), "y"] = np.nan
    assert "one_sided_clusters" in codes(fit_trial(frame))
    assert "incomplete_strata" in codes(fit_trial(frame.query("home != 2"), {"strata": "pair"}))


@pytest.mark.parametrize(
    ("rates", "design"),
    [
        ((0.25, 0.75), {"kind": "two_stage", "saturations": [0.25, 0.75], "shares": [0.5, 0.5]}),
        ((0.25, 0.75), {"kind": "bernoulli", "probability": "arm"}),
        ((0.25, 0.75), {"kind": "bernoulli", "probability": 0.5}),
        ((0.45, 0.5), {"kind": "logistic"}),
    ],
)
def test_a_trial_declared_as_something_else_is_recognised(rates, design):
    frame = trial(40, rates, (8, 12))
    policy = {"alpha": [0.3, 0.5], "reference": 0.5}
    try:
        said = fit(frame, design=design, estimators=["hajek"], policy=policy).warnings
    except InputError as error:
        said = [str(error)]
    assert any("kind: arms" in text for text in said)


def test_honest_designs_do_not_look_like_arms():
    for seed in range(5):
        frame = households(300, (2, 3, 4), seed)
        chance = pd.Series(np.where(frame["region"] == "north", 0.4, 0.6))
        drawn = 1 * (np.random.default_rng(seed).random(len(frame)) < chance)
        design = {"kind": "bernoulli", "probability": "p"}
        result = fit(frame.assign(a=drawn, p=chance), design=design, estimators=["ipw"])
        assert "looks_like_arms" not in codes(result)


def test_influence_values_are_those_of_the_pairs_and_of_identified_effects():
    result = fit_trial(
        trial(10, (0, 0.75), (8,)), {"strata": ["pair"]}, estimators=["ipw", "hajek"]
    )
    values = result.influence("overall", "0.75")
    assert values.index[0] == "0 + 1"
    assert values.sem() == pytest.approx(arm_row(result, "overall")["std_error"])
    assert result.influence("direct", "0.0", estimator="ipw").isna().all()


def test_crossfit_keeps_what_close_pairs_gain():
    errors = []
    for seed in range(5):
        frame = trial(15, (0, 1), (20, 30), seed)
        shared = np.random.default_rng(seed).normal(0, 5, 15)[frame["pair"]]
        result = fit_trial(frame.assign(y=frame["y"] + shared + frame["x"]), {"strata": ["pair"]})
        errors.append(
            [arm_row(result, "overall", "1", e)["std_error"] for e in ("crossfit", "hajek")]
        )
    crossfit, hajek = np.mean(errors, axis=0)
    assert crossfit < 0.8 * hajek
