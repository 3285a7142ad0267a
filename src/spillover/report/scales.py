"""How each scale is shown. One that is not listed here is shown as a difference is."""

from typing import NamedTuple

from spillover.base.arrays import Floats
from spillover.report.results import ResultTables


class ScaleWords(NamedTuple):
    """A `relative` scale shows a ratio or, as a `reduction`, the percentage that it takes off."""

    name: str
    relative: bool = False
    reduction: bool = False

    def title(self, results: ResultTables) -> str:
        of_rates = results.study.data.person_time and self.name in ("difference", "ratio")
        return (f"rate {self.name}" if of_rates else self.name).replace("_", " ").capitalize()

    def turned(self, values: Floats) -> Floats:
        """From the values shown to ratios, or back."""
        return 1 - values if self.reduction else values


_RELATIVE = (
    ScaleWords("ratio", True),
    ScaleWords("odds_ratio", True),
    ScaleWords("effectiveness", True, reduction=True),
)


def scale_words(name: str) -> ScaleWords:
    return next((each for each in _RELATIVE if each.name == name), ScaleWords(name))


def scales_of(results: ResultTables) -> list[ScaleWords]:
    return list(map(scale_words, dict.fromkeys(["difference", *results.study.estimand.scales])))
