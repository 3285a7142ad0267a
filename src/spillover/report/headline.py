"""The headline table, as cells and as Markdown or LaTeX."""

import re
from collections.abc import Sequence

from spillover.base.policy_names import policy_names
from spillover.report import latex
from spillover.report.results import EFFECT_NAMES, Results

_SHOWN = ("direct", "indirect", "overall")


def headline_cells(results: Results, effects: Sequence[str] = _SHOWN) -> list[list[str]]:
    """A header, then a row for each policy."""
    headline = results.tables["headline"]
    table = [["Coverage", *(EFFECT_NAMES[effect] for effect in effects)]]
    for name, rows in headline.groupby(policy_names(headline), sort=False):
        cells = {
            row["effect"]: f"{results.number(row['estimate'])} ({results.interval(row)})"
            + ("" if row["supported"] else " †")
            for row in rows.to_dict("records")
        }
        table.append([name, *(cells.get(effect, "not identified") for effect in effects)])
    return table


def headline_note(results: Results) -> str:
    headline = results.tables["headline"]
    weak = not headline.loc[headline["effect"].isin(_SHOWN), "supported"].all()
    return (
        f"Effects on {results.axis_label} by {results.lead}, with pointwise {results.level} "
        f"intervals. Reference coverage: {results.reference_name}." + " † Poorly supported." * weak
    )


def markdown_table(results: Results) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))

    header, *rows = ([escape(cell) for cell in row] for row in headline_cells(results))
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] + ["--:"] * len(_SHOWN), *rows)]
    return "\n".join([*lines, "", escape(headline_note(results)), ""])


def latex_table(results: Results) -> str:
    header, *rows = (" & ".join(map(latex.escape, row)) + r" \\" for row in headline_cells(results))
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{latex.escape(headline_note(results))}}}",
        rf"\begin{{tabular}}{{l{'r' * len(_SHOWN)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return latex.fragment(lines)
