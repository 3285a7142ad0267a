"""A figure for each diagnostic table."""

from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import ndtri

from spillover.base import thresholds
from spillover.report.figures import grids
from spillover.report.figures.style import (
    BLUE,
    GREY,
    MOST_ROWS,
    ORANGE,
    PALE,
    SKY,
    empty_figure,
    label_rows,
    log_x_axis,
    nothing_to_show,
    panels,
    shared_legend,
    wrap,
)
from spillover.report.results import EFFECT_NAMES, ResultTables
from spillover.report.tables.comparisons import count_table, main_overlap, pattern_counts

_WEIGHT_MEASURES = {
    "effective_clusters": "Effective clusters",
    "mean_weight": "Mean weight",
    "largest_weight_share": "Largest cluster's share",
}


def draw_flow(results: ResultTables) -> Figure:
    ledger = results.tables["sample"]
    ledger = ledger[~ledger["step"].str.startswith("links ")]
    figure, grid = panels(1, 2, 0.7 + 0.4 * len(ledger), sharey=True)
    heights = label_rows(grid[0, 0], list(ledger["step"]), 42)
    for axes, column, colour in zip(grid[0], ("units", "clusters"), (BLUE, SKY), strict=True):
        axes.bar_label(
            axes.barh(heights, ledger[column], 0.65, color=colour), fmt="{:,.0f}", padding=3
        )
        axes.set(title=column.capitalize(), xticks=[], xlim=(0, 1.3 * ledger[column].max()))
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(axis="y", length=0)
    return figure


def draw_patterns(results: ResultTables) -> Figure:
    if results.whole_clusters:
        return empty_figure("Whole clusters were treated")
    table = count_table(*pattern_counts(results)).iloc[:MOST_ROWS]
    figure, ((axes,),) = panels(1, 1, 0.9 + 0.36 * len(table))
    shares = table.div(table.sum(axis=1), axis=0).to_numpy()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=max(shares.max(), 0.5), aspect="auto")
    for (row, column), count in np.ndenumerate(table.to_numpy()):
        if count:
            dark = shares[row, column] > 0.6 * max(shares.max(), 0.5)
            axes.text(
                column,
                row,
                f"{count:,}",
                ha="center",
                va="center",
                color="white" if dark else "black",
            )
    label_rows(axes, list(table.index))
    axes.set_xticks(range(table.shape[1]), list(map(str, table.columns)))
    by_share = isinstance(table.columns[0], str)
    whose = " of the eligible" * (results.study.sample.eligible is not None)
    share = f"Share{whose} treated, to the nearest tenth"
    axes.set_xlabel(share if by_share else "Number of units treated")
    axes.spines[:].set_visible(False)
    return figure


def draw_peers(results: ResultTables) -> Figure:
    table = results.tables["peers"]
    figure, ((number, share),) = panels(1, 2, 2.6)
    peers = table["treatable_peers"]
    width = 1 + peers.max() // 30
    edges = np.arange(0, peers.max() + width + 1, width) - 0.5
    number.hist(peers, edges, weights=table["units"], color=SKY, rwidth=0.85)
    number.set(xlabel="Peers who could be treated", ylabel="Units")
    number.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    some = table[peers > 0]
    shares = some["treated_peers"] / some["treatable_peers"]
    share.hist(
        shares, np.linspace(-0.025, 1.025, 22), weights=some["units"], color=BLUE, rwidth=0.85
    )
    share.set(xlabel="Share of them treated, for units with any")
    share.xaxis.set_major_formatter(PercentFormatter(1, None))
    return figure


