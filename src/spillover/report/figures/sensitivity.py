"""Contours of the bound that unmeasured confounding puts on each main effect."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from spillover.base.robustness import robustness_value
from spillover.report.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    empty_figure,
    panels,
    shared_legend,
    wrap,
)
from spillover.report.results import ResultTables
from spillover.report.tables.comparisons import sensitivity_rows


def draw_sensitivity(results: ResultTables) -> Figure:
    effects = list(sensitivity_rows(results).groupby("title", sort=False))
    if not effects:
        return empty_figure("No main effect has bounds")
    figure, (row,) = panels(1, len(effects), 3.8)
    for axes, (title, rows) in zip(row, effects, strict=True):
        _contours(axes, rows[rows["scenario"] != "robustness value"], rows.iloc[0])
        side = "lower" if rows["estimate"].iloc[0] > 0 else "upper"
        axes.set_title(wrap(f"{title}: {side} bound", 42))
    row[0].set_ylabel("Strength on the outcome (cf_y)")
    heading = f"{results.axis_label}. {results.words.heading}: {results.focus_name}"
    figure.suptitle(wrap(heading, 100), x=0.01, ha="left", fontsize=8.5, color=GREY)
    shared_legend(figure)
    return figure


def _contours(axes: Axes, marked: pd.DataFrame, effect: pd.Series) -> None:
    value = float(robustness_value(effect["estimate"], np.sqrt(effect["sigma2"] * effect["nu2"])))
    reach = min(0.99, max(0.02, 1.6 * value, *1.25 * marked[["cf_y", "cf_d"]].to_numpy().ravel()))
    # The contours bend most near the axes.
    cf_d, cf_y = np.meshgrid(*[reach * np.linspace(0, 1, 80) ** 2] * 2)
    bias = np.sqrt(effect["sigma2"] * effect["nu2"] * cf_y * cf_d / (1 - cf_d))
    bound = effect["estimate"] - np.copysign(bias, effect["estimate"])
    levels = np.delete(np.arange(-3, 3), 3) * abs(effect["estimate"]) / 3
    levels = np.unique(
        [float(f"{each:.2g}") for each in np.copysign(1, effect["estimate"]) * levels]
    )
    lines = axes.contour(cf_d, cf_y, bound, levels, colors=GREY, linewidths=0.6, linestyles="solid")
    axes.clabel(lines, fontsize=7.5, fmt="%g")
    axes.contour(cf_d, cf_y, bound, [0.0], colors=ORANGE, linewidths=1.6)
    axes.plot([], [], color=ORANGE, lw=1.6, label="Could bring the estimate to zero")
    axes.plot(value, value, "D", color=ORANGE, ms=5, label="Robustness value")
    for index, row in enumerate(marked.itertuples()):
        style = {"color": BLUE, "ms": 5, "clip_on": False, "label": "Benchmark or given strength"}
        axes.plot(row.cf_d, row.cf_y, "o", **style)  # type: ignore[arg-type]
        offset = 5, 3 + 9 * (index % 3) * (max(row.cf_d, row.cf_y) < 0.1 * reach)
        axes.annotate(
            row.scenario, (row.cf_d, row.cf_y), offset, textcoords="offset points", color=BLUE
        )
    axes.set(xlabel="Strength on the weights (cf_d)", xlim=(0, reach), ylim=(0, reach))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, None))
    axes.locator_params(nbins=5)
