"""Every figure, by name."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from spillover.report.catalogue import NOTHING_TO_SHOW, split_name
from spillover.report.figures import diagnostics, distance, effects, forest, over_time, trial
from spillover.report.figures.fonts import (
    add_fallback_fonts,
    missing_font_note,
    without_layout_tables,
)
from spillover.report.figures.sensitivity import draw_sensitivity
from spillover.report.figures.style import ORANGE, house_style
from spillover.report.results import ResultTables

_DOTS_PER_INCH = 200
_DRAW: dict[str, Callable[[ResultTables], Figure]] = {
    "effects": effects.draw_main,
    "other_effects": effects.draw_others,
    "means": effects.draw_means,
    "targets": effects.draw_targets,
    "populations": effects.draw_populations,
    "efficiency": effects.draw_efficiency,
    "ratios": forest.draw_ratios,
    "contrasts": forest.draw_contrasts,
    "take_up": lambda results: effects.draw_main(results.take_up),
    "sensitivity": draw_sensitivity,
    "per_peer": distance.draw_per_peer,
    "rounds": over_time.draw_rounds,
    "since_start": over_time.draw_since_start,
    "rollout": over_time.draw_rollout,
    "map": distance.draw_map,
    "peers": diagnostics.draw_peers,
    "flow": lambda own: (trial.draw_consort if own.study.arms else diagnostics.draw_flow)(own),
    "randomisation": trial.draw_randomisation,
    "patterns": diagnostics.draw_patterns,
    "overlap": diagnostics.draw_overlap,
    "balance": diagnostics.draw_balance,
    "assignment": diagnostics.draw_assignment,
    "ensemble": diagnostics.draw_ensemble,
    "splits": diagnostics.draw_splits,
    "influence": diagnostics.draw_influence,
}


def draw(results: ResultTables, name: str) -> Figure:
    with house_style():
        kind, place = split_name(name)
        figure = _DRAW[kind](list(results.each.values())[place])
        if letters := add_fallback_fonts(figure):
            title = f"{figure.get_suptitle()}\n{missing_font_note(letters)}".strip()
            figure.suptitle(title, x=0.01, ha="left", fontsize=8.5, color=ORANGE)
    return figure


def is_empty(figure: Figure) -> bool:
    """Whether it only says why there is nothing to show."""
    return not any(axes.axison for axes in figure.axes)


def render(figure: Figure, *file_formats: str) -> list[bytes]:
    """The figure's files, which hold no date and so are the same from run to run.

    It is laid out once, for good: that takes longer than drawing it.
    """
    files = []
    with house_style(), without_layout_tables():
        FigureCanvasAgg(figure)
        figure.set_dpi(_DOTS_PER_INCH)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            # With "none", a placeholder stays, for which each saving would draw it twice.
            figure.set_layout_engine(None)
        bounds = figure.get_tightbbox().padded(0.05)
        for file_format in file_formats:
            buffer = io.BytesIO()
            options: dict[str, Any] = {}
            if file_format == "pdf":
                options["metadata"] = {"CreationDate": None}
            elif is_empty(figure):
                options["metadata"] = {"Description": NOTHING_TO_SHOW}
            figure.savefig(
                buffer, format=file_format, dpi=_DOTS_PER_INCH, bbox_inches=bounds, **options
            )
            files.append(buffer.getvalue())
    return files
