"""Every figure, by name."""

import io
from collections.abc import Callable

from matplotlib.figure import Figure

from spillover.report import diagnostic_figures as diagnostics
from spillover.report import effect_figures as effects
from spillover.report.fonts import add_fallback_fonts, missing_font_note
from spillover.report.results import Results
from spillover.report.style import ORANGE, house_style

_DRAW: dict[str, Callable[[Results], Figure]] = {
    "effects": effects.draw_main,
    "other_effects": effects.draw_others,
    "means": effects.draw_means,
    "targets": effects.draw_targets,
    "populations": effects.draw_populations,
    "efficiency": effects.draw_efficiency,
    "flow": diagnostics.draw_flow,
    "patterns": diagnostics.draw_patterns,
    "overlap": diagnostics.draw_overlap,
    "balance": diagnostics.draw_balance,
    "assignment": diagnostics.draw_assignment,
    "ensemble": diagnostics.draw_ensemble,
    "splits": diagnostics.draw_splits,
    "influence": diagnostics.draw_influence,
}


def draw(results: Results, name: str) -> Figure:
    with house_style():
        figure = _DRAW[name](results)
        if letters := add_fallback_fonts(figure):
            title = f"{figure.get_suptitle()}\n{missing_font_note(letters)}".strip()
            figure.suptitle(title, x=0.01, ha="left", fontsize=8.5, color=ORANGE)
    return figure


def render(figure: Figure, file_format: str) -> bytes:
    """The figure's file, which holds no date and so is the same from run to run."""
    buffer = io.BytesIO()
    with house_style():
        metadata = {"CreationDate": None} if file_format == "pdf" else None
        figure.savefig(
            buffer,
            format=file_format,
            dpi=200,
            bbox_inches="tight",
            pad_inches=0.05,
            metadata=metadata,
        )
    return buffer.getvalue()
