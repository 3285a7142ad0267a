"""Effects over the rounds, and a roll-out's chart."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spillover.base.names import ALL_ROUNDS
from spillover.report.figures import grids
from spillover.report.figures.style import (
    BLUE,
    DEEP,
    PALE,
    empty_figure,
    interval_styles,
    panels,
    shared_legend,
    wrap,
)
from spillover.report.results import ResultTables
from spillover.report.tables.over_time import rows_by_round, since_start_rows

_ACROSS = 3


def _name_rounds(axes: Axes, names: list[str], letters: int) -> None:
    step = 1 + len(names) // 16
    slanted = max(len(name) + 1 for name in names[::step]) * len(names[::step]) > letters
    style = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(range(0, len(names), step), [wrap(name, 16) for name in names[::step]], **style)  # type: ignore[arg-type]
    axes.set_xlim(-0.6, len(names) - 0.4)


def _keep_in_view(axes: Axes, rows: pd.DataFrame) -> None:
    """One round with almost no degrees of freedom would flatten the rest."""
    reach = 3 * (rows["conf_high"] - rows["estimate"]).median()
    low = max(rows["conf_low"].min(), rows["estimate"].min() - reach)
    high = min(rows["conf_high"].max(), rows["estimate"].max() + reach)
    low, high = min(low, 0), max(high, 0)
    if high > low:
        axes.set_ylim(low - (high - low) / 5, high + (high - low) / 5)


def label_change(axes: Axes, results: ResultTables) -> None:
    axes.set_ylabel(wrap(grids.value_label(results), 34))
    grids.in_points(axes.yaxis, results)


def draw_rounds(results: ResultTables) -> Figure:
    shown = [
        (panel, name, rows)
        for panel in results.main_panels
        for name, rows in rows_by_round(results, panel).groupby("name", sort=False)
    ]
    if len(results.rounds) < 2 or not shown:
        return empty_figure("There is one round, or no effect to follow")
    columns = min(len(shown), _ACROSS)
    lines = -(-len(shown) // columns)
    figure, grid = panels(lines, columns, 0.9 + 2.2 * lines, sharey=True)
    names = [*results.rounds, ALL_ROUNDS]
    for axes, (panel, name, rows) in zip(grid.ravel(), shown, strict=False):
        x, weak = pd.Index(names).get_indexer(rows["period"]), ~rows["supported"].to_numpy()
        axes.axhline(0, color="black", lw=0.6)
        axes.axvline(len(names) - 1.5, color="#cccccc", lw=0.8)
        for kind, colour, width, label in interval_styles(results.level):
            axes.vlines(x, rows[f"{kind}_low"], rows[f"{kind}_high"], colour, lw=width, label=label)
        axes.plot(x, rows["estimate"], "o", color=BLUE, ms=4.5, label=f"Estimate ({results.lead})")
        grids.mark_weak(axes, x[weak], rows["estimate"][weak])
        axes.set(title=wrap(f"{panel.title}: {name}", 84 // columns), xlabel="Round")
        _name_rounds(axes, [*results.rounds, "Average"], 84 // columns)
    _keep_in_view(grid[0, 0], pd.concat([rows for *_, rows in shown]))
    for spare in grid.ravel()[len(shown) :]:
        spare.remove()
    for axes in grid[:, 0]:
        label_change(axes, results)
    shared_legend(figure)
    return figure


def draw_since_start(results: ResultTables) -> Figure:
    groups = list(since_start_rows(results).groupby("population", sort=False))
    if not groups:
        return empty_figure("No started clusters have waiting ones to compare with")
    figure, (row,) = panels(1, len(groups), 3.0, sharey=True)
    for axes, (population, rows) in zip(row, groups, strict=True):
        x = rows["since_start"]
        axes.axhline(0, color="black", lw=0.6)
        axes.vlines(
            x,
            rows["conf_low"],
            rows["conf_high"],
            DEEP,
            lw=5,
            label=f"Pointwise {results.level} interval",
        )
        axes.plot(x, rows["estimate"], "o-", color=BLUE, ms=4.5, lw=1, label="Estimate (hajek)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        title = str(population).capitalize() if len(groups) > 1 else ""
        axes.set(xlabel="Rounds since the start", xlim=(0.5, x.max() + 0.5), title=title)
    _keep_in_view(row[0], since_start_rows(results))
    label_change(row[0], results)
    shared_legend(figure)
    return figure


def draw_rollout(results: ResultTables) -> Figure:
    cells, rounds = results.tables["rollout"], results.tables["rounds"]
    grid = np.full((cells["cluster"].max(), len(rounds)), np.nan)
    grid[cells["cluster"] - 1, pd.Index(rounds["period"]).get_indexer(cells["period"])] = cells[
        "started"
    ]
    figure, ((axes,),) = panels(1, 1, min(1.6 + 0.2 * len(grid), 5))
    edges = np.arange(len(rounds) + 1) - 0.5, np.arange(len(grid) + 1) + 0.5
    lines = 0.8 if len(grid) <= 60 else 0
    axes.pcolormesh(
        *edges,
        grid,
        cmap=ListedColormap([PALE, BLUE]),
        vmin=0,
        vmax=1,
        edgecolors="white",
        lw=lines,
    )
    for colour, label in ((PALE, "Waiting"), (BLUE, "Started")):
        axes.fill([], [], color=colour, label=label)
    names = rounds["period"] + rounds["role"].map(
        {"follow-up": "", "baseline": " (baseline)", "left out": " (not used)"}
    )
    _name_rounds(axes, list(names), 84)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Round", ylabel="Cluster, in order of starting", ylim=(len(grid) + 0.5, 0.5))
    axes.spines[:].set_visible(False)
    shared_legend(figure)
    return figure
