"""Plans, against closed forms and against the analysis that they plan for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, arm_row, fit_trial, trial

import spillover
from spillover.cli.main import main

KEYS = {"clusters": 50, "size": 20, "icc": 0.1, "saturations": [0, 0.5], "shares": [0.4, 0.6]}


def planned(**keys):
    return spillover.plan(**KEYS | keys).set_index("effect")


def test_fixed_counts_give_the_textbook_variances():
    table = planned()
    assert list(table.index) == ["direct", "indirect", "total", "overall"]
    assert table.loc["direct", "std_error"] == pytest.approx(np.sqrt(0.9 * (2 / 10) / 30))
    variance = (0.1 + 0.9 / 10) / 30 + (0.1 + 0.9 / 20) / 20
    assert table.loc["indirect", "std_error"] == pytest.approx(np.sqrt(variance))
    multiple = table["detectable"] / table["std_error"]
    assert multiple["direct"] == pytest.approx(stats.t.ppf([0.975, 0.8], 29).sum())
    scaled = planned(sd=10, explained=0.75)
    np.testing.assert_allclose(scaled["detectable"], 5 * table["detectable"])


@pytest.mark.parametrize("average", ["cluster", "person"])
def test_the_plan_is_the_analysis_of_a_large_trial(average):
    frame = trial(1500, (0.25, 0.75), (4, 8, 24))
    result = fit_trial(frame, estimators="hajek", estimand={"average": average})
    variance, keys = 1 + 0.3**2 + 0.7**2, {"size": [4, 8, 24], "saturations": [0.25, 0.75]}
    table = planned(
        clusters=3000, icc=0.09 / variance, sd=variance**0.5, shares=[], average=average, **keys
    )
    for effect, row in table[table["saturation"] == 0.75].iterrows():
        assert arm_row(result, effect)["std_error"] == pytest.approx(row["std_error"], rel=0.05)


@pytest.mark.parametrize("within", ["fixed", "independent"])
def test_the_best_shares_beat_every_other(within):
    def cost(shares):
        return (planned(shares=shares, within=within)["std_error"] ** 2).sum()

    assert all(cost("best") <= cost([share, 1 - share]) for share in np.arange(0.1, 0.91, 0.05))
    best = planned(shares="best", within=within).iloc[0]
    assert cost([best["reference_share"], best["share"]]) == pytest.approx(cost("best"))


def test_independent_draws_match_separate_sums(reference_data):
    table = pd.read_csv(reference_data / "planning/two_stage_variance.csv")
    for each in table.itertuples():
        rates, shares = (list(map(float, text.split())) for text in (each.saturations, each.shares))
        keys = {"size": each.size, "icc": each.icc, "saturations": rates, "shares": shares}
        found = planned(clusters=200, within="independent", **keys).query(
            "saturation == @each.alpha"
        )
        error = found.loc[each.effect, "std_error"]
        assert 200 * error**2 == pytest.approx(each.variance_per_cluster, abs=1e-6)
        assert error * stats.norm.ppf([0.975, 0.8]).sum() == pytest.approx(
            each.mde_200_clusters, abs=1e-6
        )


def test_the_order_of_saturations_only_chooses_the_reference():
    forwards = planned(saturations=[0.2, 0.8], within="independent")
    backwards = planned(saturations=[0.8, 0.2], shares=[0.6, 0.4], within="independent")
    assert forwards.loc["indirect", "std_error"] == pytest.approx(
        backwards.loc["indirect", "std_error"]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"icc": 10}, "icc"),
        ({"shares": [0.5, 0.6]}, "add up to 1"),
        ({"shares": "bset"}, "shares"),
        ({"saturations": [0.5]}, "saturations"),
        ({"clusters": 3}, "at least 2"),
        ({"powr": 0.9}, "Did you mean 'power'"),
    ],
)
def test_a_faulty_plan_is_refused(keys, message):
    with pytest.raises(spillover.InputError, match=message):
        planned(**keys)


def test_the_command_writes_the_table_and_the_page(tmp_path, capsys):
    arguments = ["plan", str(ROOT / "config/plan.yaml"), "--out", str(tmp_path)]
    assert main(arguments) == 0
    written = pd.read_csv(tmp_path / "plan.csv")
    pd.testing.assert_frame_equal(written, spillover.plan(ROOT / "config/plan.yaml"))
    assert "200 clusters" in capsys.readouterr().out
    assert "data:image/png" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/report.html").write_text("mine")
    assert main([*arguments[:3], str(tmp_path / "mine")]) == 2


@pytest.mark.parametrize(("rate", "who"), [(0.02, "nobody"), (0.95, "everyone")])
def test_a_saturation_that_rounds_away_is_refused(rate, who):
    with pytest.raises(spillover.InputError, match=f"rounds to {who}"):
        spillover.plan(clusters=40, size=10, icc=0.1, saturations=[0, rate])


WHOLE = {"clusters": 40, "saturations": [0, 1], "shares": []}


def test_blocks_a_baseline_and_loss_give_the_textbook_variance():
    """ANCOVA on clusters' means (Teerenstra and others, 2012), less what the blocks explain."""
    keys = {"block_size": 4, "block_explained": 0.5, "baseline": {"clusters": 0.8, "units": 0.5}}
    found = planned(**WHOLE, **keys).loc["total"]
    between, within = 0.05, 0.9 / 20
    correlation = (0.8 * between + 0.5 * within) / (between + within)
    variance = 4 / 40 * (between + within) * (1 - correlation**2) * (1 + 1 / 27)
    assert list(found[["std_error", "df"]]) == pytest.approx([variance**0.5, 28])
    lost, smaller = planned(**WHOLE, attrition=0.5, icc=0), planned(**WHOLE, size=10, icc=0)
    np.testing.assert_allclose(lost["std_error"], smaller["std_error"])


def test_take_up_scales_the_effect_on_compliers():
    table = planned(take_up=0.4)
    ratios = table["detectable"] / table["detectable_complier"]
    np.testing.assert_allclose(ratios, [0.4, np.nan, 0.4, 0.2])
    assert "detectable_complier" not in planned()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"block_explained": 0.3}, "give block_size"),
        ({"block_size": 5}, "cannot be split"),
        ({"block_size": 6}, "whole number of blocks"),
        ({"block_size": 2, "shares": "best"}, "list them"),
        ({"block_size": 2, "within": "independent"}, "independent"),
        ({"block_size": 2, "clusters": 4}, "too few"),
        ({"baseline": 1.2}, "baseline"),
    ],
)
def test_blocks_that_cannot_be_drawn_are_refused(keys, said):
    with pytest.raises(spillover.InputError, match=said):
        planned(**WHOLE | keys)


def test_a_mean_size_lies_between_its_whole_neighbours():
    keys = {"clusters": 40, "icc": 0.1, "saturations": [0, 1]}
    low, mean, mixed, high = (
        spillover.plan(size=size, **keys)["std_error"].iloc[0] for size in (23, 22.5, [22, 23], 22)
    )
    assert low < mean == pytest.approx(mixed) and mean < high
