"""Rearrangements of result tables that both the figures and the page show."""

import pandas as pd

from spillover.base.names import ELIGIBILITY
from spillover.report.results import Panel, ResultTables


def relative_efficiency(results: ResultTables, panel: Panel, rival: str) -> pd.DataFrame:
    """The lead estimator's rows, with the rival's variance as a multiple of theirs in `gain`."""
    own, others = results.rows(panel), results.rows(panel, rival)
    keys = list(own.columns[1 : own.columns.get_loc("estimate")])
    rows = own.merge(others[[*keys, "std_error"]], on=keys, suffixes=("", "_rival"))
    rows = rows[(rows["std_error"] > 0) & (rows["std_error_rival"] > 0)]
    return rows.assign(gain=(rows["std_error_rival"] / rows["std_error"]) ** 2)


def rivals(results: ResultTables) -> list[str]:
    return [
        name
        for name in ("ipw", "hajek")
        if name in results.study.estimators and name != results.lead
    ]


def count_table(counts: pd.DataFrame, by: str) -> pd.DataFrame:
    """Clusters by `by` and the number treated or, for large clusters, the share treated."""
    columns: list[int] | list[str]
    sizes = counts.get("eligible", counts["size"]).clip(lower=1)
    if sizes.max() <= 12:
        treated, columns = counts["treated"], list(range(sizes.max() + 1))
    else:
        columns = [f"{tenth}0%" if tenth else "0%" for tenth in range(11)]
        treated = (10 * counts["treated"] / sizes).round().map(lambda tenth: columns[int(tenth)])
    table = (
        counts.groupby([by, treated.rename("column")], sort=False)["clusters"]
        .sum()
        .unstack(fill_value=0)
    )
    return table.reindex(index=counts[by].unique(), columns=columns, fill_value=0)


def pattern_counts(results: ResultTables) -> tuple[pd.DataFrame, str]:
    """The table of patterns, and the column that it is best shown by."""
    patterns = results.tables["patterns"]
    return patterns, "arm" if "arm" in patterns else "type"


def main_overlap(results: ResultTables) -> pd.DataFrame:
    """The weights of everyone or, where only some are eligible, of those."""
    overlap = results.tables["overlap"]
    for population in ("all",) if results.study.sample.eligible is None else ELIGIBILITY:
        if (overlap["population"] == population).any():
            break
    return overlap[overlap["population"] == population]


def sensitivity_rows(results: ResultTables) -> pd.DataFrame:
    """The main effects' rows at the policy in focus, with `title`, `estimate` and `error`."""
    table, parts = results.tables["sensitivity"], []
    table = table[results.words.names(table) == results.focus_name]
    for panel in results.main_panels:
        rows = results.rows(panel)
        own = (table["effect"] == panel.effect) & (table["population"] == panel.population)
        for row in rows[results.words.names(rows) == results.focus_name].itertuples():
            parts.append(
                table[own].assign(title=panel.title, estimate=row.estimate, error=row.std_error)
            )
    return pd.concat(parts) if parts else table[:0].assign(title="", estimate=0.0, error=0.0)
