"""Effects by round, and by the time since a cluster started."""

import pandas as pd

from spillover.report.results import Panel, ResultTables, estimate_text, interval_text, p_text
from spillover.report.tables.headline import cell_text
from spillover.report.tables.on_scales import Content


def rows_by_round(results: ResultTables, panel: Panel) -> pd.DataFrame:
    """The lead estimator's differences: in every arm, or at the policy in focus."""
    rows = results.by_round["effects"]
    rows = rows[(rows["estimator"] == results.lead) & (rows["effect"] == panel.effect)]
    rows = rows[
        (rows["population"] == panel.population) & (rows.get("scale", "difference") == "difference")
    ]
    rows = rows.assign(name=results.words.names(rows))[~results.is_reference(rows)]
    return rows if results.study.compares_arms else rows[rows["name"] == results.focus_name]


def _by_round(results: ResultTables) -> Content:
    cells = [["Round"], *([period] for period in results.rounds), ["Average"]]
    shown = [
        (panel, name, rows)
        for panel in results.main_panels
        for name, rows in rows_by_round(results, panel).groupby("name", sort=False)
    ]
    for panel, name, rows in shown:
        cells[0].append(
            str(name) if len(results.main_panels) == 1 < len(shown) else f"{panel.title}, {name}"
        )
        found = {row["period"]: cell_text(results.shown(row)) for row in rows.to_dict("records")}
        for line, period in zip(cells[1:], [*results.rounds, "all"], strict=True):
            line.append(found.get(period, "–"))
    if len(shown) > len(results.rounds):
        cells = [
            [results.words.heading, *(f"Round {each}" for each in results.rounds), "Average"],
            *map(list, list(zip(*cells, strict=True))[1:]),
        ]
    values = [cell for line in cells for cell in line]
    return cells, (
        f"Effects on {results.effect_label} in each round, against {results.reference_name}, with "
        f"pointwise {results.level} intervals."
        + (" † Poorly supported." if any("†" in cell for cell in values) else "")
        + (" – Too few clusters for an interval of its own." if "–" in values else "")
    )


def since_start_rows(results: ResultTables) -> pd.DataFrame:
    table = results.tables["since_start"]
    return table[table["population"].isin([panel.population for panel in results.main_panels])]


def _since_start(results: ResultTables) -> Content:
    cells = [
        ["Rounds since the start", "Estimate", f"{results.level} interval", "p", "Started clusters"]
    ]
    for row in map(results.shown, since_start_rows(results).to_dict("records")):
        name = str(row["since_start"]) + (
            f" ({row['population']})" if row["population"] != "all" else ""
        )
        cells.append(
            [
                name,
                estimate_text(row),
                interval_text(row),
                p_text(row["p_value"]),
                str(row["clusters"]),
            ]
        )
    return cells, (
        f"Unadjusted effects on {results.effect_label}, against clusters that were still waiting. "
        "The round in which a cluster starts is 1."
    )


def time_tables(whole: ResultTables) -> list[Content]:
    found = []
    for each in whole.each.values():
        if len(each.rounds) > 1 and each.main_panels:
            found += [_by_round(each), *([_since_start(each)] if each.study.rolls_out else [])]
    return found
