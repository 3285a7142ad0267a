"""Ratios and rates, against the delta method written out, and against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit
from support import codes, fit, households, noted
from trial_files import refusal, run, villages, warning

import spillover

ALL = ["difference", "ratio", "odds_ratio", "effectiveness"]
EVERY = ["ipw", "hajek", "parametric", "regression", "crossfit"]
QUICK = {"repeats": 2, "learners": "linear"}


def cases(count=40, size=30):
    """The treated have 0.6 of the risk, 0.4, and of the rate, 0.5 a year."""
    frame, rng = villages(count, size), np.random.default_rng(1)
    ratio, years = 0.6 ** frame["treat"], rng.uniform(0.2, 2, len(frame)) * (1 + frame["treat"])
    ill = 1 * (rng.random(len(frame)) < 0.4 * ratio)
    return frame.assign(y=ill, years=years, episodes=rng.poisson(0.5 * ratio * years))


def on(result, scale, effect="total", estimator="hajek"):
    table = result.tidy().query("population == 'all'")
    return table.query("scale == @scale and effect == @effect and estimator == @estimator").iloc[-1]


def test_each_scale_is_the_delta_method():
    frame = cases()
    result = run(frame, estimand={"scales": ALL})
    arms = frame.groupby(["treat", "village"])["y"].mean().groupby("treat")
    m, error = arms.mean(), arms.sem()
    for scale, link, slope in (("ratio", np.log, m), ("odds_ratio", logit, m * (1 - m))):
        found, value, spread = on(result, scale), link(m[1]) - link(m[0]), np.hypot(*error / slope)
        assert list(found[["estimate", "std_error"]]) == pytest.approx([np.exp(value), spread])
        limits = np.exp(stats.t.interval(0.95, found["df"], value, spread))
        assert list(found[["conf_low", "conf_high"]]) == pytest.approx(limits)
        assert found["p_value"] == pytest.approx(2 * stats.t.sf(abs(value) / spread, found["df"]))
    turned = 1 - on(result, "ratio")[["estimate", "conf_high", "conf_low"]]
    assert list(on(result, "effectiveness")[turned.index[[0, 2, 1]]]) == pytest.approx(list(turned))
    table = result.tidy()
    differences = table[table["scale"] == "difference"].drop(columns="scale")
    pd.testing.assert_frame_equal(differences, run(frame).tidy())
    assert set(table[table["effect"] == "mean"]["scale"]) == {"difference"}
    assert not result.warnings


def test_a_rate_is_events_over_time():
    frame = cases()
    data = {"outcome": "episodes", "person_time": "years"}
    result = run(frame, data, estimand={"scales": "ratio", "average": "person"})
    totals = frame.groupby(["treat", "village"])[["episodes", "years"]].sum()
    rates, errors = [], []
    for _, own in totals.groupby("treat"):
        rates.append(own["episodes"].sum() / own["years"].sum())
        # CR2 for a mean of the villages' rates, weighted by their years.
        shares, gaps = own["years"] / own["years"].sum(), own["episodes"] / own["years"] - rates[-1]
        errors.append(np.sqrt(((shares * gaps) ** 2 / (1 - shares)).sum()))
    expected = {
        "difference": [rates[1] - rates[0], np.hypot(*errors)],
        "ratio": [rates[1] / rates[0], np.hypot(*np.divide(errors, rates))],
    }
    by_village = run(totals.reset_index(), data, estimand={"scales": "ratio"})
    for scale, figures in expected.items():
        for each in (result, by_village):
            assert list(on(each, scale)[["estimate", "std_error"]]) == pytest.approx(figures)
    assert "Rate ratio" in result.summary() and not result.warnings


def test_a_rate_from_totals_is_the_mean_of_rates_weighted_by_time():
    rng, frame = np.random.default_rng(0), villages(24, 1)
    frame["years"] = rng.lognormal(5, 0.8, 24)
    frame["episodes"] = rng.poisson(0.2 * frame["years"])
    frame["rate"], keys = frame["episodes"] / frame["years"], {"estimand": {"average": "person"}}
    rates = run(frame, {"outcome": "episodes", "person_time": "years"}, **keys).tidy()
    weighted = run(frame, {"outcome": "rate", "weights": "years"}, **keys).tidy()
    columns = ["estimate", "std_error", "df"]
    np.testing.assert_allclose(rates[columns], weighted[columns])
    assert rates["df"].max() < 16


@pytest.mark.parametrize("design", [{}, {"strata": "block"}])
def test_the_unit_of_person_time_changes_no_p_value(design):
    frame, data = cases(16, 10), {"outcome": "episodes", "person_time": "years"}
    keys = {"estimators": ["hajek", "regression"], "estimand": {"scales": "ratio"}}
    years, days = (
        run(frame.assign(years=frame["years"] * unit), data, design, **keys).tidy()
        for unit in (1, 365)
    )
    np.testing.assert_allclose(years[["df", "p_value"]], days[["df", "p_value"]], rtol=1e-8)


def test_every_estimator_finds_the_true_rate_ratio_with_blocks_and_loss():
    frame = cases(80)
    frame.loc[::12, ["episodes", "years"]] = np.nan
    result = run(
        frame,
        {"outcome": "episodes", "person_time": "years", "unit_covariates": "age"},
        {"strata": "block"},
        estimators=EVERY,
        crossfit=QUICK,
        estimand={"scales": "ratio"},
        sample={"attrition": "model"},
    )
    for estimator in EVERY:
        found = on(result, "ratio", estimator=estimator)
        assert abs(np.log(found["estimate"] / 0.6)) < 3 * found["std_error"] < 0.3


@pytest.mark.parametrize(
    "keys",
    [
        {"design": {"kind": "logistic"}, "policy": {"odds": [0.5, 2]}},
        {"design": {"kind": "super_learner", "learners": "linear"}},
        {"inference": {"small_sample": True}, "exposure": {"weights": "count"}},
    ],
)
@pytest.mark.slow
def test_policies_have_ratios_and_rates_with_bands_and_adjusted_p_values(keys):
    frame = households().assign(
        y=lambda rows: rows["y"].abs(), z=lambda rows: rows["y"] ** 2, t=2.0
    )
    data = {"outcome": ["y", "z"]}
    plain = fit(frame, data=data, estimand={"scales": "ratio"}, **keys).tidy()
    rates = fit(
        frame, data=data | {"person_time": "t"}, estimand={"scales": "ratio"}, **keys
    ).tidy()
    own = plain.query("outcome == 'y' and estimator == 'crossfit' and population == 'all'")
    means = {name: rows["estimate"].to_numpy() for name, rows in own.groupby("effect")}
    ratios = own.query("scale == 'ratio' and effect == 'direct'")
    np.testing.assert_allclose(ratios["estimate"], means["mean_treated"] / means["mean_untreated"])
    assert (ratios["band_low"] <= ratios["conf_low"]).all() and (ratios["band_low"] > 0).all()
    assert (ratios["p_value_adjusted"] >= ratios["p_value"]).all()
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(rates.loc[ratios.index, column], ratios[column], rtol=1e-6)


def test_a_ratio_that_makes_no_sense_is_withheld_with_the_reason():
    frame = cases()
    for y, kept in (("y * (1 - treat)", set()), ("y - 0.3", set()), ("episodes / 2", {"ratio"})):
        result = run(frame.assign(y=frame.eval(y)), estimand={"scales": ALL[:3]})
        assert set(result.tidy().query("effect == 'total'")["scale"]) == {"difference"} | kept
        assert "undefined_ratios" in noted(result)
        withheld = result.table("withheld").query("scale == 'odds_ratio' and effect == 'total'")
        assert "proportion" in withheld["reason"].item()
        assert result.plot("ratios").axes


def test_rare_events_are_warned_of():
    frame = cases().assign(y=lambda rows: rows["y"] * (rows["id"] % 23 == 0))
    assert "few_events" in codes(run(frame, estimand={"scales": "ratio"}))
    assert "few_events" in codes(
        run(frame.assign(y=frame["y"] * (1 + frame["poor"])), {"person_time": "years"})
    )


def test_bad_person_time_is_refused_or_named():
    frame, data = cases(), {"outcome": "episodes", "person_time": "years"}
    first = frame.index == frame["episodes"].idxmax()
    for value, said in ((np.nan, "unknown person-time"), (-1, "negative"), (0, "with events")):
        assert said in refusal(frame.assign(years=frame["years"].mask(first, value)), data)
    coded = run(frame.assign(years=frame["years"].mask(first, 999)), data)
    assert "person-time 'years'" in warning(coded, "outcome_codes")
    with pytest.raises(spillover.InputError, match=r"data\.person_time"):
        coded.custom_effect(lambda a, _: a)
    assert "data.take_up" in refusal(frame, data | {"take_up": "poor"})
    with pytest.raises(spillover.InputError, match=r"'odds ratio' is no scale.*odds_ratio"):
        run(frame, estimand={"scales": "odds ratio"})
