"""What all figures share: sizes, colour-blind-safe colours, and text that is never mathematics."""

from collections.abc import Iterator
from contextlib import contextmanager
from textwrap import fill
from typing import Any
from unicodedata import east_asian_width
from warnings import catch_warnings, filterwarnings

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

# From Okabe and Ito's palette.
BLUE, ORANGE, GREEN, SKY, GREY = "#0072B2", "#D55E00", "#009E73", "#56B4E9", "#666666"
# Tints of the blue, for bands and intervals.
PALE, DEEP = "#d3e7f4", "#8fc1e3"
WIDTH = 7.2
MOST_ROWS = 40
_SETTINGS: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    # Journals refuse the default, Type 3.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "hatch.linewidth": 0.5,
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), catch_warnings():
        # The figure itself says which font is missing.
        filterwarnings("ignore", "Glyph .* missing")
        yield


class HouseFigure(Figure):
    """Matplotlib reads some settings only on saving, which the user may do."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds its fonts when it closes, by the type in force then. The two must agree.
        kept: Any = {"pdf.fonttype": mpl.rcParams["pdf.fonttype"]}
        with house_style(), mpl.rc_context(kept if isinstance(fname, PdfPages) else None):
            super().savefig(fname, **options)


def panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, np.ndarray]:
    """A figure of journal width, and its (rows, columns) axes."""
    figure = HouseFigure(figsize=(WIDTH, height), layout=ConstrainedLayoutEngine(wspace=0.07))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def wrap(text: object, width: int = 30) -> str:
    text = str(text)
    # A Chinese character is as wide as two letters.
    wide = sum(east_asian_width(letter) in "WF" for letter in text)
    width = round(width * len(text) / (len(text) + wide)) if wide else width
    # Long names often differ only at their ends.
    return fill(text if len(text) <= 2 * width else f"{text[:width]}…{text[1 - width :]}", width)


def rows_height(labels: list[str], width: int = 32) -> float:
    """The inches that `label_rows` needs."""
    lines = max((wrap(label, width).count("\n") + 1 for label in labels), default=1)
    return len(labels) * max(0.3, 0.05 + 0.15 * lines)


def label_rows(axes: Axes, labels: list[str], width: int = 32) -> np.ndarray:
    """Name the rows of a plot, first at the top, and return their heights."""
    heights = np.arange(len(labels))
    axes.set_yticks(heights, [wrap(label, width) for label in labels])
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    return heights


def interval_styles(level: str) -> list[tuple[str, str, int, str]]:
    """The band, then the interval: each one's prefix in a table, colour, width and label."""
    return [
        ("band", PALE, 9, f"Simultaneous {level} band"),
        ("conf", DEEP, 5, f"Pointwise {level} interval"),
    ]


def log_x_axis(axes: Axes) -> None:
    """Call after plotting. Matplotlib's own log labels are mathematics, which would show raw."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 300 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def shared_legend(figure: Figure, columns: int = 3) -> None:
    """One entry for each distinct label on any panel, below the panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=columns
        )


def nothing_to_show(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=axes.transAxes)
    axes.set_axis_off()


def empty_figure(reason: str) -> Figure:
    figure, ((axes,),) = panels(1, 1, 1.0)
    nothing_to_show(axes, reason)
    return figure
