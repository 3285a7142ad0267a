"""The tables for a paper, as Markdown, LaTeX and Word."""

import re

from spillover.report.results import ResultTables
from spillover.report.tables import across, latex, on_scales
from spillover.report.tables.journal import journal_table
from spillover.report.tables.on_scales import Content
from spillover.report.tables.over_time import time_tables
from spillover.report.tables.per_peer import per_peer_tables
from spillover.report.tables.referee import baseline_table, referee_tables


def _contents(results: ResultTables) -> list[Content]:
    outcomes = list(results.each.values())
    main = list(map(journal_table, outcomes))
    found = (
        [(across.column_cells(results), across.column_note(results))] if len(outcomes) > 1 else []
    )
    found += [
        *per_peer_tables(results),
        *main,
        *time_tables(results),
        *on_scales.scaled_tables(results),
    ]
    found += [table for each in outcomes for table in referee_tables(each).values()]
    found += [baseline_table(results.first)] if "baseline" in results.tables else []
    return [each for each in found if len(each[0]) > 1] or main


def tables_file(results: ResultTables, ending: str) -> bytes:
    """`ending` is .md, .tex or .docx."""
    if ending == ".docx":
        from spillover.report.tables.word import word_document

        return word_document(_contents(results))
    return (latex_table if ending == ".tex" else markdown_table)(results).encode()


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
