"""An effect as a paper gives it: with both of its means, its counts, and its arms by name."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spillover.report.results import Panel, ResultTables, number
from spillover.study.designs import CONDITIONS

# Each effect's own mean, and the one that it is compared with.
_MEANS = {
    "direct": ("mean_treated", "mean_untreated"),
    "indirect": ("mean_untreated", "mean_untreated"),
    "indirect_treated": ("mean_treated", "mean_treated"),
    "total": ("mean_treated", "mean_untreated"),
    "overall": ("mean", "mean"),
}
_CODE = re.compile(r"[-\d.,]+|yes|no|true|false", re.IGNORECASE)


def arm_name(results: ResultTables, label: str) -> str:
    """A code gets its column's name, and an arm that treats some of each cluster its share."""
    study, patterns = results.study, results.tables["patterns"]
    assert study.arms is not None
    if study.rolls_out:
        return "having started" if label == CONDITIONS[1] else label
    name = f"'{label}'"
    if _CODE.fullmatch(label):
        control = (
            label == results.reference_name
            and not patterns["treated"][patterns["arm"] == label].any()
        )
        name = (
            "the control arm"
            if control
            else f"the arm with {results.label(study.arms.arm_column)} = {label}"
        )
    if results.whole_clusters:
        return name
    own = patterns[patterns["arm"] == label]
    share = (
        own["treated"]
        @ own["clusters"]
        / max(own.get("eligible", own["size"]) @ own["clusters"], 1)
    )
    return f"{name} ({share:.0%} treated)"


@dataclass(frozen=True, eq=False)
class Comparison:
    """One `row` of the lead estimator's differences, at the policy called `name`."""

    results: ResultTables
    panel: Panel
    name: str
    row: dict[str, Any]

    @cached_property
    def shown(self) -> dict[str, Any]:
        return self.results.shown(self.row)

    @property
    def against(self) -> str:
        return self.name if self.panel.effect == "direct" else self.results.reference_name

    def _mean(self, effect: str, name: str) -> float:
        rows = self.results.rows(Panel(effect, self.panel.population))
        found = rows["estimate"][self.results.words.names(rows) == name]
        return float(found.iloc[0]) if len(found) else np.nan

    @cached_property
    def means(self) -> tuple[str, str]:
        """Its own and the control's, as text. A complier effect has none."""
        if self.panel.effect not in _MEANS:
            return "", ""
        own, other = map(self._mean, _MEANS[self.panel.effect], (self.name, self.against))
        # A reference coverage need not be on the grid.
        other = own - self.row["estimate"] if np.isnan(other) else other
        factor, sign = (100, "%") if self.results.is_yes_or_no else (1, "")
        first, second = (
            number(factor * each, self.shown["std_error"]) + sign for each in (own, other)
        )
        return ("", "") if np.isnan(own) else (first, second)

    @cached_property
    def counts(self) -> dict[str, float]:
        """The columns of the table `counts`, over the arms that it compares."""
        study, table = self.results.study, self.results.tables["counts"]
        table = table[table["population"] == self.panel.population]
        if study.compares_arms and not study.rolls_out:
            table = table[table["arm"].isin([self.name, self.against])]
        elif self.results.by_round:
            table = table[table["arm"] == ""]
        return dict(table.drop(columns=["population", "arm"]).sum())

    def on_scale(self, scale: str) -> dict[str, Any] | None:
        table = self.results.tables["effects"]
        table = table[(table["scale"] == scale) & (table["estimator"] == self.results.lead)]
        table = table[
            (table["effect"] == self.panel.effect) & (table["population"] == self.panel.population)
        ]
        return next(
            iter(table[self.results.words.names(table) == self.name].to_dict("records")), None
        )


def comparisons(results: ResultTables, panel: Panel) -> list[Comparison]:
    """At each policy that a summary shows, but for the reference against itself."""
    return list(results.remembered(_comparisons, panel))


def _comparisons(results: ResultTables, panel: Panel) -> list[Comparison]:
    rows = results.rows(panel)
    rows, shown = (
        rows[~results.is_reference(rows)],
        set(results.words.names(results.tables["headline"])),
    )
    pairs = zip(results.words.names(rows), rows.to_dict("records"), strict=True)
    found = [Comparison(results, panel, name, row) for name, row in pairs if name in shown]
    # Without spillover, coverage changes nothing.
    return found if results.shows_spillover or results.study.compares_arms else found[:1]


def subgroup_panels(results: ResultTables) -> list[Panel]:
    effects = dict.fromkeys(panel.effect for panel in results.main_panels)
    return [Panel(effect, name) for name in results.study.estimand.subgroups for effect in effects]
