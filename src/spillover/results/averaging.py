"""Whether an effect depends on what is averaged: people, clusters, or clusters by their weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spillover.base import thresholds
from spillover.base.errors import Notice, note
from spillover.estimators.estimand import Estimand
from spillover.inference.effects import weighted_means
from spillover.inference.estimation import differences_over_repeats
from spillover.results.outcome import OutcomeEffects


class _Gap(NamedTuple):
    """Two estimates of one effect. `size` is their distance in standard errors of the first, and
    `z` in those of the distance itself."""

    size: float
    z: float
    words: str


def _gaps(effects: OutcomeEffects, other: Estimand, least: float) -> Iterator[_Gap]:
    """Those whose size is over `least`."""
    estimand, focus = effects.estimand, effects.focus
    shares = [each.unit_weights[None] / each.unit_weights[None].sum() for each in (estimand, other)]
    if np.allclose(shares[0], shares[1], rtol=1e-9, atol=0) and len(estimand.unit_weights) == 1:
        return
    main = {
        p: own for p, own in weighted_means(focus.weighting).items() if p in focus.effects.values()
    }
    splits, words = effects.means(effects.lead, other, main), estimand.family.words
    rival = differences_over_repeats(splits, len(estimand.labels)) if main else {}
    for effect, population in focus.effects.items():
        own, theirs = effects.by_estimator[effects.lead][population], rival[population]
        shown = own.where(effect=effect, policy=tuple(estimand.family.shown)) & (own.std_error > 0)
        gaps = np.nan_to_num(np.abs(theirs.estimate - own.estimate))
        sizes = np.divide(gaps, own.std_error, out=np.zeros(len(own)), where=shown)
        if sizes[at := int(sizes.argmax())] > least:
            moved = own.influence(at) - theirs.influence(at)
            spread = np.linalg.norm(np.bincount(estimand.sample.independent_sets, moved)) / len(
                moved
            )
            policy = words.names(estimand.labels).iloc[own.labels["policy"][at]]
            said = (
                f"the {effect} effect ({words.heading.lower()} {policy}) is "
                f"{theirs.estimate[at]:.3g}, with a standard error of {theirs.std_error[at]:.2g}, "
                f"and not {own.estimate[at]:.3g}"
            )
            yield _Gap(sizes[at], gaps[at] / max(spread, 1e-300), said)


def averaging_notices(effects: OutcomeEffects) -> Iterator[Notice]:
    estimand, (least, z, clear) = effects.estimand, thresholds.AVERAGES_DIFFER
    average, sample = estimand.settings.average, estimand.sample
    if average == "cluster" and sample.is_weighted and "cluster_weight" not in sample.units:
        gaps = _gaps(effects, estimand.averaged(average, True), least)
        if found := [gap for gap in gaps if gap.size > clear or gap.z > z]:
            yield Notice(
                "weights_move_clusters",
                "With 'average: cluster', each cluster counts by its units' mean weight, which "
                "depends on how they were sampled. If the weights act only within clusters, and "
                f"each cluster counts equally, {max(found).words}. Give each cluster's own weight "
                "in data.cluster_weights, and data.weights then acts only within it. If clusters "
                "were sampled alike, derive a column of ones, as in sample.derive: {one: 1}.",
            )
    other = "person" if average == "cluster" else "cluster"
    if found := list(_gaps(effects, estimand.averaged(other), clear)):
        yield note(
            "other_average",
            f"It matters what is averaged. These results give each {average} equal weight. With "
            f"'estimand.average: {other}', {max(found).words}.",
        )
