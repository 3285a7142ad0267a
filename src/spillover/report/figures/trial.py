"""A trial's flow diagram, after CONSORT; and a statistic among its redraws."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from spillover.base.errors import plural
from spillover.base.names import IN_THIS_ROUND
from spillover.report.figures.style import (
    BLUE,
    DEEP,
    GREY,
    ORANGE,
    PALE,
    empty_figure,
    panels,
    shared_legend,
    wrap,
)
from spillover.report.results import ResultTables, p_text
from spillover.report.tables.referee import tests_of

# With more arms than this, each has a row and not a column.
_SIDE_BY_SIDE, _MOST_TESTS = 3, 12
_REASONS = {
    "cluster has an outcome": "no outcome in the cluster",
    IN_THIS_ROUND: "not seen in this round",
    "unit has an outcome": "no outcome",
    "stratum has every arm": "stratum lacks an arm",
    "every treatment in the cluster is known": "treatment unknown",
}


def _counts(row: Any, joint: str = ", ") -> str:
    clusters, units = plural(int(row["clusters"]), "cluster"), plural(int(row["units"]), "unit")
    return f"{clusters}{joint}{units}" if row["clusters"] else units


def _arm_texts(name: str, steps: pd.DataFrame, width: int) -> list[str]:
    lost = (-steps[["clusters", "units"]].diff()).assign(step=steps["step"]).query("units > 0")
    reasons = [
        fill(
            f"{_counts(row)}: {_REASONS.get(row['step'], 'fails ' + row['step'])}",
            width,
            max_lines=3,
        )
        for row in lost.to_dict("records")
    ]
    return [
        f"Allocated to\n{wrap(name, width - 12)}\n{_counts(steps.iloc[0])}",
        "\n".join(["Left out", *reasons]) if reasons else "None left out",
        f"Analysed\n{_counts(steps.iloc[-1], chr(10))}",
    ]


def _box(
    axes: Axes, place: tuple[float, float], text: str, colour: str, after: Text | None
) -> Text:
    frame = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": GREY, "lw": 0.7}
    box = axes.text(*place, text, ha="center", va="center", fontsize=8, bbox=frame)
    if after is not None:
        arrow = {
            "arrowstyle": "->",
            "color": GREY,
            "lw": 0.8,
            "patchA": after.get_bbox_patch(),
            "patchB": box.get_bbox_patch(),
        }
        axes.annotate("", place, after.get_position(), arrowprops=arrow, zorder=4)
    return box


def draw_consort(results: ResultTables) -> Figure:
    table = results.tables["consort"]
    # Those whom sample.randomised leaves out were never in the trial.
    table = table[
        table["step"].str.startswith("randomised:").cummax()
        | ~table["step"].str.startswith("randomised:").any()
    ]
    arms = list(table.groupby("arm", sort=False))
    texts = [_arm_texts(str(name), steps, 34) for name, steps in arms]
    lines = np.array([[text.count("\n") + 1 for text in each] for each in texts]) * 0.14 + 0.3
    when = [f"(round {each})" for each in results.rounds[-1:]]
    total = table.groupby("arm").first()[["clusters", "units"]].sum()
    upright = len(arms) <= _SIDE_BY_SIDE
    heights = np.r_[0.7, lines.max(axis=0) + 0.2] if upright else lines.max(axis=1)
    figure, ((axes,),) = panels(1, 1, heights.sum())
    middles = np.cumsum(heights) - heights / 2
    axes.set(xlim=(0, 1), ylim=(heights.sum(), 0), xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    start = (0.5, middles[0]) if upright else (0.075, heights.sum() / 2)
    said = ["Randomised", _counts(total, ", " if upright else "\n"), *when]
    top = _box(axes, start, "\n".join(said), PALE, None)
    for at, own in enumerate(texts):
        places = (
            [((at + 0.5) / len(arms), y) for y in middles[1:]]
            if upright
            else [(x, middles[at]) for x in (0.31, 0.645, 0.925)]
        )
        last = top
        if not upright:
            axes.plot(
                [0.15, 0.165, 0.165],
                [start[1], start[1], middles[at]],
                color=GREY,
                lw=0.8,
                zorder=1,
            )
            last = axes.text(0.165, middles[at], "")
        for place, text, colour in zip(places, own, ("white", "#f3f3f3", PALE), strict=True):
            last = _box(axes, place, text, colour, last)
    return figure


def draw_randomisation(results: ResultTables) -> Figure:
    tests, bins = tests_of(results)[:_MOST_TESTS], tests_of(results, "redrawn")
    if tests.empty:
        return empty_figure("No test could be made")
    columns = min(len(tests), 3)
    lines = -(-len(tests) // columns)
    figure, grid = panels(lines, columns, 0.7 + 1.8 * lines)
    for axes, test in zip(grid.ravel(), tests.to_dict("records"), strict=False):
        own = bins[bins["test"] == test["test"]]
        middle = (own["low"] + own["high"]) / 2
        colours = np.where(middle.abs() >= abs(test["statistic"]), BLUE, DEEP)
        axes.bar(middle, own["share"], own["high"] - own["low"], color=colours)
        axes.axvline(test["statistic"], color=ORANGE, lw=1.5, label="The assignment that was made")
        p_value = p_text(test["p_value"])
        axes.set(
            title=wrap(test["test"], 84 // columns),
            yticks=[],
            xlabel=f"Statistic (p {'' if '<' in p_value else '= '}{p_value})",
        )
        axes.spines["left"].set_visible(False)
    grid[0, 0].fill([], [], color=DEEP, label="Those that could have been")
    for spare in grid.ravel()[len(tests) :]:
        spare.remove()
    shared_legend(figure)
    return figure
