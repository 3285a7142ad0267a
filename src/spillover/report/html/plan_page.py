"""A plan's power curves, and its one-page report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import stdtr, stdtrit

from spillover.base.names import percent
from spillover.report.figures.style import GREY, house_style, panels, shared_legend, wrap
from spillover.report.html.page import embedded, template
from spillover.report.results import EFFECT_NAMES, number
from spillover.study.plan import Plan

_MOST_PANELS, _MOST_CURVES = 6, 6


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        title=table["effect"].map(EFFECT_NAMES) + " at " + table["saturation"].map(percent)
    )


def _scale(settings: Plan) -> str:
    return "standard deviations" if settings.sd == 1 else "the outcome's units"


def _shown_clusters(table: pd.DataFrame) -> np.ndarray:
    counts = table["clusters"].unique()
    return np.unique(counts[np.linspace(0, len(counts) - 1, _MOST_CURVES).round().astype(int)])


def draw_power(table: pd.DataFrame, settings: Plan) -> Figure:
    counts = _shown_clusters(table)
    table = _titled(table[table["clusters"].isin(counts)])
    effects = list(table.groupby("title", sort=False))[:_MOST_PANELS]
    columns = 2 if len(effects) == 4 else min(len(effects), 3)
    rows = -(-len(effects) // columns)
    with house_style():
        figure, grid = panels(rows, columns, 0.6 + 1.9 * rows, sharey=True)
        for spare in grid.flat[len(effects) :]:
            spare.remove()
        for axes, (title, part) in zip(grid.flat, effects, strict=False):
            sizes = np.linspace(0, 1.5 * part["detectable"].max(), 100)
            for index, row in enumerate(part.itertuples()):
                critical, t = stdtrit(row.df, 0.5 + settings.level / 2), sizes / row.std_error
                power = stdtr(row.df, t - critical) + stdtr(row.df, -t - critical)
                colour = colormaps["viridis"](0.85 * index / max(len(part) - 1, 1))
                axes.plot(sizes, power, color=colour, label=f"{row.clusters:,} clusters")
                axes.plot(row.detectable, settings.power, "o", color=colour, ms=4)
            axes.axhline(settings.power, color=GREY, ls=":", lw=1)
            axes.set(title=wrap(title, 90 // columns), xlim=(0, sizes[-1]), ylim=(0, 1.02))
            axes.set_xlabel(f"Effect, in {_scale(settings)}")
            axes.yaxis.set_major_formatter(PercentFormatter(1, None))
        for axes in grid[:, 0]:
            axes.set_ylabel("Power")
        shared_legend(figure, _MOST_CURVES)
    return figure


def _cell(size: float, error: float) -> str:
    return f"{number(size, error)} ({number(error, error)})"


def plan_cells(table: pd.DataFrame) -> list[list[str]]:
    """A header, then each effect's detectable size and error for each number of clusters."""
    counts = _shown_clusters(table)
    cells = [["Effect", *(f"{count:,} clusters" for count in counts)]]
    for title, part in _titled(table[table["clusters"].isin(counts)]).groupby("title", sort=False):
        pairs = zip(part["detectable"], part["std_error"], strict=True)
        cells.append([title, *(_cell(size, error) for size, error in pairs)])
        if "detectable_complier" in part and part["detectable_complier"].notna().all():
            sizes = part["detectable_complier"]
            errors = sizes * part["std_error"] / part["detectable"]
            cells.append([f"{title}, on compliers", *map(_cell, sizes, errors)])
    return cells


def plan_note(settings: Plan) -> str:
    return (
        f"The smallest effect, in {_scale(settings)}, that a two-sided test at the "
        f"{percent(round(1 - settings.level, 9))} level finds with {percent(settings.power)} "
        "power; its standard error is in parentheses. Spillover, total and overall effects "
        f"compare with {percent(settings.saturations[0])} treated."
    )


def plan_sentence(table: pd.DataFrame, settings: Plan) -> str:
    shares = dict(zip(table["saturation"], table["share"], strict=True))
    shares[settings.saturations[0]] = table["reference_share"].iloc[0]
    arms = ", ".join(
        f"{shares[rate]:.0%} treat {percent(rate)}"
        for rate in settings.saturations
        if rate in shares
    )
    low, high = min(settings.size), max(settings.size)
    size = f"{low:,.10g}" if low == high else f"{low:,.10g} to {high:,.10g}"
    how = "in fixed numbers" if settings.within == "fixed" else "drawn independently"
    best = " Those shares give the least sum of these effects' variances." * (
        settings.shares is None
    )
    return (
        f"Clusters have {size} units. Of the clusters, {arms}, {how}.{best} Covariates explain "
        f"{percent(settings.explained)} of the outcome's variance, and the rest has a correlation "
        f"of {settings.icc:g} within clusters.{''.join(_credits(settings))}"
    )


def _credits(settings: Plan) -> Iterator[str]:
    if settings.block_size:
        yield (
            f" Blocks of {settings.block_size} clusters explain "
            f"{percent(settings.block_explained)} of the variance between clusters."
        )
    if baseline := settings.baseline:
        yield (
            f" The baseline's correlation with the outcome is {baseline.clusters:g} for clusters "
            f"and {baseline.units:g} for their units."
        )
    if settings.attrition:
        yield f" {percent(settings.attrition)} of units are lost at random."
    if settings.take_up:
        yield f" Assignment raises take-up by {100 * settings.take_up:g} percentage points."


def _design(settings: Plan, table: pd.DataFrame) -> str:
    """The lines of the study file that this plan is for."""
    average = "\nestimand: {average: person}" * (settings.average == "person")
    if settings.within == "fixed":
        policy = f"policy: {{reference_arm: {settings.saturations[0]:g}}}"
        strata = ", strata: block" if settings.block_size else ""
        return f"design: {{kind: arms, column: saturation{strata}}}\n{policy}{average}"
    found = dict(zip(table["saturation"], table["share"].round(4), strict=True))
    shares = [
        found.get(rate, table["reference_share"].round(4).iloc[0]) for rate in settings.saturations
    ]
    rates, listed = (
        ", ".join(f"{each:g}" for each in values) for values in (settings.saturations, shares)
    )
    return (
        f"design: {{kind: two_stage, saturations: [{rates}], shares: [{listed}]}}\n"
        f"policy: {{alpha: [{rates}], reference: {settings.saturations[0]:g}}}\n"
        f"inference: {{small_sample: true}}{average}"
    )


def render_plan(table: pd.DataFrame, settings: Plan, picture: bytes) -> str:
    values: dict[str, Any] = {
        "sentence": plan_sentence(table, settings),
        "cells": plan_cells(table),
        "note": plan_note(settings),
        "picture": embedded(picture),
        "design": _design(settings, table),
        "adjusted": bool(settings.explained or settings.baseline or settings.block_size),
        "attrition": settings.attrition,
    }
    return template("plan.html").render(values)
