"""What is withheld, what is marked, and how few clusters widen an interval."""

import numpy as np
import pytest
from scipy import stats
from support import codes, fit, households, row

EVERY = ["ipw", "hajek", "parametric", "crossfit"]


def test_where_at_most_one_of_two_is_treated_no_estimator_reports_both():
    frame = households(600, (2,))
    frame["a"] = 1 * (frame["home"] % 3 == frame.index % 2)
    design = {"kind": "cluster_probability", "column": "e"}
    policy = {"alpha": [0, 0.5], "reference": 0}
    result = fit(frame.assign(e=1 / 3), design=design, policy=policy, estimators=EVERY)
    table = result.tidy()
    assert set(table.loc[table["effect"] == "direct", "alpha"]) == {0}
    assert set(table.loc[table["effect"] == "indirect", "alpha"]) == {0, 0.5}
    assert table.groupby("estimator").size().nunique() == 1
    assert len(table) / 4 + len(result.table("withheld")) == 8 * 2 * table["population"].nunique()


def test_small_sample_changes_the_interval_and_not_the_estimate():
    frame = households(24, (3,))
    plain, small = (
        fit(frame, estimators=EVERY[:2], inference={"small_sample": on}) for on in (False, True)
    )
    np.testing.assert_allclose(plain.tidy()["estimate"], small.tidy()["estimate"])
    before, after = (row(result, "direct", estimator="hajek") for result in (plain, small))
    margin = after["conf_high"] - after["estimate"]
    assert margin == pytest.approx(stats.t.ppf(0.975, after["df"]) * after["std_error"])
    assert margin > 1.1 * (before["conf_high"] - before["estimate"])
    assert after["band_high"] > after["conf_high"]
    assert "df" not in plain.tidy()


def test_small_sample_fades_with_many_clusters():
    frame, columns = households(3000), ["std_error", "band_low", "band_high"]
    plain, small = (
        fit(frame, design={"kind": "logistic"}, estimators=EVERY, inference={"small_sample": on})
        for on in (False, True)
    )
    tables = [result.tidy().query("population == 'all'")[columns] for result in (plain, small)]
    np.testing.assert_allclose(*tables, rtol=0.01, atol=0.015)


@pytest.mark.parametrize(("rate", "warned"), [(0.01, True), (0.3, False)])
def test_a_rare_binary_outcome_is_not_supported(rate, warned):
    frame = households(400)
    frame["y"] = 1 * (np.random.default_rng(0).random(len(frame)) < rate)
    result = fit(frame, estimators=["hajek"])
    assert ("few_events" in codes(result)) == warned
    assert row(result, "direct", estimator="hajek")["supported"] != warned


@pytest.mark.parametrize(("count", "warned"), [(12, True), (20, False)])
def test_small_sample_intervals_are_questioned_in_a_handful_of_households(count, warned):
    result = fit(households(count, (4,)), estimators="hajek", inference={"small_sample": True})
    assert ("few_clusters" in codes(result)) == warned
