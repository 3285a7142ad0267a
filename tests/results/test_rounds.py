"""Baselines, follow-up rounds and roll-outs."""

import numpy as np
import pandas as pd
import pytest
import yaml
from panels import ARMS, ROLLOUT, panel, run, study
from support import COIN, codes, command, households, noted

import spillover
from spillover.data.rounds.order import natural_order
from spillover.inference.variance import wedge

NUMBERS = ["estimate", "std_error", "df"]


def total(result, period="all", estimator="hajek", effect="total", population="all"):
    rows = result.tidy().query(
        "estimator == @estimator and effect == @effect and population == @population"
    )
    return (rows[rows["period"] == period] if "period" in rows else rows).iloc[-1]


def one_round(frame, at, design=ARMS, data=None, **keys):
    return run(
        frame[frame["round"] == at],
        design,
        {"period": None, "baseline": None} | (data or {}),
        **keys,
    )


def test_a_round_is_its_own_study_and_the_average_adds_up_by_cluster():
    frame = panel().query("not (round == 2 and id % 3 == 0)")
    result, shares, scores, estimate = run(frame), frame["round"].value_counts()[[1, 2]], 0, 0
    for at, share in (shares / shares.sum()).items():
        alone, own = total(one_round(frame, at)), frame[frame["round"] == at]
        assert list(total(result, str(at))[NUMBERS]) == pytest.approx(list(alone[NUMBERS]))
        arm = own.groupby("arm")["y"]
        weight = 1 / arm.transform("size")
        sums = (
            (weight * (own["y"] - arm.transform("mean")) * (2 * own["arm"] - 1))
            .groupby(own["village"])
            .sum()
        )
        scores += share * sums / np.sqrt(1 - weight.groupby(own["village"]).sum())
        estimate += share * alone["estimate"]
        assert total(result, str(at))["band_high"] > alone["band_high"]
    assert list(total(result)[NUMBERS[:2]]) == pytest.approx([estimate, np.linalg.norm(scores)])
    assert total(result)["df"] == pytest.approx(14, abs=0.2)
    assert result.influence("total", "1").index.size == 16


def test_the_baseline_makes_regression_an_ancova():
    frame = panel().query("not (round == 0 and id % 7 == 0)")
    before = frame[frame["round"] == 0]
    wide = frame.assign(
        own=frame["id"].map(before.set_index("id")["y"]),
        usual=frame["village"].map(before.groupby("village")["y"].mean()),
    )
    covariates = {"unit_covariates": "own", "cluster_covariates": "usual"}
    expected = total(
        one_round(wide, 1, data=covariates, estimators="regression"), estimator="regression"
    )
    result = run(frame, data={"unit": "id"}, estimators=["hajek", "regression"])
    found = total(result, "1", "regression")
    assert list(found[NUMBERS]) == pytest.approx(list(expected[NUMBERS]))
    assert found["std_error"] < total(result, "1")["std_error"] / 2
    assert not result.warnings and set(result.tidy()["period"]) == {"1", "2", "all"}


