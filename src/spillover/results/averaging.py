"""Whether an effect depends on what is averaged: people, clusters, or clusters by their weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spillover.base import thresholds
from spillover.base.errors import Notice, note
from spillover.diagnostics.focus import Focus
from spillover.estimators.estimand import Estimand
from spillover.estimators.models import Models
from spillover.estimators.overlap import Weighting
from spillover.inference.contrasts import EFFECTS
from spillover.inference.estimation import Estimation


class _Gap(NamedTuple):
    """Two estimates of one effect. `size` is their distance in standard errors of the first, and
    `z` in those of the distance itself."""

    size: float
    z: float
    words: str


def _gaps(
    lead: Estimation, other: Estimand, name: str, models: Models, weighting: Weighting
) -> Iterator[_Gap]:
    estimand, focus = weighting.estimand, Focus(weighting)
    shares = [each.unit_weights[None] / each.unit_weights[None].sum() for each in (estimand, other)]
    if np.allclose(shares[0], shares[1], rtol=1e-9, atol=0) and len(estimand.unit_weights) == 1:
        return
    main = {each: weighting.identified[each] for each in focus.effects.values()}
    rival = Estimation(other, main, models.inputs(name, estimand.exposures))
    names = estimand.family.words.names(estimand.labels)
    for effect, population in focus.effects.items():
        own, theirs, at = lead.results[population], rival.results[population], EFFECTS.index(effect)
        shown = [policy for policy in estimand.family.shown if own.std_error[at, policy] > 0]
        sizes = np.abs(theirs.estimate - own.estimate)[at, shown] / own.std_error[at, shown]
        if not shown or not np.nanmax([0, *sizes]) > thresholds.AVERAGES_DIFFER[0]:
            continue
        policy = shown[int(np.nanargmax(sizes))]
        first, second = (each.influence(population, effect, policy) for each in (lead, rival))
        spread = np.linalg.norm(
            np.bincount(estimand.sample.independent_sets, first - second)
        ) / len(first)
        words = (
            f"the {effect} effect ({estimand.family.words.heading.lower()} {names.iloc[policy]}) "
            f"is {theirs.estimate[at, policy]:.3g}, with a standard error of "
            f"{theirs.std_error[at, policy]:.2g}, and not {own.estimate[at, policy]:.3g}"
        )
        size = float(np.nanmax(sizes))
        yield _Gap(size, size * own.std_error[at, policy] / max(spread, 1e-300), words)


def averaging_notices(
    lead: Estimation, name: str, models: Models, weighting: Weighting
) -> Iterator[Notice]:
    """`lead` is the answer of the estimator `name`."""
    estimand, (least, z, clear) = weighting.estimand, thresholds.AVERAGES_DIFFER
    average, sample = estimand.settings.average, estimand.sample
    if average == "cluster" and sample.is_weighted and "cluster_weight" not in sample.units:
        gaps = _gaps(lead, estimand.averaged(average, True), name, models, weighting)
        if found := [gap for gap in gaps if gap.size > clear or (gap.size > least and gap.z > z)]:
            yield Notice(
                "weights_move_clusters",
                "With 'average: cluster', each cluster counts by its units' mean weight, which "
                "depends on how they were sampled. If the weights act only within clusters, and "
                f"each cluster counts equally, {max(found).words}. Give each cluster's own weight "
                "in data.cluster_weights, and data.weights then acts only within it. If clusters "
                "were sampled alike, derive a column of ones, as in sample.derive: {one: 1}.",
            )
    other = "person" if average == "cluster" else "cluster"
    gaps = _gaps(lead, estimand.averaged(other), name, models, weighting)
    if found := [gap for gap in gaps if gap.size > clear]:
        yield note(
            "other_average",
            f"It matters what is averaged. These results give each {average} equal weight. With "
            f"'estimand.average: {other}', {max(found).words}.",
        )
