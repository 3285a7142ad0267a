"""Who has no outcome, and whether that depends on anything that would bias the effects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import Notice, listing, plural
from spillover.base.names import ANALYSED
from spillover.data.checks.values import (
    about_backwards_labels,
    about_outcome,
    about_person_time,
    about_source_codes,
)
from spillover.data.checks.weights import about_weights
from spillover.data.checks.zeros import about_zeros
from spillover.data.sample.outcome import blank_take_up, is_lost
from spillover.data.table.records import Records
from spillover.study.designs import ArmsDesign

_COLUMNS = ["by", "group", "units", "lost", "share_lost", "p_value"]
_SHARES = ("none", "up to half", "over half", "all")
_OWN, _PEERS = "own treatment", "share of peers treated"
_MODEL_IT = (
    "With covariates that predict the outcome, 'sample.attrition: model' corrects for the loss "
    "that they explain."
)
_NOTHING_TO_MODEL = (
    "'sample.attrition: model' cannot correct that here, since the study lists no covariate that "
    "predicts the outcome. Add some to data.unit_covariates, such as the outcome at baseline."
)


class FollowUp(NamedTuple):
    table: pd.DataFrame
    notices: list[Notice]


def with_exposure(
    units: pd.DataFrame, records: Records, arms: ArmsDesign | None, pairs: pd.DataFrame | None
) -> pd.DataFrame:
    """`units` with their `arm`, or the `share` of their peers treated. `pairs` holds any links."""
    if arms:
        levels = records.column(arms.arm_column, "design.column")[units.index].as_levels(
            outlined=True
        )
        return units.assign(arm=levels.groupby(units["cluster"]).transform("first"))
    treated = units["treatment"].where(units.get("eligible", pd.Series(True, units.index)))
    if pairs is not None:
        named = pd.Series(treated.reindex(pairs["to"]).to_numpy(), pairs["from"].to_numpy())
        return units.assign(share=named.groupby(level=0).mean())
    cluster, own, counts = units["cluster"].to_numpy(), treated.fillna(0), treated.notna()
    peers = np.bincount(cluster, counts)[cluster] - counts
    return units.assign(share=(np.bincount(cluster, own)[cluster] - own) / peers.where(peers > 0))


def follow_up(units: pd.DataFrame, records: Records, analysed: pd.Index) -> FollowUp:
    """`units` is what `with_exposure` returned, and `analysed` has the final sample's rows."""
    data = records.data
    said: list[Notice] = []
    if "weight" in units:
        said += about_weights(units, records)
        units = units[units["weight"] > 0]
    if data.take_up:
        return FollowUp(pd.DataFrame(columns=_COLUMNS), list(_about_take_up(units, records)))
    if data.person_time:
        said = list(about_person_time(units["outcome"].dropna().index, data.person_time, records))
        return FollowUp(pd.DataFrame(columns=_COLUMNS), said)
    said += about_outcome(units["outcome"], data.first_outcome, records)
    said += about_zeros(units["outcome"], data.first_outcome, records)
    lost, cluster = is_lost(units).to_numpy(float), units["cluster"].to_numpy()
    rows = [
        ("everyone", group, len(part), int(part.sum()), part.mean(), np.nan)
        for group, part in (("all", lost), (ANALYSED, lost[units.index.isin(analysed)]))
    ]
    tests = {}
    for by, labels, p_value in _groupings(units, lost, cluster) if lost.any() else ():
        tests[by] = p_value
        for label, part in pd.Series(lost).groupby(labels, observed=True):
            rows.append((by, label, len(part), int(part.sum()), part.mean(), p_value))
    causes = [by for by, p in tests.items() if p * len(tests) < thresholds.ATTRITION]
    if predictors := lost.any() and _predictive_causes(units, lost, cluster):
        causes.append(f"covariates that predict the outcome ({listing(predictors)})")
    if records.sampling.attrition == "ignore":
        said += _warnings(lost.mean(), causes, _MODEL_IT)
    elif lost.any() and _prediction(units, lost) is None:
        said += _warnings(lost.mean(), causes, _NOTHING_TO_MODEL)
    return FollowUp(pd.DataFrame(rows, columns=_COLUMNS), said)


def _warnings(share: float, causes: list[str], remedy: str) -> Iterator[Notice]:
    if causes:
        yield Notice(
            "attrition",
            f"{share:.1%} of units have no outcome, and that depends on {', and on '.join(causes)}"
            f". The effects describe the units that have one, and may be biased. {remedy} "
            "'sensitivity.attrition: true' gives Lee's bounds, which need no covariate.",
        )
    elif share > thresholds.MISSING_OUTCOMES[0]:
        yield Notice(
            "missing_outcomes",
            f"{share:.0%} of units have no outcome. The effects describe the units that have one, "
            f"and are biased if treatment changed who was measured. {remedy}",
            is_note=share <= thresholds.MISSING_OUTCOMES[1],
        )