def test_a_stratum_that_is_matched_in_one_round_is_so_in_the_average():
    frame, blocked = panel(24), ARMS | {"strata": "block"}
    frame.loc[frame["round"] == 2, "y"] = frame.loc[frame["round"] == 1, "y"].to_numpy()
    result = run(frame.query("not (round == 2 and village % 4 == 0)"), blocked)
    influence = result.influence("total", "1")
    blocks = influence.groupby(influence.index.astype(int) // 4).sum() / len(influence)
    assert total(result)["std_error"] == pytest.approx(np.linalg.norm(blocks) * np.sqrt(6 / 5))


@pytest.mark.parametrize(
    "design", [COIN, {"kind": "logistic"}, {"kind": "stratified", "strata": []}]
)
@pytest.mark.slow
def test_other_designs_and_estimators(design):
    first = households(300).rename(columns={"home": "village"})
    frame = pd.concat([first.assign(round=1), first.assign(round=2, y=first["y"] + first["a"])])
    keys = {"estimators": ["ipw", "hajek", "parametric", "crossfit"], "policy": {"alpha": [0.6]}}
    keys["crossfit"] = {"repeats": 2, "learners": "linear"}
    result = run(frame, design, {"baseline": None, "unit_covariates": "x"}, **keys)
    for name in keys["estimators"]:
        rounds = [total(result, period, name, "direct") for period in ("1", "2", "all")]
        estimates, errors = (np.array([each[column] for each in rounds]) for column in NUMBERS[:2])
        assert (
            estimates[2] == pytest.approx(estimates[:2].mean())
            and abs(estimates[2] - 2.5) < 4 * errors[2]
        )
        # The two rounds have the same noise, so averaging them gains nothing.
        assert errors[2] == pytest.approx(errors[:2].mean(), rel=0.05)
    assert set(result.table("folds")["period"]) == {"1", "2"}
    assert len(result.at(0.4).tidy()) == len(result.tidy())


def test_other_features_go_with_rounds():
    frame, rng = panel(24), np.random.default_rng(1)
    frame = frame.assign(
        took=frame["a"] * (rng.random(len(frame)) < 0.8), w=1.0 + frame["round"], z=frame["y"] + 5
    )
    frame["late"] = frame["y"].where(frame["round"] != 1)
    groups = {
        "subgroups": {"girls": "girl == 1", "boys": "girl == 0"},
        "compare": ["girls", "boys"],
    }
    data = {"outcome": ["z", "late"], "take_up": "took", "weights": "w"}
    result = run(frame, data=data, estimand=groups | {"scales": "ratio", "average": "person"})
    table = result.tidy().query(
        "effect == 'total' and population == 'all' and scale == 'difference'"
    )
    found = table.set_index(["outcome", "period"])["estimate"]
    assert found["z", "all"] == pytest.approx(0.4 * found["z", "1"] + 0.6 * found["z", "2"])
    assert found["late", "all"] == found["late", "2"] and ("late", "1") not in found
    assert "all" in set(result.table("contrasts")["period"]) & set(
        result.table("take_up")["period"]
    )
    assert not result.tidy().query("effect == 'complier_total' and period == 'all'").empty
    rates = run(frame.assign(t=2.0), data={"outcome": "z", "person_time": "t"})
    assert list(2 * total(rates)[NUMBERS[:2]]) == pytest.approx(
        list(total(run(frame))[NUMBERS[:2]])
    )


def literal_wedge(frame, contrast):
    """The estimate, its error and df, from matrices over all the rows. `contrast` gives each
    round's two groups, and its weight."""
    outcome, member = frame["y"].to_numpy(), pd.get_dummies(frame["village"]).to_numpy(float)
    weights, scores, residuals = 0, 0, np.zeros(len(frame))
    for at in frame["round"].unique():
        here = (frame["round"] == at).to_numpy()
        residuals[here] = (frame["y"] - frame.groupby(["round", "a"])["y"].transform("mean"))[here]
        *sides, share = contrast(here)
        for sign, side in zip((share, -share), sides, strict=True):
            own = side / max(side.sum(), 1)
            leverage = own @ member
            scale = np.where(leverage < 1 - 1e-9, 1 - leverage, 1) ** -0.5
            weights = weights + sign * own
            scores = scores + sign * (scale * member * own[:, None]).T @ (np.eye(len(frame)) - own)
    same = member @ member.T
    shared = (residuals @ same @ residuals - residuals @ residuals) / (same.sum() - len(frame))
    working = shared * same + (np.mean(residuals**2) - shared) * np.eye(len(frame))
    expected = scores @ working @ scores.T
    variance = np.sum((scores @ outcome) ** 2) * (weights @ working @ weights) / np.trace(expected)
    return [weights @ outcome, np.sqrt(variance), np.trace(expected) ** 2 / np.sum(expected**2)]


@pytest.mark.parametrize("steps", [4, 8])
def test_a_rollout_against_its_matrices(steps):
    frame = panel(8, steps + 1, 5, steps).query("id % 7 > 0")
    result = run(frame, ROLLOUT)
    frame = frame[frame["round"].between(1, steps - 1)]
    started, new = (
        frame["a"].to_numpy() == 1,
        (frame["round"] == 1 + frame["village"] % steps).to_numpy(),
    )
    expected = literal_wedge(frame, lambda here: (here & started, here & ~started, here.mean()))
    assert list(total(result)[NUMBERS]) == pytest.approx(expected)
    expected = literal_wedge(
        frame, lambda here: (here & new, here & ~started, (here & new).sum() / new.sum())
    )
    assert list(result.table("since_start").iloc[0][NUMBERS]) == pytest.approx(expected)
    assert "rounds_left_out" in noted(result) and codes(result) <= {"few_clusters"}


def test_a_rollouts_regression_has_the_same_errors_when_it_has_no_terms():
    result = run(
        panel(12, 4, 6, 3).query("round > 0"),
        ROLLOUT,
        {"baseline": None},
        estimators=["hajek", "regression"],
    )
    assert list(total(result, estimator="regression")[NUMBERS]) == pytest.approx(
        list(total(result)[NUMBERS])
    )


def test_many_clusters_need_no_working_model(monkeypatch):
    frame = panel(120, 4, 4, 3)
    exact = run(frame, ROLLOUT)
    monkeypatch.setattr(wedge, "MOST_CLUSTERS", 10)
    assert total(run(frame, ROLLOUT))["std_error"] == pytest.approx(
        total(exact)["std_error"], rel=0.01
    )
    found = exact.table("since_start")
    assert (abs(found["estimate"] - found["since_start"]) < 3 * found["std_error"]).all()


def test_a_rollout_with_strata_eligibility_and_ratios():
    frame = panel(24, 4, 8, 3).assign(block=lambda d: d["village"] // 6, y=lambda d: d["y"] + 9)
    estimand = {"scales": "ratio", "average": "person"}
    keys = {
        "sample": {"eligible": "girl == 1"},
        "estimand": estimand,
        "estimators": ["hajek", "crossfit"],
    }
    result = run(
        frame,
        ROLLOUT | {"strata": "block"},
        {"unit": "id"},
        crossfit={"repeats": 1, "learners": "linear"},
        **keys,
    )
    rows = result.tidy().query(
        "period == 'all' and effect == 'indirect' and arm == 'started' and population == "
        "'ineligible'"
    )
    found = rows[rows["scale"] == "difference"]
    assert len(rows) == 4 and (abs(found["estimate"] - 1.25) < 3 * found["std_error"]).all()


def test_a_cluster_that_stops_or_skips_is_named():
    frame = panel(12, 4, 5, 3)
    with pytest.raises(spillover.InputError, match="'3' in round 3, after it had started"):
        run(
            frame.assign(a=frame["a"].mask((frame["village"] == 3) & (frame["round"] == 3), 0)),
            ROLLOUT,
        )
    assert "'4' in round 2" in " ".join(
        run(frame.query("village != 4 or round != 2"), ROLLOUT).warnings
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["2", "10", "11"],
        ["Baseline", "Midline", "Endline"],
        ["pre", "post"],
        ["round 2", "round 10"],
        ["baseline", "6 months", "1 year", "18 months"],
        ["2019-12-01", "2020-03-01"],
        ["Dec 2019", "Mar 2020"],
        ["25/11/2019", "03/02/2020"],
        ["Q4 2019", "Q1 2020"],
        ["Q3 19", "Q1 20"],
        ["baseline", "3 months after", "1 year"],
        ["first", "second", "third", "fourth"],
    ],
)
def test_natural_orders(labels):
    assert natural_order(labels[::-1], None) == natural_order(sorted(labels), None) == labels


def test_an_unclear_order_is_asked_for():
    assert natural_order(["baseline", "endline", "follow-up"], None) is None
    assert natural_order(["02/03/2020", "03/02/2020"], None) is None
    names = ["dry", "wet", "harvest", "cold"]
    frame = panel(12, 4, 5, 3)
    named, data = frame.assign(round=np.array(names)[frame["round"]]), {"baseline": "dry"}
    with pytest.raises(spillover.InputError, match="period_order"):
        run(named, ROLLOUT, data)
    found = run(named, ROLLOUT, data | {"period_order": names})
    assert total(found)["estimate"] == total(run(frame, ROLLOUT))["estimate"]
    assert "order_of_rounds" in noted(run(named, data=data))


@pytest.mark.parametrize(
    ("design", "data", "said"),
    [
        (ARMS, {"baseline": 7}, "no round '7'"),
        (ARMS, {"baseline": 2}, "round 2 comes after round 0"),
        (ARMS, {"period": None}, "data.baseline: this needs data.period"),
        (ARMS, {"cluster": ["village", "round"]}, "leave 'round' out"),
        (ARMS, {"baseline": None, "treatment": "a"}, "name it in data.baseline"),
        (ROLLOUT, {"baseline": [0, 1]}, "had started by round 1"),
    ],
)
def test_refusals(design, data, said):
    with pytest.raises(spillover.InputError, match=said):
        run(panel(), design, data)


def test_an_undeclared_baseline_and_people_who_vanish_draw_warnings():
    assert codes(run(panel(), data={"baseline": None})) == {"baseline_as_outcome"}
    gone = panel(40).query("not (round == 2 and arm == 1 and girl == 1)")
    result = run(gone, data={"unit": "id"})
    assert "In round 2: 25% of the people in the baseline" in " ".join(result.warnings)
    lost = result.table("attrition").query("by == 'since the baseline' and group == '1'")
    assert lost["share_lost"].item() == 0.5


@pytest.mark.slow
def test_the_workflow_gives_the_same_rollout(tmp_path):
    panel(12, 4, 6, 3).to_csv(tmp_path / "data.csv", index=False)
    keys = study(
        ROLLOUT,
        {"path": "data.csv", "unit": "id"},
        estimators=["hajek", "crossfit"],
        crossfit={"repeats": 2, "learners": "linear"},
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(keys))
    assert "baseline" in command("check", tmp_path / "study.yaml").stdout
    command("run", tmp_path / "study.yaml", "--out", tmp_path / "out")
    result = spillover.estimate(tmp_path / "data.csv", tmp_path / "study.yaml")
    for name in ("effects", "since_start"):
        stored = pd.read_csv(tmp_path / f"out/{name}.csv")
        np.testing.assert_allclose(stored[NUMBERS], result.table(name)[NUMBERS], rtol=1e-12)
    assert "Effects by time since the start" in (tmp_path / "out/report.html").read_text(
        encoding="utf-8"
    )
