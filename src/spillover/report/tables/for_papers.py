"""The headline table, and any of ratios and contrasts, as Markdown and as LaTeX."""

import re

from spillover.report.results import ResultTables
from spillover.report.tables import across, latex, on_scales
from spillover.report.tables.headline import headline_cells, headline_note
from spillover.report.tables.on_scales import Content
from spillover.report.tables.over_time import time_tables
from spillover.report.tables.per_peer import per_peer_tables


def _contents(results: ResultTables) -> list[Content]:
    if len(results.each) > 1:
        first = across.column_cells(results), across.column_note(results)
    else:
        first = headline_cells(results.first), headline_note(results.first)
    found = [
        *per_peer_tables(results),
        first,
        *time_tables(results),
        *on_scales.scaled_tables(results),
    ]
    return [each for each in found if len(each[0]) > 1] or [first]


def markdown_table(results: ResultTables) -> str:
    return "\n".join(_markdown(*each) for each in _contents(results))


def latex_table(results: ResultTables) -> str:
    return latex.fragment([line for each in _contents(results) for line in _latex(*each)])


def _markdown(cells: list[list[str]], note: str) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))

    header, *rows = ([escape(cell) for cell in row] for row in cells)
    lines = [
        f"| {' | '.join(row)} |" for row in (header, ["---"] + ["--:"] * (len(header) - 1), *rows)
    ]
    return "\n".join([*lines, "", escape(note), ""])


def _latex(cells: list[list[str]], note: str) -> list[str]:
    header, *rows = (" & ".join(map(latex.escape, row)) + r" \\" for row in cells)
    return [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{latex.escape(note)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
