"""The report's tables, as rows of text."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import pandas as pd

from spillover.report.results import ResultTables, estimate_text, interval_text, number, p_text
from spillover.report.tables.comparisons import (
    count_table,
    main_overlap,
    pattern_counts,
    relative_efficiency,
    rivals,
    sensitivity_rows,
)

_MOST_ROWS = 1000
Format = str | Callable[[Any], str]


@dataclass(frozen=True)
class Table:
    """`more` is how many rows were left to the CSV file."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    more: int


def _table(frame: pd.DataFrame, columns: Mapping[str, tuple[str, Format]]) -> Table:
    """`columns` maps a column to its heading and format; the format "s" marks text."""

    def cell(value: Any, form: Format) -> str:
        if pd.isna(value):
            return ""
        return form(value) if callable(form) else str(value) if form == "s" else format(value, form)

    rows = [
        [cell(row[name], form) for name, (_, form) in columns.items()]
        for row in frame.iloc[:_MOST_ROWS].to_dict("records")
    ]
    headings, forms = zip(*columns.values(), strict=True)
    return Table(list(headings), rows, [form != "s" for form in forms], len(frame) - len(rows))


def _counts(counts: pd.DataFrame, by: str, heading: str) -> Table:
    table = count_table(counts, by).rename(columns=str)
    columns: dict[str, tuple[str, Format]] = {by: (heading, "s")}
    columns |= {name: (f"{name} treated", ",") for name in table.columns}
    table["total"] = table.sum(axis=1)
    return _table(table.rename_axis(by).reset_index(), columns | {"total": ("Total", ",")})


def _all_policies(results: ResultTables) -> Table:
    parts = [results.rows(panel).assign(title=panel.title) for panel in results.main_panels]
    rows = pd.concat(parts or [results.tables["effects"][:0].assign(title="")])
    rows = rows[~results.is_reference(rows)]
    records = rows.to_dict("records")
    shown = rows.assign(
        policy=results.words.names(rows),
        effect=rows["title"],
        estimate=[estimate_text(row) + " †" * (not row["supported"]) for row in records],
        conf=[interval_text(row) for row in records],
        band=[interval_text(row, "band") for row in records],
    )
    return _table(
        shown,
        {
            "effect": ("Effect", "s"),
            "policy": (results.words.heading, "s"),
            "estimate": ("Estimate", str),
            "conf": ("Interval", str),
            "band": ("Band", str),
        },
    )


def sensitivity_table(results: ResultTables) -> Table:
    rows = sensitivity_rows(results)
    ends = {
        name: [
            f"{number(r[f'{kind}_low'], r['error'])} to {number(r[f'{kind}_high'], r['error'])}"
            for r in rows.to_dict("records")
        ]
        for name, kind in (("bounds", "bound"), ("limits", "conf"))
    }
    return _table(
        rows.assign(**ends),
        {
            "title": ("Effect", "s"),
            "scenario": ("Confounding like", "s"),
            "cf_y": ("On the outcome", ".1%"),
            "cf_d": ("On the weights", ".1%"),
            "bounds": ("Bounds", str),
            "limits": (f"{results.level} limits", str),
        },
    )


