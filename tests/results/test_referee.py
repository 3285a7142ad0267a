"""Randomisation tests, bounds for attrition, and the tables that describe a trial."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from support import COIN, command, fit, fit_trial, households, noted, trial, write_study

import spillover
from spillover.inference.randomisation.draws import Coins, Lottery, Permutations
from spillover.report.tables.csv_text import csv_text

HAJEK = {"estimators": "hajek", "estimand": {"average": "person"}}


def redrawn(frame, design=None, draws=5000, **keys):
    inference = {"randomisation": draws, "draws": 100} | keys.pop("inference", {})
    return fit_trial(frame, design, inference=inference, **HAJEK | keys)


def studentised(result, effect="overall", **labels):
    rows = result.tidy().query("effect == @effect and std_error > 0")
    for name, value in ({"population": "all"} | labels).items():
        rows = rows[rows[name] == value]
    return (rows["estimate"] / rows["std_error"]).to_numpy()


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("block", [None, 3, 6, "mixed"])
def test_the_statistic_is_hajeks_estimate_over_its_error(block, small_sample):
    frame = trial(8)
    frame["block"] = (
        np.minimum(frame["home"] // 3, 4) if block == "mixed" else frame["home"] // (block or 99)
    )
    result = redrawn(frame, {"strata": "block"}, 99, inference={"small_sample": small_sample})
    found = result.table("randomisation").query("hypothesis == 'no effect'")
    np.testing.assert_allclose(found["statistic"], studentised(result))
    assert list(found["arm"]) == ["0.25", "0.75"] and not found["exact"].any()


def test_an_exact_p_by_analysing_every_assignment():
    frame = trial(3, (0, 1)).assign(y=lambda d: d["y"] - 2.5 * d["a"])
    found = redrawn(frame).table("randomisation").iloc[0]
    every = []
    for treated in combinations(range(6), 3):
        own = 1 * frame["home"].isin(treated)
        every.append(abs(studentised(fit_trial(frame.assign(a=own, arm=own), **HAJEK)).item()))
    expected = np.mean(np.array(every) >= abs(found["statistic"]) - 1e-9)
    assert (found["exact"], found["draws"], found["p_value"]) == (True, 20, pytest.approx(expected))
    assert "untested_spillover" in noted(redrawn(frame))


def test_listing_and_drawing_give_the_same_assignments():
    stratum, label = np.array([0, 0, 0, 0, 1, 1]), np.array([0, 0, 1, 2, 0, 1])
    draws = Permutations(stratum, label)
    every = {(*a, *b) for a, b in product(permutations(label[:4]), permutations(label[4:]))}

    def labels(places):
        return [tuple(label[np.argsort(each)]) for each in places]

    assert draws.count(100) == len(every) == 24 and draws.count(10) > 10
    assert set(labels(draws.listed(np.arange(24))[0])) == every
    drawn = pd.Series(labels(draws.drawn(24_000, np.random.default_rng(0)))).value_counts()
    assert set(drawn.index) == every and drawn.between(880, 1120).all()


def test_draws_given_the_focal_units():
    treated, fixed, cluster = (
        np.array([1, 0, 1, 0, 0]),
        np.array([1, 0, 0, 0, 0]) > 0,
        np.array([0, 0, 0, 1, 1]),
    )
    coins = Coins(cluster, np.tile([0.2, 0.8], (5, 1)), np.array([0.5, 0.5]), treated, fixed)
    # One treated member makes the higher saturation four times as likely.
    np.testing.assert_allclose(coins.chances, [1, 0.68, 0.68, 0.5, 0.5])
    lottery = Lottery(0 * cluster, treated, fixed)
    np.testing.assert_allclose(lottery.chances, [1, 0.25, 0.25, 0.25, 0.25])
    for draws in (coins, lottery):
        listed, chances = draws.listed(np.arange(draws.count(100)))
        np.testing.assert_allclose(chances @ listed / chances.sum(), draws.chances)
        drawn = draws.drawn(20_000, np.random.default_rng(0))
        np.testing.assert_allclose(drawn.mean(axis=0), draws.chances, atol=0.015)


@pytest.mark.parametrize("design", [COIN, {"kind": "stratified", "strata": "region"}])
def test_spillover_is_told_from_a_direct_effect(design):
    frame = households(600)
    keys = {
        "design": design,
        "estimators": "hajek",
        "inference": {"randomisation": 499, "draws": 100},
    }
    with_spillover, without = (
        fit(frame.assign(y=frame["y"] + size * frame["share"]), **keys).table("randomisation")
        for size in (1, -1)
    )
    assert list(with_spillover["hypothesis"]) == ["no effect", "no spillover"]
    assert list(with_spillover["p_value"]) == [1 / 500] * 2
    assert without["p_value"][0] == 1 / 500 and without["p_value"][1] > 0.05


def test_a_coins_statistic_is_the_direct_effects():
    keys = {"policy": {"alpha": 0.5}, "estimators": "hajek", "inference": {"randomisation": 19}}
    result = fit(households(), **keys)
    assert result.table("randomisation")["statistic"][0] == pytest.approx(
        studentised(result, "direct").item()
    )


def test_the_ineligible_are_focal_as_they_stand():
    frame = trial(5, (0, 1)).assign(a=lambda d: d["a"] * d["girl"])
    result = redrawn(frame, sample={"eligible": "girl == 1"})
    found = result.table("randomisation").iloc[1]
    assert found["statistic"] == pytest.approx(
        studentised(result, "indirect", population="ineligible").item()
    )
    assert found["exact"] and found["draws"] == 252


def test_a_rollout_deals_its_starting_times_again():
    frame = trial(3, (0, 0.5, 1)).merge(pd.DataFrame({"round": [1, 2, 3]}), how="cross")
    frame["a"] = 1 * (frame["home"] % 3 < frame["round"])
    frame["y"] = frame["x"] + 5 * frame["a"] + frame["round"]
    keys = {"design": {"kind": "rollout"}, "policy": {}, "inference": {"randomisation": 2000}}
    table = fit(frame, data={"period": "round"}, **HAJEK, **keys).table("randomisation")
    assert list(table["period"]) == ["1", "2", "all"] and list(table["draws"]) == [84, 84, 1680]
    assert table["p_value"].iloc[-1] <= 2 / 1680


def test_designs_that_cannot_be_redrawn_are_refused():
    with pytest.raises(spillover.InputError, match="logistic design cannot be redrawn"):
        fit(households(), design={"kind": "logistic"}, inference={"randomisation": 99})


def trimmed_mean(values, weights, share, lowest):
    left, total = share * weights.sum(), 0
    for value, weight in sorted(zip(values, weights, strict=True), reverse=not lowest):
        total, left = total + value * min(weight, left), left - min(weight, left)
    return total / (share * weights.sum())


@pytest.mark.parametrize("digits", [0, 6])
def test_bounds_against_their_definition(digits):
    frame, rng = trial(12, (0.25, 0.75), (8, 12)), np.random.default_rng(1)
    lost = rng.random(len(frame)) < 0.4 - 0.3 * frame["arm"]
    frame = frame.assign(
        y=frame["y"].round(digits).mask(lost), w=1 / frame.groupby("home")["y"].transform("size")
    )
    table = fit_trial(frame, estimators="hajek", sensitivity={"attrition": True}).table(
        "attrition_bounds"
    )
    more, fewer = (frame[(frame["arm"] == arm) & (frame["a"] == 0)] for arm in (0.75, 0.25))
    share = np.average(fewer["y"].notna(), weights=fewer["w"]) / np.average(
        more["y"].notna(), weights=more["w"]
    )
    more, fewer = more.dropna(), fewer.dropna()
    expected = [
        trimmed_mean(more["y"], more["w"], share, lowest)
        - np.average(fewer["y"], weights=fewer["w"])
        for lowest in (True, False)
    ]
    found = table.query("effect == 'indirect'").squeeze()
    assert [found["bound_low"], found["bound_high"]] == pytest.approx(expected)
    assert found["conf_low"] < found["bound_low"] < found["bound_high"] < found["conf_high"]
    assert found["trimmed"] == pytest.approx(1 - share)


def test_with_no_loss_the_bounds_are_the_estimate():
    result = fit(households(), estimators="hajek", sensitivity={"attrition": True})
    both = result.table("attrition_bounds").merge(
        result.tidy(), on=["effect", "population", "alpha"]
    )
    assert len(both) == 10
    np.testing.assert_allclose(
        both[["bound_low", "bound_high"]].T, [both["estimate"]] * 2, atol=1e-9
    )
    ratio = (both["conf_high_x"] - both["estimate"]) / (1.96 * both["std_error"])
    # Resampling also varies the share treated, which the overall effect's own error holds fixed.
    assert ratio[both["effect"] != "overall"].between(0.85, 1.15).all() and ratio.min() > 0.85


def test_uneven_loss_offers_the_bounds():
    frame = trial(20, (0, 1))
    result = fit_trial(
        frame.assign(y=frame["y"].mask((frame["a"] == 0) & (frame["x"] < 0))), **HAJEK
    )
    assert "sensitivity.attrition: true" in " ".join(result.warnings)


def test_the_tables_that_describe_a_trial():
    frame = trial(10, (0, 1))
    frame["y"] = frame["y"].mask((frame["home"] == 3) | (frame.index % 10 == 0))
    result = fit_trial(frame, sample={"keep": "x > -2"}, **HAJEK)
    kept = frame[frame["x"] > -2]
    table = result.table("baseline").query("covariate == 'x'").set_index(["level", "arm"])
    assert list(table.loc["units", "mean"]) == pytest.approx(list(kept.groupby("arm")["x"].mean()))
    means = kept.groupby(["arm", "home"])["x"].mean().groupby("arm")
    assert list(table.loc["clusters", "sd"]) == pytest.approx(list(means.std()))
    flow, known = result.table("consort").groupby("arm"), kept.dropna()
    assert list(flow.first()["units"]) == list(frame.groupby("arm").size())
    assert list(flow.last()["units"]) == list(known.groupby("arm").size())
    assert list(flow.last()["clusters"]) == [10, 9]
    in_cluster, in_arm = (known.groupby(by)["y"].transform("mean") for by in ("home", "arm"))
    between, within = (
        ((in_cluster - in_arm) ** 2).sum() / 17,
        ((known["y"] - in_cluster) ** 2).sum() / (len(known) - 19),
    )
    size = known.groupby("home")["y"].transform("size") / known.groupby("arm")["y"].transform(
        "size"
    )
    typical = (len(known) - size.sum()) / 17
    icc = result.table("icc").iloc[0]
    assert icc["icc"] == pytest.approx((between - within) / (between + (typical - 1) * within))


@pytest.mark.slow
def test_the_workflow_gives_the_same_bytes_on_any_cores(tmp_path):
    first = trial(8, (0.25, 0.75))
    frame = pd.concat(
        [first.assign(round=at, y=first["y"].mask(first["x"] > at - first["a"])) for at in (1, 2)]
    )
    keys = {
        "design": {"kind": "arms", "column": "arm"},
        "policy": {},
        "sensitivity": {"attrition": True},
    }
    study = write_study(
        tmp_path, frame, data={"period": "round"}, inference={"randomisation": 999}, **keys
    )
    command("run", study, "--out", tmp_path / "out", "--cores", 2)
    result = spillover.estimate(tmp_path / "data.csv", study)
    for name in ("randomisation", "attrition_bounds"):
        stored = (tmp_path / f"out/{name}.csv").read_text()
        assert stored == csv_text(result.table(name)) and "\nall," in stored
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(each in page for each in ("Randomisation tests", "Bounds for attrition", "icc: "))
