"""Drawing over a grid of policies: curves for one alpha, maps for two, slices for more."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from spillover.base.policy_names import group_name, group_of
from spillover.report.results import Results
from spillover.report.style import GREY, wrap

_HALO = [withStroke(linewidth=2.6, foreground="white")]


def is_map(results: Results) -> bool:
    return len(results.alphas) == 2 and len(results.study.policy.alpha) > 1


def coverage_label(column: str) -> str:
    return wrap(f"Coverage in {group_name(column)}") if group_of(column) else "Coverage (α)"


def slices(results: Results, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each group, the rows where the other groups' alphas are nearest their reference."""
    grid = np.array(results.study.policy.alpha)
    nearest = {c: grid[np.abs(grid - rate).argmin()] for c, rate in results.reference.items()}
    rows = rows.dropna(subset=results.alphas)
    for column in results.alphas:
        held = [rows[other] == nearest[other] for other in results.alphas if other != column]
        yield column, rows[np.all(held, axis=0)] if held else rows


def coverage_axis(axes: Axes, results: Results, column: str) -> None:
    axes.axvline(results.reference[column], color=GREY, ls=":", lw=1, label="Reference policy")
    axes.xaxis.set_major_formatter(PercentFormatter(1, None))
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel(coverage_label(column))


def mark_weak(axes: Axes, x: Any, y: Any) -> None:
    if len(x):
        style: dict[str, Any] = {
            "ls": "",
            "marker": "X",
            "ms": 6.5,
            "mfc": "black",
            "mec": "white",
            "mew": 0.6,
        }
        axes.plot(x, y, label="Poorly supported", zorder=5, **style)


class Map:
    """A panel with the first group's alpha across and the second's up."""

    def __init__(self, axes: Axes, results: Results, rows: pd.DataFrame) -> None:
        self.axes, self._results = axes, results
        self._rows = rows.dropna(subset=results.alphas)
        self._grid = np.array(results.study.policy.alpha)
        middles = (self._grid[1:] + self._grid[:-1]) / 2
        self._edges = np.r_[
            2 * self._grid[0] - middles[0], middles, 2 * self._grid[-1] - middles[-1]
        ]
        across, up = results.alphas
        axes.set(xlabel=coverage_label(across), ylabel=coverage_label(up), box_aspect=1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, None))
        axes.locator_params(nbins=4, steps=[1, 2, 2.5, 5, 10])
        cross: dict[str, Any] = {
            "ls": "",
            "marker": "P",
            "ms": 9,
            "mfc": "white",
            "mec": "black",
            "zorder": 6,
        }
        axes.plot(*results.reference.values(), label="Reference policy", **cross)

    def _table(self, values: pd.Series) -> np.ndarray:
        across, up = (np.searchsorted(self._grid, self._rows[c]) for c in self._results.alphas)
        table = np.full((len(self._grid),) * 2, np.nan)
        table[up, across] = values[self._rows.index].to_numpy(float)
        return table

    def colour(self, values: pd.Series, **style: Any) -> None:
        table = self._table(values)
        mesh = self.axes.pcolormesh(
            self._edges, self._edges, table, edgecolors="face", lw=0.1, **style
        )
        bar = self.axes.figure.colorbar(mesh, cax=self.axes.inset_axes((1.04, 0, 0.05, 1)))
        bar.ax.tick_params(labelsize=8)

    def outline(self, region: pd.Series, label: str) -> None:
        inside, edges, lines = np.pad(self._table(region) == 1, 1), self._edges, []
        for row, column in np.argwhere(inside[1:-1, 1:] != inside[1:-1, :-1]):
            lines.append([(edges[column], edges[row]), (edges[column], edges[row + 1])])
        for row, column in np.argwhere(inside[1:, 1:-1] != inside[:-1, 1:-1]):
            lines.append([(edges[column], edges[row]), (edges[column + 1], edges[row])])
        if lines:
            drawn = LineCollection(
                lines, colors="black", lw=1.2, path_effects=_HALO, zorder=4, clip_on=False
            )
            self.axes.add_collection(drawn)
            self.axes.plot([], [], color="black", lw=1.2, label=label)

    def dot(self, region: pd.Series, label: str) -> None:
        up, across = np.nonzero(self._table(region) == 1)
        if len(up):
            style: dict[str, Any] = {
                "ls": "",
                "marker": "o",
                "ms": 3,
                "mfc": "white",
                "mec": "black",
                "mew": 0.5,
            }
            self.axes.plot(self._grid[across], self._grid[up], label=label, **style)

    def hatch_weak(self) -> None:
        edges = self._edges
        style: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "#222222",
            "lw": 0,
            "hatch": "////",
        }
        cells = [
            Rectangle((edges[c], edges[r]), edges[c + 1] - edges[c], edges[r + 1] - edges[r])
            for r, c in np.argwhere(self._table(self._rows["supported"]) == 0)
        ]
        if cells:
            self.axes.add_collection(PatchCollection(cells, **style))
            self.axes.fill([], [], label="Poorly supported", **style)
