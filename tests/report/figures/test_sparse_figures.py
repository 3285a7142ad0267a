"""Figures and the page when a table is empty, or its values are far apart."""

from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.text import Text
from support import fit, fit_trial, households, trial

from spillover.report.figures.catalogue import draw, render
from spillover.report.html.page import render_page

MAY_BE_EMPTY = ("balance", "assignment", "ensemble", "splits", "influence", "parameters")


@pytest.fixture(scope="module")
def results():
    return fit(households(120))._results


def texts(figure):
    render(figure, "png")
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def test_a_trial_of_whole_clusters_states_its_one_effect_once():
    result = fit_trial(trial(rates=(0, 1)))
    summary = " ".join(result.summary().split())
    assert summary.count("Compared with") == 1 and "Overall effect" not in summary
    assert "Note: Whole clusters were treated" in summary and "Warning" not in summary
    assert len({axes.get_ylim() for axes in result.plot("means").axes}) == 1
    assert "Overall effect" in fit_trial(trial(rates=(0, 0.5))).summary()


def test_a_study_of_pairs_without_covariates_has_a_report(tmp_path):
    result = fit(households(120, (2,)), data={"unit_covariates": []})
    assert result.table("balance").empty
    assert "The study has no covariates that vary" in texts(result.plot("balance"))
    result.save_report(tmp_path / "report.html")
    assert "Direct effect" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("typed", [True, False])
def test_an_empty_table_gives_a_figure_that_says_so_and_the_page_omits_it(results, typed):
    full = {name: results.tables[name] for name in MAY_BE_EMPTY}
    empty = {n: t.iloc[:0] if typed else pd.DataFrame(columns=t.columns) for n, t in full.items()}
    emptied = replace(results, tables=results.tables | empty)
    figures = {name: draw(emptied, name) for name in MAY_BE_EMPTY[:-1]}
    for figure in figures.values():
        assert all(len(axes.texts) == 1 and not axes.axison for axes in figure.axes)
    page = render_page(emptied, {n: render(f, "png")[0] for n, f in figures.items()}, None)
    assert "data:image/png" not in page


@pytest.mark.parametrize(("worst", "label"), [(6, "5"), (80, "50"), (2e4, "100")])
def test_a_log_axis_is_labelled_in_plain_numbers(results, worst, label):
    table = results.tables["ensemble"].assign(error_relative_to_mean=0.9)
    table.iloc[0, table.columns.get_loc("error_relative_to_mean")] = worst
    figure = draw(replace(results, tables=results.tables | {"ensemble": table}), "ensemble")
    assert figure.axes[1].get_xscale() == "log"
    assert label in texts(figure)
    assert not any("$" in text for text in texts(figure))
