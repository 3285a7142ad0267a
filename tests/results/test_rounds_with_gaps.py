"""Long files that lack some rows, or whose rules leave some out."""

import numpy as np
import pandas as pd
import pytest
from panels import ROLLOUT, panel, run
from support import COIN, codes

import spillover


def test_rows_that_are_left_out_still_date_a_start():
    frame = panel(24, 5, steps=4)
    frame["transition"] = 1 * (frame["round"] == 1 + frame["village"] % 4)
    kept = run(frame, ROLLOUT, sample={"keep": "transition == 0"})
    assert list(kept.table("since_start")["since_start"]) == [2, 3]
    assert "unknown_start" not in codes(kept)
    assert "unknown_start" in codes(run(frame.query("transition == 0"), ROLLOUT))
    assert "unknown_start" in codes(run(frame.query("round != 2"), ROLLOUT))
    assert "unknown_start" not in codes(run(frame, ROLLOUT))


def test_an_arm_that_changes_is_refused_and_the_advice_works():
    frame = panel(16, 5, steps=4).assign(arm=lambda each: each["a"])
    with pytest.raises(spillover.InputError, match="kind: rollout"):
        run(frame.query("round < 4"))
    assert len(run(frame, sample={"keep": "round == 2"}).tidy())


def test_people_with_no_row_are_missed_as_peers():
    frame = panel(200, 2, size=3)
    frame["a"] = np.random.default_rng(0).integers(2, size=600)[frame["id"]]
    lost = (frame["round"] == 1) & (frame["id"] % 7 == 0)
    assert "count as peers" in " ".join(run(frame[~lost], COIN, {"unit": "id"}).warnings)
    blank = frame.assign(y=frame["y"].mask(lost))
    assert "count as peers" not in " ".join(run(blank, COIN, {"unit": "id"}).warnings)


def test_a_cluster_with_no_row_is_named():
    result = run(panel(16, 2).query("village != 3 or round == 0"))
    assert "skipped_rounds" in codes(result) and "cluster 3" in " ".join(result.warnings)


@pytest.mark.parametrize("sample", [{}, {"randomised": "village != 0"}])
def test_a_cluster_with_no_row_stays_in_the_baseline_table_and_the_flow(sample):
    frame = panel(16, 2)
    lost = (frame["village"] == 3) & (frame["round"] == 1)
    absent, blank = (
        run(each, sample=sample) for each in (frame[~lost], frame.assign(y=frame["y"].mask(lost)))
    )
    pd.testing.assert_frame_equal(absent.table("baseline"), blank.table("baseline"))
    flows = [each.table("consort").groupby("step", sort=False) for each in (absent, blank)]
    found, expected = (each[["clusters", "units"]].sum() for each in flows)
    ends = [len(sample), -1]
    assert (found.iloc[ends].to_numpy() == expected.iloc[ends].to_numpy()).all()
    assert list(found.diff().loc["has a row in this round"]) == [-1, -lost.sum()]


def test_the_baseline_table_counts_people_once():
    table = run(panel(16, 3), data={"baseline": [0, 1]}).table("baseline")
    assert list(table.query("level == 'units'")["count"]) == [64, 64]


def test_a_rule_means_the_same_joined_or_listed():
    joined, listed = (
        run(panel(), sample={"keep": rule}).table("baseline")
        for rule in ("`round` < 2 and girl == 1 and y is not missing", ["round < 2", "girl == 1"])
    )
    pd.testing.assert_frame_equal(joined, listed)


def test_dates_may_be_categories():
    frame = panel()
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * frame["round"], "D")
    result = run(frame.assign(round=dates.astype("category")), data={"baseline": "2020-01-01"})
    assert list(result.table("rounds")["role"]) == ["baseline", "follow-up", "follow-up"]


def test_the_icc_of_a_rate_is_not_that_of_follow_up():
    frame, generator = panel(40, 1, size=15), np.random.default_rng(0)
    frame["years"] = generator.uniform(1, 10, 40)[frame["village"]]
    frame["y"] = generator.poisson(2 * frame["years"])
    result = run(frame, data={"period": None, "baseline": None, "person_time": "years"})
    assert abs(result.table("icc")["icc"].item()) < 0.08


def test_bounds_warn_of_a_subgroup_that_is_unknown_for_the_lost():
    frame = panel(24, 1)
    lost = np.random.default_rng(0).random(len(frame)) < 0.15
    frame["y"] = frame["y"].mask(lost)
    keys = {"sensitivity": {"attrition": True}, "estimand": {"subgroups": {"girls": "girl == 1"}}}
    for girl, warned in ((frame["girl"], False), (frame["girl"].mask(lost), True)):
        result = run(frame.assign(girl=girl), data={"period": None, "baseline": None}, **keys)
        assert ("too narrow" in " ".join(result.warnings)) == warned
