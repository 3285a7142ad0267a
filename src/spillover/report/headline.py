"""The headline table, as cells and as Markdown or LaTeX."""

import re
from collections.abc import Sequence

import pandas as pd

from spillover.report import latex
from spillover.report.results import Panel, Results


def tabled_panels(results: Results) -> list[Panel]:
    return list(dict.fromkeys([*results.main_panels, *results.panels(*results.words.tabled)]))


def headline_cells(results: Results, panels: Sequence[Panel] | None = None) -> list[list[str]]:
    """A header, then a row for each policy that has an estimate to show."""
    panels, headline = panels or tabled_panels(results), results.tables["headline"]
    headline = headline.assign(same=results.is_reference(headline))
    names = results.words.names(headline)
    table = [[results.words.heading, *(panel.title for panel in panels)]]
    for name in pd.concat([names[headline["effect"] == "mean"], names]).unique():
        cells = {
            Panel(row["effect"], row["population"]): "reference"
            if row["same"]
            else f"{results.number(row['estimate'])} ({results.interval(row)})"
            + ("" if row["supported"] else " †")
            for row in headline[names == name].to_dict("records")
        }
        if any(cells.get(panel, "reference") != "reference" for panel in panels):
            table.append([name, *(cells.get(panel, "–") for panel in panels)])
    return table


def headline_note(results: Results) -> str:
    cells = [cell for row in headline_cells(results)[1:] for cell in row[1:]]
    return (
        f"Effects on {results.axis_label} by {results.lead}, with pointwise {results.level} "
        f"intervals. Reference {results.words.heading.lower()}: {results.reference_name}."
        + " † Poorly supported." * any("†" in cell for cell in cells)
        + " – Not identified." * ("–" in cells)
    )


def markdown_table(results: Results) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))

    header, *rows = ([escape(cell) for cell in row] for row in headline_cells(results))
    lines = [
        f"| {' | '.join(row)} |" for row in (header, ["---"] + ["--:"] * (len(header) - 1), *rows)
    ]
    return "\n".join([*lines, "", escape(headline_note(results)), ""])


def latex_table(results: Results) -> str:
    header, *rows = (" & ".join(map(latex.escape, row)) + r" \\" for row in headline_cells(results))
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{latex.escape(headline_note(results))}}}",
        rf"\begin{{tabular}}{{l{'r' * len(tabled_panels(results))}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return latex.fragment(lines)
