"""What a referee asks for: the baseline, the flow by arm, the ICC, redraws, and bounds."""

import math

import pandas as pd

from spillover.report.comparisons import subgroup_panels
from spillover.report.results import ResultTables, number, p_text
from spillover.report.tables.headline import tabled_panels
from spillover.report.tables.on_scales import Content


def _summary(row: dict, is_share: bool) -> str:
    if is_share:
        return f"{row['mean']:.1%}"
    spread = 0 if math.isnan(row["sd"]) else row["sd"]
    return f"{number(row['mean'], spread)} ({number(spread, spread)})"


def baseline_table(results: ResultTables) -> Content:
    table = results.tables["baseline"]
    arms = list(results.tables["consort"]["arm"].unique())
    cells = [["Characteristic", *arms]]
    sizes = table[table["covariate"] == "cluster size"].set_index("arm").reindex(arms)
    levels = [
        ("units", "People", sizes["count"] * sizes["mean"]),
        ("clusters", "Clusters", sizes["count"]),
    ]
    if (sizes["mean"].fillna(1) == 1).all():
        levels = [("units", "Number", sizes["count"])]
    for level, heading, counts in levels:
        cells.append([heading, *(f"{count:,.0f}" for count in counts.fillna(0))])
        for name, rows in table[table["level"] == level].groupby("covariate", sort=False):
            found = {row["arm"]: _summary(row, "=" in str(name)) for row in rows.to_dict("records")}
            whose = ", clusters' means" if level == "clusters" and name != "cluster size" else ""
            cells.append(
                [results.covariate_label(str(name)) + whose, *(found.get(arm, "–") for arm in arms)]
            )
    when = "in the baseline round" if results.study.data.baseline else "before any outcome was lost"
    when += ", among those who qualify for the analysis" * bool(results.study.sample.keep)
    groups = "sequences" if results.study.rolls_out else "arms"
    return (
        cells,
        f"The {groups} {when}: means with standard deviations, or percentages, unweighted.",
    )


def icc_sentence(results: ResultTables) -> str:
    if "icc" not in results.tables or math.isnan((row := results.tables["icc"].iloc[0])["icc"]):
        return ""
    when = f" in round {results.rounds[-1]}" if len(results.rounds) > 1 else ""
    return (
        f"The intracluster correlation (ICC) of {results.outcome}{when} is {row['icc']:.3f}, for a "
        f"design effect of {row['design_effect']:.2f}. To plan a trial like this, use "
        f"{{icc: {max(row['icc'], 0):.3f}, size: {row['size']:.1f}, sd: {row['sd']:.3g}}}."
    )


def tests_of(results: ResultTables, name: str = "randomisation") -> pd.DataFrame:
    """Over all the rounds where there is such a test, and otherwise in each."""
    table = results.tables[name]
    if results.by_round:
        every = results.by_round[name]
        table = pd.concat([table, every[~every["hypothesis"].isin(table["hypothesis"])]])
    names = table["hypothesis"].str.capitalize() + (": " + table["arm"]).where(
        table["arm"] != "", ""
    )
    if "period" in table:
        names += (", round " + table["period"]).fillna("")
    return table.assign(test=names)


def randomisation_table(results: ResultTables) -> Content:
    cells = [["Hypothesis", "Statistic", "Assignments", "p"]]
    for row in tests_of(results).to_dict("records"):
        draws = f"all {row['draws']:,}" if row["exact"] else f"{row['draws']:,}"
        cells.append([row["test"], f"{row['statistic']:.2f}", draws, p_text(row["p_value"])])
    return cells, (
        f"Randomisation tests for {results.outcome}, two-sided and unadjusted. 'No effect' means "
        f"none on anyone. 'No spillover' allows any direct effect."
    )


def bounds_table(results: ResultTables) -> Content:
    table, shown = (
        results.tables["attrition_bounds"],
        set(results.words.names(results.tables["headline"])),
    )
    cells = [["Effect", "Bounds", f"{results.level} interval", "Trimmed"]]
    for panel in [*tabled_panels(results), *subgroup_panels(results)]:
        rows = table[(table["effect"] == panel.effect) & (table["population"] == panel.population)]
        for name, row in zip(results.words.names(rows), rows.to_dict("records"), strict=True):
            if name in shown:
                row = results.shown(row)
                error = (row["bound_low"] - row["conf_low"]) / 2
                ends = (
                    f"{number(row[f'{k}_low'], error)} to {number(row[f'{k}_high'], error)}"
                    for k in ("bound", "conf")
                )
                cells.append(
                    [
                        f"{panel.title}, {results.words.heading.lower()} {name}",
                        *ends,
                        f"{row['trimmed']:.1%}",
                    ]
                )
    units = f" ({results.effect_units})" if results.effect_units else ""
    return cells, (
        f"Lee's bounds for attrition on {results.outcome}{units}, unadjusted. They are for people "
        f"who would have an outcome either way, and assume that treatment moves response in one "
        "direction."
    )


def referee_tables(results: ResultTables) -> dict[str, Content]:
    """Those that the study has, by their headings."""
    made = {
        "Randomisation tests": ("randomisation", randomisation_table),
        "Bounds for attrition": ("attrition_bounds", bounds_table),
    }
    found = {title: make(results) for title, (name, make) in made.items() if name in results.tables}
    return {title: each for title, each in found.items() if len(each[0]) > 1}