def draw_overlap(results: ResultTables) -> Figure:
    overlap = main_overlap(results)
    if results.study.compares_arms or overlap.empty:
        return empty_figure("No coverage policy has weights to show")
    arms = [(arm, overlap[overlap["own_treatment"] == arm]) for arm in ("untreated", "treated")]
    if grids.is_map(results):
        figure, grid = panels(3, 2, 8.4)
        for row_axes, (measure, title) in zip(grid, _WEIGHT_MEASURES.items(), strict=True):
            for axes, (arm, rows) in zip(row_axes, arms, strict=True):
                panel = grids.Map(axes, results, rows)
                panel.colour(rows[measure], cmap="YlGnBu")
                panel.hatch_weak()
                axes.set_title(f"{title}, {arm}")
        shared_legend(figure)
        return figure
    count = grids.count_parts(results)
    figure, grid = panels(count, 3, 0.8 + 2.0 * count)
    for column_axes, (measure, title) in zip(grid.T, _WEIGHT_MEASURES.items(), strict=True):
        for (arm, rows), colour, marker in zip(arms, (BLUE, ORANGE), "os", strict=True):
            for axes, (column, part, x) in zip(
                column_axes, grids.parts(results, rows), strict=True
            ):
                line = {"color": colour, "marker": marker, "ms": 3, "ls": "-" if column else ""}
                axes.plot(x, part[measure], label=f"Mean if {arm}", **line)
                weak = ~part["supported"].to_numpy()
                grids.mark_weak(axes, x[weak], part[measure][weak])
                grids.policy_axis(axes, results, column)
        column_axes[0].set_title(title)
    for effective, mean, largest in grid:
        if not results.study.inference.small_sample:
            effective.axhline(
                thresholds.EFFECTIVE_CLUSTERS, color=GREY, ls="--", lw=1, label="Too few below here"
            )
        mean.axhline(1, color="black", lw=0.6)
        mean.set_ylim(top=max(1.5, mean.get_ylim()[1]))
        largest.yaxis.set_major_formatter(PercentFormatter(1, None))
        for axes in (effective, mean, largest):
            axes.set_ylim(bottom=0)
    shared_legend(figure, 4)
    return figure