def _about_take_up(units: pd.DataFrame, records: Records) -> Iterator[Notice]:
    name = str(records.data.take_up)
    yield from about_backwards_labels(
        records.column(name, "data.take_up")[units.index], "The take-up", records
    )
    for origin in records.sources(name):
        yield from about_source_codes(records, origin, "data.take_up", units.index)
    measured = ~records.column(records.data.first_outcome, "data.outcome")[units.index].missing
    if unknown := int((is_lost(units) & measured).sum()):
        yield Notice(
            "missing_take_up",
            f"'{name}' is unknown for {plural(unknown, 'unit')} with an outcome. "
            "The effects on take-up, and the complier effects, assume that these took up the "
            f"treatment as the others did. {blank_take_up(name)}",
        )


def _groupings(
    units: pd.DataFrame, lost: Floats, cluster: Ints
) -> Iterator[tuple[str, pd.Categorical, float]]:
    own = units["treatment"].to_numpy(float)
    codes = np.nan_to_num(own, nan=-1).astype(int)
    yield (
        _OWN,
        pd.Categorical.from_codes(codes, ["untreated", "treated"]),
        _test(lost, own, cluster),
    )
    if "arm" in units:
        arms = pd.Categorical(units["arm"])
        yield "arm", arms, _test_arms(lost, arms, cluster)
    else:
        share = units["share"].to_numpy(float)
        codes = np.where(np.isnan(share), -1, 1 * (share > 0) + (share > 0.5) + (share == 1))
        yield _PEERS, pd.Categorical.from_codes(codes, _SHARES), _test(lost, share, cluster)


def _test_arms(lost: Floats, arms: pd.Categorical, cluster: Ints) -> float:
    each = [
        _test(lost, np.where(arms.isna(), np.nan, arms == arm), cluster) for arm in arms.categories
    ]
    return min(1.0, min(each, default=1.0) * (len(each) if len(each) > 2 else 1))


def loss_by_arm(lost: Floats, arm: pd.Series, cluster: Ints) -> tuple[pd.DataFrame, float]:
    """Rows of the table of attrition, and their p-value."""
    arms = pd.Categorical(arm)
    p_value = _test_arms(lost, arms, cluster)
    groups = [("all", pd.Series(lost)), *pd.Series(lost).groupby(arms, observed=True)]
    rows = [("", label, len(part), int(part.sum()), part.mean(), p_value) for label, part in groups]
    return pd.DataFrame(rows, columns=_COLUMNS), p_value


def _test(lost: Floats, values: Floats, cluster: Ints) -> float:
    """The score test of no correlation, over clusters."""
    known = ~np.isnan(values)
    if not known.any():
        return 1.0
    lost, values = lost[known] - lost[known].mean(), values[known] - values[known].mean()
    scores = np.bincount(cluster[known], lost * values)
    # Where few are lost, the scores' own spread can be near zero by luck.
    variance = max(scores @ scores, lost.var() * (values @ values))
    return float(2 * ndtr(-abs(scores.sum()) / np.sqrt(variance))) if variance > 1e-20 else 1.0


def _prediction(units: pd.DataFrame, lost: Floats) -> dict[str, Floats] | None:
    """Each covariate's part in a linear prediction of the outcome; None if they predict nothing."""
    covariates = units.filter(regex="^(unit|cluster|extra):")
    if covariates.shape[1] == 0:
        return None
    blocks = {str(name).partition(":")[2]: _standard(values) for name, values in covariates.items()}
    own, seen = units["treatment"].fillna(0).to_numpy(float), lost == 0
    matrix = np.column_stack([np.ones(len(lost)), own, *blocks.values()])
    outcome = units["outcome"].to_numpy(float)[seen]
    slopes, _, rank, _ = np.linalg.lstsq(matrix[seen], outcome, rcond=1e-10)
    predicted, df = matrix[:, 2:] @ slopes[2:], seen.sum() - rank
    noise = np.var(outcome - matrix[seen] @ slopes)
    if df < 1 or rank < 3 or predicted[seen].var() <= 0.01 * noise or not outcome.var():
        return None
    if fdtrc(rank - 2, df, predicted[seen].var() / (rank - 2) / (noise / df + 1e-300)) > 0.01:
        return None
    parts = np.split(slopes[2:], np.cumsum([block.shape[1] for block in blocks.values()])[:-1])
    return {name: blocks[name] @ part for name, part in zip(blocks, parts, strict=True)}


def _predictive_causes(units: pd.DataFrame, lost: Floats, cluster: Ints) -> list[str]:
    """If loss follows the outcome that covariates predict, overall or by treatment: which ones."""
    if (parts := _prediction(units, lost)) is None:
        return []
    own = units["treatment"].fillna(0).to_numpy(float)

    def p_value(values: Floats) -> float:
        return min(_test(lost, each, cluster) for each in (values, values * (own - own.mean())))

    if 2 * p_value(np.sum(list(parts.values()), axis=0)) >= thresholds.ATTRITION:
        return []
    each = {name: p_value(part) for name, part in parts.items()}
    return [name for name, p in each.items() if p <= max(0.01, min(each.values()))]


def _standard(values: pd.Series) -> Floats:
    """(units, columns) Centred and scaled, with gaps at the mean."""
    table = values.to_numpy()[:, None] if values.dtype.kind == "f" else pd.get_dummies(values)
    table = np.asarray(table, dtype=float)
    centred = np.nan_to_num(table - np.nanmean(table, axis=0)) if values.notna().any() else table
    return np.nan_to_num(centred) / np.maximum(np.nan_to_num(centred).std(axis=0), 1e-300)
