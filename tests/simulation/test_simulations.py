"""A small seeded slice of each simulation study. docs/simulations.md has the full runs."""

import numpy as np
import pandas as pd
import pytest
from support import command

from spillover import plan
from spillover.base.streams import stream
from spillover.report.figures.catalogue import render
from spillover.report.tables.csv_text import csv_text
from spillover.simulation.harness.figures import draw_summary
from spillover.simulation.harness.run import run_replicates, summarise
from spillover.simulation.policies import mixed_models
from spillover.simulation.policies.nonlinear import World, true_effects
from spillover.simulation.trials.power import BLOCKED


def summary_of(name, scenario, replicates):
    summary = summarise(name, run_replicates(name, scenario, range(replicates)))
    assert render(draw_summary(name, summary), "pdf")[0].startswith(b"%PDF")
    return summary


def unbiased(rows):
    return (rows["bias"].abs() < 3.5 * rows["mean_std_error"] / np.sqrt(rows["replicates"])).all()


def test_mixed_models():
    assert pytest.approx({"direct": 2.75, "indirect": 0.9}) == mixed_models.TRUTH
    summary = summary_of("mixed-models", "all", 16).set_index("scenario")
    right = summary.loc[["CO,CP,CT", "CO,MP,CT", "MO,CP,CT", "CO,CP,OT"]]
    assert unbiased(right)
    np.testing.assert_allclose(right["mean_std_error"], right["published_sd"], rtol=0.15)
    assert (summary.loc["MO,MP,CT", "bias"] > 0.05).all()


def test_no_interference():
    summary = summary_of("no-interference", "p=0.3", 12)
    assert unbiased(summary)
    np.testing.assert_allclose(
        10_000 * summary["mean_std_error"] ** 2, summary["theoretical_variance"], rtol=0.04
    )
    best = summary.query("effect == 'direct'").nsmallest(1, "theoretical_variance").iloc[0]
    assert (best["alpha"], best["theoretical_variance"]) == pytest.approx(
        (0.3, best["efficiency_bound"])
    )


def test_crossfit_nears_the_bound():
    summary = summary_of("crossfit", "households,continuous,known,2000", 5)
    assert unbiased(summary)
    ratio = (summary["mean_std_error"] ** 2 / summary["efficiency_bound"]).groupby(
        summary["estimator"]
    )
    assert 0.9 < ratio.min()["crossfit"] <= ratio.max()["crossfit"] < 1.15 < ratio.min()["hajek"]


@pytest.mark.parametrize("world", [World(), World("villages", binary=True, lottery=False)])
def test_the_oracle_agrees_with_the_integrated_truth(world):
    values = world.efficient_effects(world.generate(20_000, stream(1, "test")), 0.6, 0.4)
    for effect, each in values.items():
        assert (
            abs(each.mean() - true_effects(world, 0.6, 0.4)[effect]) < 3.5 * pd.Series(each).sem()
        )


def test_pooling_over_types_is_more_precise():
    errors = (
        summary_of("pooling", "households,continuous,known,500", 3)
        .groupby("estimator")["mean_std_error"]
        .sum()
    )
    assert errors["pooled"] < errors["per type"]


def test_bands():
    summary = summary_of("bands", "no spillover", 30)
    assert summary["band_coverage"].mean() > 0.87
    assert summary["rejection"].mean() < 0.15


def test_the_command_resumes_and_writes_the_summary(tmp_path):
    arguments = [
        "simulate",
        "overlap",
        "--scenarios",
        "households,50",
        "--out",
        tmp_path,
        "--replicates",
    ]
    command(*arguments, 2)
    (first,) = tmp_path.rglob("0-1.parquet")
    written = first.stat().st_mtime_ns
    command(*arguments, 3)
    assert first.stat().st_mtime_ns == written
    assert (tmp_path / "summary.csv").read_text() == csv_text(
        summary_of("overlap", "households,50", 3)
    )
    measures = ["bias", "sd", "mean_std_error", "coverage"]
    required = {"scenario", "effect", *measures, *(f"{name}_mc_error" for name in measures)}
    assert required <= set(pd.read_csv(tmp_path / "summary.csv"))
    assert (tmp_path / "summary.png").exists()


@pytest.mark.parametrize(
    ("name", "scenario", "count"),
    [
        ("designs", "arms,50", 8),
        ("designs", "stratified,50", 8),
        ("designs", "cluster_probability,50", 8),
        ("trials", "pairs,5", 10),
        ("trials", "skewed,10", 6),
        ("outcomes", "trial", 3),
        ("take-up", "strong", 6),
        ("attrition", "trial", 4),
        ("counts", "fitted,20", 4),
        ("tilts", "fitted", 2),
        ("rationing", "soft,count", 2),
        ("carriers", "households,300", 2),
        ("confounding", "2", 4),
        ("power", "independent", 10),
    ],
)
def test_a_few_replicates_are_near_the_truth(name, scenario, count):
    summary = summarise(name, run_replicates(name, scenario, range(count)))
    assert draw_summary(name, summary).axes
    sound = summary[summary["estimator"] != "hajek, ignoring loss"]
    assert (sound["bias"].abs() < 4 * sound["mean_std_error"] / np.sqrt(count)).all()
    assert (sound["replicates"] == count).all()


def test_a_figure_shows_every_estimator_however_many():
    rows = pd.DataFrame({"estimator": list("abcdef"), "scenario": "s", "effect": "direct"})
    numbers = ("alpha", "bias", "bias_mc_error", "sd", "coverage", "coverage_mc_error")
    figure = draw_summary("counts", rows.assign(**dict.fromkeys(numbers, 0.5)))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list("abcdef")


def test_precision():
    summary = summary_of("precision", "20,pairs,equal,useless,binary", 8)
    assert unbiased(summary)
    assert (summary.query("estimator == 'crossfit'")["relative_width"] < 1.1).all()


@pytest.mark.parametrize("scenario", ["common,10", "rates,10"])
def test_scales(scenario):
    summary = summary_of("scales", scenario, 12).set_index("effect")
    assert unbiased(summary.drop("joint test"))
    assert summary.loc["joint test", "rejection"] < 0.3


def test_planned_errors_with_blocks_and_a_baseline():
    found = summary_of("power", "blocks", 10).iloc[0]
    planned = plan(BLOCKED["blocks"], icc=0.1).set_index("effect").loc["total", "std_error"]
    assert found["mean_std_error"] == pytest.approx(planned, rel=0.15)


@pytest.mark.parametrize(
    ("name", "scenario"), [("rounds", "24,4,fresh,equal"), ("across-clusters", "units")]
)
def test_later_rounds_and_neighbours_are_near_the_truth(name, scenario):
    summary = summarise(name, run_replicates(name, scenario, range(4)))
    assert draw_summary(name, summary).axes
    ours = summary[summary["estimator"].isin(["hajek", "network"])]
    assert len(ours) and unbiased(ours)


def test_only_the_usual_test_takes_a_direct_effect_for_spillover():
    summary = summarise("randomisation", run_replicates("randomisation", "saturations", range(6)))
    assert draw_summary("randomisation", summary).axes
    rejection = summary.set_index(["effect", "estimator"])["rejection"]
    assert rejection["direct effect", "no spillover"] < 0.5 < rejection["direct effect", "usual"]


def test_bounds_hold_the_effect():
    summary = summarise("bounds", run_replicates("bounds", "whole,12", range(6)))
    assert draw_summary("bounds", summary).axes
    assert summary["coverage"].item() > 0.6