def draw_balance(results: ResultTables) -> Figure:
    balance = results.tables["balance"]
    if balance.empty:
        return empty_figure("The study has no covariates that vary")
    size = balance[["before", "after"]].abs().max(axis=1)

    def worst(column: str, count: int) -> pd.Index:
        largest = size.groupby(balance[column], sort=False).max()
        return largest.index[largest.index.isin(largest.nlargest(count).index)]

    comparisons, names = worst("comparison", 4), worst("covariate", MOST_ROWS)
    figure, (row,) = panels(1, len(comparisons), 1.6 + 0.24 * len(names), sharex=True, sharey=True)
    label_rows(row[0], list(names.map(results.covariate_label)), 45 if len(row) == 1 else 32)
    for axes, comparison in zip(row, comparisons, strict=True):
        rows = balance[(balance["comparison"] == comparison) & balance["covariate"].isin(names)]
        heights, limit = names.get_indexer(rows["covariate"]), thresholds.IMBALANCE
        axes.axvspan(-limit, limit, color="#eeeeee", label="Negligible")
        axes.axvline(0, color="black", lw=0.6)
        axes.plot(rows["before"], heights, "s", mfc="none", color=ORANGE, label="Before weighting")
        axes.plot(rows["after"], heights, "o", color=BLUE, ms=4.5, label="After weighting")
        axes.use_sticky_edges = False
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=8 // len(row) + (len(row) < 4))
        title = fill(f"{comparison[0].upper()}{comparison[1:]}", 68 // len(row), max_lines=4)
        axes.set_title(title, fontsize=8.5)
        axes.set_xlabel("Standard deviations" if len(row) < 3 else "SD")
    shared_legend(figure)
    return figure


def draw_assignment(results: ResultTables) -> Figure:
    checks = results.tables["assignment"]
    if checks.empty:
        return empty_figure("No test applies to this design, or to so few clusters")
    figure, ((axes,),) = panels(1, 1, 1.0 + 0.35 * len(checks))
    heights = label_rows(axes, list(checks["check"]), 45)
    limit = -ndtri(thresholds.FALSE_ALARMS / len(checks) / 2)
    axes.barh(heights, checks["z"], 0.5, color=np.where(checks["z"].abs() > limit, ORANGE, BLUE))
    axes.axvline(0, color="black", lw=0.6)
    for edge in (-limit, limit):
        axes.axvline(edge, color=GREY, ls="--", lw=1)
    axes.set_xlabel("Observed less expected, in standard errors")
    return figure


def draw_ensemble(results: ResultTables) -> Figure:
    models = list(results.tables["ensemble"].groupby("model", sort=False))
    if not models:
        return empty_figure("No ensemble was fitted")
    heights = [0.9 + 0.24 * rows["learner"].nunique() for _, rows in models]
    figure, grid = panels(len(models), 2, 0.5 + sum(heights), sharey="row", height_ratios=heights)
    for (weights, errors), (model, rows) in zip(grid, models, strict=True):
        names = list(rows["learner"].unique())
        label_rows(weights, names)
        for index, (population, part) in enumerate(rows.groupby("population", sort=False)):
            colour, marker = (BLUE, ORANGE, "black", SKY)[index % 4], "os^Dv<>"[index % 7]
            style = {
                "ls": "",
                "marker": marker,
                "color": colour,
                "ms": 5,
                "mfc": "none" if index else colour,
            }
            y, members = pd.Index(names).get_indexer(part["learner"]), part["learner"] != "ensemble"
            label = wrap(f"Fitted to {population}", 40) if index < 12 else None
            weights.plot(part["weight"][members], y[members], label=label, clip_on=False, **style)
            errors.plot(part["error_relative_to_mean"], y, **style)
        subject = "Treatment" if model == "design" else str(model).capitalize()
        weights.set(title=f"{subject} model: weight", xlim=(-0.03, 1.03))
        errors.set_title("Error relative to the plain mean")
        errors.axvline(1, color="black", lw=0.6)
        errors.tick_params(axis="y", length=0)
        if rows["error_relative_to_mean"].max() > 5:
            log_x_axis(errors)
        else:
            errors.locator_params(axis="x", nbins=4)
    shared_legend(figure)
    return figure


def _by_effect(results: ResultTables, name: str) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    table, found = results.tables[name], []
    effects = (list(table["effect"].unique()) or ["direct"])[: 1 if results.total_is_overall else 2]
    figure, grid = panels(1, len(effects), 2.7)
    title = f"{results.words.heading}: {results.focus_name}"
    figure.suptitle(wrap(title, 100), x=0.01, ha="left", fontsize=8.5, color=GREY)
    for axes, effect in zip(grid[0], effects, strict=True):
        axes.set_title(EFFECT_NAMES[effect])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        rows = table[table["effect"] == effect]
        if rows.empty:
            nothing_to_show(axes, "Exactly zero, or not identified")
        else:
            found.append((axes, rows))
    return figure, found


def draw_splits(results: ResultTables) -> Figure:
    if results.study.crossfit.repeats == 1:
        return empty_figure("There was one split")
    figure, parts = _by_effect(results, "splits")
    for axes, rows in parts:
        median, error = rows[["median", "std_error"]].iloc[0]
        margin = ndtri(0.5 + results.study.inference.level / 2) * error
        axes.axhspan(
            median - margin, median + margin, color=PALE, label=f"{results.level} normal interval"
        )
        axes.axhline(median, color="black", lw=0.8, label="Median")
        axes.plot(rows["repeat"] + 1, rows["estimate"], "o", color=BLUE, ms=3, label="One split")
        axes.use_sticky_edges = False
        axes.set(xlabel="Split", ylabel="Estimate")
    shared_legend(figure)
    return figure


def draw_influence(results: ResultTables) -> Figure:
    figure, parts = _by_effect(results, "influence")
    for axes, rows in parts:
        axes.bar(rows["rank"], rows["shift_in_errors"], color=BLUE)
        axes.axhline(0, color="black", lw=0.6)
        reach = max(0.5, 1.1 * rows["shift_in_errors"].abs().max())
        axes.set(
            xlabel="Cluster, by rank", ylabel="Shift, in standard errors", ylim=(-reach, reach)
        )
    return figure
