"""The changes that releases made to results on purpose, which `verify` explains.

A manifest records the `revision` that wrote it. Those from before there was one count as 0.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from spillover.base.errors import Notice
from spillover.report.catalogue import table_path
from spillover.study.settings import Study


class Revision(NamedTuple):
    """`applies` gets the study, and a new run's codes of warnings and table of parameters.

    `columns` and `estimators` limit what it can change in a table of estimates.
    """

    number: int
    reason: str
    applies: Callable[[Study, str], bool]
    columns: tuple[str, ...] | None = None
    estimators: tuple[str, ...] | None = None


def _said(words: str) -> Callable[[Study, str], bool]:
    return lambda _, said: words in said


_INFERENCE = (
    *("std_error", "conf_low", "conf_high", "band_low", "band_high"),
    *("p_value", "p_value_adjusted", "df"),
)
REVISIONS = (
    Revision(
        1,
        "strata that lack an arm now leave the analysis, so that every arm can be compared.",
        _said("incomplete_strata"),
    ),
    Revision(
        1,
        "where whole clusters were treated, a blank treatment no longer drops its cluster.",
        _said("filled_treatments"),
    ),
    Revision(
        1,
        "1.1 and 1.10 are now two arms or strata, and 0.3 and 0.30000001 are one value.",
        _said("merged_spellings"),
    ),
    Revision(
        1,
        "with few losses, the model of attrition is now penalised, and keeps its products.",
        lambda study, said: study.sample.attrition == "model" and "penalised" in said,
    ),
    Revision(
        1,
        "where places are rationed, odds and floor policies now allow for that.",
        _said("count term"),
    ),
    Revision(1, "a cell that names several peers is now split.", _said("split_links")),
    Revision(
        1,
        "an edge list now shares the data's missing codes, so the ledger counts fewer links.",
        lambda study, _: study.has_edge_list and bool(study.data.missing_values),
        columns=(),
    ),
    Revision(
        2,
        "a trial's errors now take credit for its blocks, and its degrees of freedom allow for the "
        "intracluster correlation.",
        lambda study, _: study.arms is not None,
        columns=_INFERENCE,
    ),
    Revision(
        2,
        "in a trial, crossfit now contains the regression on strata and covariates.",
        lambda study, _: study.arms is not None and "crossfit" in study.estimators,
        estimators=("crossfit",),
    ),
)
LATEST = max(each.number for each in REVISIONS)


def revisions_since(
    stored: Mapping[str, Any], notices: Iterable[Notice], folder: Path, study: Study
) -> list[Revision]:
    """Those that can make the new results in `folder`, which drew `notices`, differ from a `stored`
    manifest's."""
    said = " ".join(each.code for each in notices)
    said += (folder / table_path("parameters")).read_text(encoding="utf-8")
    later = (each for each in REVISIONS if each.number > stored.get("revision", 0))
    return [each for each in later if each.applies(study, said)]
