"""A study's result tables, and the words and numbers in which they are shown."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from spillover.base.errors import Notice
from spillover.base.names import ELIGIBILITY, percent
from spillover.policies.catalogue import FAMILIES
from spillover.policies.words import Words
from spillover.study.settings import Study

EFFECT_NAMES = {
    "direct": "Direct effect",
    "indirect": "Spillover on the untreated",
    "indirect_treated": "Spillover on the treated",
    "total": "Total effect",
    "overall": "Overall effect",
    "mean_treated": "Mean if treated",
    "mean_untreated": "Mean if untreated",
    "mean": "Mean of everyone",
}


class Panel(NamedTuple):
    """One effect in one population: a panel of a figure, or a column of a table."""

    effect: str
    population: str

    @property
    def title(self) -> str:
        if self == ("indirect", "ineligible"):
            return "Spillover on the ineligible"
        return EFFECT_NAMES[self.effect] + f" ({self.population})" * (self.population != "all")


@dataclass(frozen=True, eq=False)
class Results:
    study: Study
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]

    @cached_property
    def lead(self) -> str:
        return str(self.tables["spillover_test"]["estimator"].iloc[0])

    @property
    def words(self) -> Words:
        return FAMILIES[self.study.policy.family].words

    def rows(self, panel: Panel, estimator: str | None = None) -> pd.DataFrame:
        """A panel's rows at every policy."""
        effects = self.tables["effects"]
        chosen = (effects["effect"] == panel.effect) & (effects["population"] == panel.population)
        return effects[chosen & (effects["estimator"] == (estimator or self.lead))]

    def is_reference(self, rows: pd.DataFrame) -> pd.Series:
        """Marks the rows that compare the reference with itself."""
        compared = rows["effect"].isin(["indirect", "indirect_treated", "overall"])
        same = self.words.names(rows) == self.reference_name
        return compared & same & (rows["estimate"] == 0) & (rows["std_error"] == 0)

    def panels(self, *effects: str) -> list[Panel]:
        """Those of `effects` that are identified, each in the populations that it is about."""
        populations = ("all",) if self.study.sample.eligible is None else ELIGIBILITY
        panels = [
            Panel(effect, population)
            for effect in effects
            for population in (("all",) if effect in ("overall", "mean") else populations)
        ]
        return [panel for panel in panels if not self.is_reference(self.rows(panel)).all()]

    @cached_property
    def main_panels(self) -> list[Panel]:
        """Direct and spillover effects or, for want of them, the total and overall ones."""
        panels = self.panels("direct") or self.panels("total")
        panels += self.panels("indirect")
        return panels if len(panels) > 1 else panels + self.panels("overall")

    @cached_property
    def reference(self) -> dict[str, float]:
        """The columns that curves run along, each with the reference's value."""
        return self.words.reference(self.tables["effects"])

    @property
    def axes(self) -> list[str]:
        return list(self.reference)

    @cached_property
    def reference_name(self) -> str:
        return self.words.reference_name(self.tables["effects"])

    @cached_property
    def focus_name(self) -> str:
        headline = self.tables["headline"]
        names = self.words.names(headline[headline["focus"]])
        return str(names.iloc[0]) if len(names) else ""

    @property
    def outcome(self) -> str:
        return self.study.report.outcome or self.study.data.outcome

    @property
    def axis_label(self) -> str:
        units = self.study.report.units
        return f"{self.outcome} ({units})" if units else self.outcome

    @property
    def level(self) -> str:
        return percent(self.study.inference.level)

    @cached_property
    def _decimals(self) -> int:
        """Enough for a typical standard error to show two or three digits."""
        errors = self.tables["headline"]["std_error"]
        typical = errors[errors > 0].median()
        return max(0, 1 - math.floor(math.log10(typical / 3))) if typical > 0 else 3

    def number(self, value: float) -> str:
        if self._decimals > 8 or abs(value) >= 1e12:
            return f"{value:.3e}"
        return f"{round(value, self._decimals) + 0.0:.{self._decimals}f}"

    def interval(self, row: Any, kind: str = "conf") -> str:
        return f"{self.number(row[f'{kind}_low'])} to {self.number(row[f'{kind}_high'])}"


def p_text(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