def tables(results: ResultTables) -> dict[str, Table]:
    found = results.tables
    overlap = main_overlap(results)
    patterns, by = pattern_counts(results)
    made = {
        "policies": _all_policies(results),
        "flow": _table(
            found["sample"],
            {
                "step": ("Step", "s"),
                "units": ("Units", ","),
                "clusters": ("Clusters", ","),
                "note": ("Note", "s"),
            },
        ),
        "cluster_sizes": _counts(found["cluster_sizes"], "size", "Size"),
        "patterns": _counts(patterns, by, by.capitalize()),
        "overlap": _table(
            overlap.assign(policy=results.words.names(overlap)),
            {
                "own_treatment": ("Mean if", "s"),
                "policy": (results.words.heading, "s"),
                "effective_clusters": ("Effective clusters", ",.0f"),
                "mean_weight": ("Mean weight", ".2f"),
                "largest_weight_share": ("Largest share", ".1%"),
                "supported": ("Supported", lambda supported: "yes" if supported else "no"),
            },
        ),
        "balance": _table(
            found["balance"].assign(
                covariate=found["balance"]["covariate"].map(results.covariate_label)
            ),
            {
                "covariate": ("Covariate", "s"),
                "comparison": ("Difference", "s"),
                "before": ("Before", ".3f"),
                "after": ("After", ".3f"),
                "p_value": ("p, after", p_text),
            },
        ),
        "assignment": _table(
            found["assignment"],
            {
                "check": ("Check", "s"),
                "observed": ("Observed", ".3f"),
                "expected": ("Expected", ".3f"),
                "p_value": ("p", p_text),
            },
        ),
        "parameters": _table(
            found["parameters"].replace(
                {"term": {"independent_draws": "independent clusters or matched sets"}}
            ),
            {
                "model": ("Model", "s"),
                "population": ("Fitted to", "s"),
                "term": ("Term", "s"),
                "estimate": ("Value", ",.6g"),
                "note": ("Note", "s"),
            },
        ),
        # Identifiers stay out of the page; diagnostics/influence.csv has them.
        "influence": _table(
            found["influence"],
            {
                "effect": ("Effect", "s"),
                "rank": ("Rank", "d"),
                "type": ("Type", "s"),
                "shift_in_errors": ("Shift, in standard errors", ".2f"),
                "variance_share": ("Share of variance", ".1%"),
            },
        ),
    }
    lost = (results.by_round or found)["attrition"]
    made["lost_by_round" if results.by_round else "attrition"] = _table(
        lost if lost["lost"].any() else lost[:0],
        ({"period": ("Round", "s")} if results.by_round else {})
        | {
            "by": ("By", "s"),
            "group": ("Group", "s"),
            "units": ("Units", ","),
            "lost": ("No outcome", ","),
            "share_lost": ("Share", ".1%"),
            "p_value": ("p", p_text),
        },
    )
    if results.by_round:
        counted = {"clusters": "Clusters", "units": "Units", "with_outcome": "With the outcome"}
        made["rounds"] = _table(
            found["rounds"],
            {"period": ("Round", "s"), "role": ("Role", "s")}
            | {k: (v, ",") for k, v in counted.items()},
        )
    if "which_peers" in found:
        made["which_peers"] = _table(
            found["which_peers"],
            {
                "covariate": ("Treated peers' covariate", "s"),
                "z": ("z", ".2f"),
                "p_value": ("p", p_text),
            },
        )
    if "ensemble" in found:
        made["ensemble"] = _table(
            found["ensemble"],
            {
                "model": ("Model", "s"),
                "population": ("Fitted to", "s"),
                "learner": ("Learner", "s"),
                "weight": ("Weight", ".3f"),
                "error_relative_to_mean": ("Error / mean's", ".3f"),
                "failures": ("Failures", "d"),
            },
        )
        spread = (
            found["splits"]
            .groupby("effect")
            .agg(
                splits=("estimate", "size"),
                low=("estimate", "min"),
                median=("median", "first"),
                high=("estimate", "max"),
                error=("std_error", "first"),
            )
        )
        headings = {
            "low": "Lowest",
            "median": "Median",
            "high": "Highest",
            "error": "Standard error",
        }
        made["splits"] = _table(
            spread.reset_index(),
            {"effect": ("Effect", "s"), "splits": ("Splits", "d")}
            | {
                name: (heading, partial(number, error=spread["error"].min()))
                for name, heading in headings.items()
            },
        )
    return made


def efficiency_sentence(results: ResultTables) -> str:
    parts = []
    for rival in rivals(results):
        gains = [
            gain
            for panel in results.main_panels
            for gain in relative_efficiency(results, panel, rival)["gain"]
        ]
        if gains:
            parts.append(f"{median(gains):.3g} times that of {results.lead} for {rival}")
    if not parts:
        return ""
    return f"Over the main effects, the median variance is {', and '.join(parts)}."
