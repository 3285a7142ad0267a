"""A study's result tables, and the words and numbers in which they are shown."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from spillover.base.errors import Notice
from spillover.base.policy_names import (
    alpha_columns,
    coverage_name,
    percent,
    policy_names,
    reference_columns,
)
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


@dataclass(frozen=True, eq=False)
class Results:
    study: Study
    tables: dict[str, pd.DataFrame]
    notices: list[Notice]

    @cached_property
    def lead(self) -> str:
        return str(self.tables["spillover_test"]["estimator"].iloc[0])

    def rows(self, effect: str, estimator: str | None = None) -> pd.DataFrame:
        """One effect in the whole population, at every policy."""
        effects = self.tables["effects"]
        chosen = (effects["effect"] == effect) & (effects["estimator"] == (estimator or self.lead))
        return effects[chosen & (effects["population"] == "all")]

    @cached_property
    def alphas(self) -> list[str]:
        return alpha_columns(self.tables["effects"])

    @cached_property
    def reference(self) -> dict[str, float]:
        """The reference rate, by the name of its group's alpha column."""
        overlap = self.tables["overlap"]
        return dict(zip(self.alphas, overlap[reference_columns(overlap)].iloc[0], strict=True))

    @property
    def reference_name(self) -> str:
        return coverage_name(self.reference)

    @cached_property
    def focus_name(self) -> str:
        headline = self.tables["headline"]
        names = policy_names(headline[headline["focus"]])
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
