"""The headline table as Markdown and as LaTeX."""

import re

from spillover.report.results import ResultTables
from spillover.report.tables import across, latex
from spillover.report.tables.headline import headline_cells, headline_note


def _content(results: ResultTables) -> tuple[list[list[str]], str]:
    if len(results.each) > 1:
        return across.column_cells(results), across.column_note(results)
    return headline_cells(results), headline_note(results)


def markdown_table(results: ResultTables) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))

    cells, note = _content(results)
    header, *rows = ([escape(cell) for cell in row] for row in cells)
    lines = [
        f"| {' | '.join(row)} |" for row in (header, ["---"] + ["--:"] * (len(header) - 1), *rows)
    ]
    return "\n".join([*lines, "", escape(note), ""])


def latex_table(results: ResultTables) -> str:
    cells, note = _content(results)
    header, *rows = (" & ".join(map(latex.escape, row)) + r" \\" for row in cells)
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{latex.escape(note)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return latex.fragment(lines)
