"""The findings, the methods and the tables for a paper say what was done, and no more."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from panels import ARMS, ROLLOUT, panel, run, study

import spillover
from spillover.report.tables.journal import journal_table
from spillover.report.tables.referee import baseline_table
from spillover.report.text.methods import methods

ONE_ROUND = {"period": None, "baseline": None}


def paragraph(result):
    return methods(result._results)[0]


def journal(result):
    header, first, *_ = journal_table(result._results.first)[0]
    return dict(zip(header, first, strict=True))


def said(result):
    return " ".join(result.summary().split())


def test_people_with_no_row_are_in_the_methods_and_the_flow():
    frame = panel(16, 2)
    lost = (frame["round"] == 1) & ((frame["id"] % 8 == 0) | (frame["village"] == 5))
    result = run(frame[~lost], data={"unit": "id"})
    text = paragraph(result)
    assert f"Of 128 people in the baseline, {lost.sum()} " in text
    assert "lacked 1 whole cluster" in text and "No outcome was missing" not in text
    flow = result.table("consort").groupby("step", sort=False)[["clusters", "units"]].sum()
    assert flow.iloc[[0, -1]].to_numpy().tolist() == [[16, 128], [15, 128 - lost.sum()]]
    assert "No outcome was missing" in paragraph(run(frame, data={"unit": "id"}))


def test_the_methods_claim_only_the_adjustment_that_was_made():
    frame = panel(16, 2)
    followed = paragraph(run(frame, data={"unit": "id"}, estimators="regression"))
    assert "each person's own" in followed and "a slope in each arm" in followed
    fresh = paragraph(run(frame, estimators="regression"))
    assert "outcome at baseline" in fresh and "own" not in fresh
    blank = frame.assign(y=frame["y"].mask(frame["round"] == 0))
    bare = paragraph(run(blank, ARMS | {"strata": "block"}, estimators="regression"))
    assert "baseline" not in bare and "covariate" not in bare


def test_the_methods_say_how_clusters_were_weighted():
    frame = panel(16, 2).query("round == 1").eval("w = 1 + village % 3")
    result = run(frame, data=ONE_ROUND | {"cluster_weights": "w"}, estimand={})
    assert "each cluster counts by its own weight" in paragraph(result)
    result = run(frame, data=ONE_ROUND | {"weights": "girl"})
    assert "(64 with an outcome and a weight above zero)" in paragraph(result)


def test_totals_are_not_called_people():
    rng, count = np.random.default_rng(0), 30
    frame = pd.DataFrame({"village": range(count), "years": rng.integers(200, 900, count)})
    frame = frame.assign(arm=frame["village"] % 2, y=rng.poisson(0.1 * frame["years"]))
    result = run(frame, data=ONE_ROUND | {"person_time": "years"}, estimand={})
    assert "total events over total person-time" in said(result)
    assert "equally" not in said(result) + paragraph(result)
    counts = [f"{each:,}" for each in (frame["y"].sum(), frame["years"].sum(), count)]
    assert list(journal(result).items())[-3:] == [
        *zip(["Events", "Person-time", "Clusters"], counts, strict=True)
    ]
    assert baseline_table(result._results)[0][1:] == [["Number", "15", "15"]]


def test_a_count_is_no_percentage_for_being_small_in_the_last_round():
    frame = panel()
    counts = np.random.default_rng(0).poisson(2, len(frame))
    frame["y"] = np.where(frame["round"] == 2, counts.clip(max=1), counts)
    assert "percentage points" not in said(run(frame))
    assert "percentage points" in said(run(frame.assign(y=counts % 2)))


def test_clusters_are_counted_once_over_rounds():
    frame = panel()
    fresh = run(frame.eval("village = village + 100 * round"), data={"baseline": None})
    assert journal(fresh)["Clusters"] == "48" and "in 48 clusters" in said(fresh)
    for same in (run(frame), run(panel(rounds=4, steps=3), ROLLOUT)):
        assert (journal(same)["Clusters"], journal(same)["Observations"]) == ("16", "256")


def test_several_outcomes_each_name_their_contrasts_tests_and_rounds():
    frame = panel(24).eval("arm = village % 3")
    frame["z"] = frame["y"].where(frame["round"] == 2)
    result = run(frame, data={"outcome": ["y", "z"]}, policy={"contrasts": {"gap": {2: 1, 1: -1}}})
    for name in "yz":
        assert f"For {name}, the contrast 'gap'" in said(result)
        assert f"that they differ in {name} (F" in said(result)
    assert "over the rounds that have each outcome" in said(result)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (3, {"start 1": 8, "start 2": 8, "start 3": 8}),
        (12, {f"start {first} to {first + 2}": 6 for first in (1, 4, 7, 10)}),
    ],
)
def test_a_rollout_is_described_by_the_sequences_that_were_drawn(steps, expected):
    result = run(panel(24, steps + 1, 2, steps), ROLLOUT)
    assert dict(result.table("consort").groupby("arm")["clusters"].first()) == expected
    assert baseline_table(result._results.first)[0][0][1:] == list(expected)


@pytest.mark.parametrize(
    ("form", "first", "expected"),
    [("%tm", 754, ["2022-12", "2023-01"]), ("%tq", 250, ["2022q4", "2023q1"])],
)
def test_statas_months_and_quarters_name_the_rounds(tmp_path, form, first, expected):
    frame = panel().eval(f"round = round + {first}")
    pyreadstat.write_dta(frame, tmp_path / "long.dta", variable_format={"round": form})
    result = spillover.estimate(tmp_path / "long.dta", study(data={"baseline": first}))
    assert list(result.tidy()["period"].unique()) == [*expected, "all"]
