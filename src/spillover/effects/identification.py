"""Which effects the design and the data identify: judged once for each population, for all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError, counted
from spillover.effects.contrasts import contrast, three_means
from spillover.effects.question import Population, Question
from spillover.laws.count_term import CountTerm
from spillover.policies.interface import TREATED
from spillover.policies.tilt import TiltWeights
from spillover.policies.weights import Weights
from spillover.seams.fitted import EVERY, Fitted

# From the least fundamental to the most; an effect is given the worse reason of its two means.
REASONS = ("", "too few clusters", "never seen", "ruled out by the design", "ineligible")
FEW, UNSEEN, RULED_OUT, INELIGIBLE = range(1, 5)


@dataclass(frozen=True, eq=False)
class Identified:
    """`means` (3 means, 1 + policies) is each one's place in REASONS, so 0 if it is identified."""

    means: Ints

    @cached_property
    def reasons(self) -> Ints:
        """(EFFECTS, policies)"""
        return contrast(self.means, np.maximum)

    @property
    def effects(self) -> Bools:
        return self.reasons == 0

    @property
    def by_design(self) -> Bools:
        return self.reasons < RULED_OUT

    def without(self, lacking: Bools, reason: int) -> "Identified":
        return replace(self, means=np.maximum(self.means, reason * lacking))


def everything_possible(question: Question, possible: Bools | None) -> Bools:
    return np.ones((len(question.sample), 2, 3), dtype=bool) if possible is None else possible


def identify(
    question: Question, possible: Bools | None, propensity: Fitted | None
) -> dict[Population, Identified]:
    """What can be told before anything is fitted. Refuses a study that identifies nothing.

    `propensity` is None while the design has yet to be learned.
    """
    possible, found = everything_possible(question, possible), {}
    waiting = propensity is None and question.weights[0].follows_design
    weights = question.weights_given(propensity) if propensity else question.weights
    unseen = None if waiting else question.exposures.never_seen()
    for population in question.populations:
        members = question.members(population)
        means = RULED_OUT * ~question.family.identified(possible, members)
        if not question.sample.eligible[members].all():
            means[TREATED] = INELIGIBLE
        found[population] = Identified(means)
        if propensity and isinstance(propensity.law, CountTerm):
            # It has fitted limits of its own, and independent draws are no yardstick for it.
            beyond = sum(
                w.beyond_limits(1.0 * members) for w in weights if isinstance(w, TiltWeights)
            )
            lacking = np.asarray(beyond) > 1e-9 * members.sum()
            found[population] = found[population].without(lacking, UNSEEN)
        elif unseen is not None:
            chance = _chance_of(unseen, question, population, weights)
            lacking = chance > thresholds.UNSEEN_CHANCE
            found[population] = found[population].without(lacking, UNSEEN)
    require_something(question, found, possible)
    return found


def _chance_of(
    marked: Floats, question: Question, population: Population, weights: list[Weights]
) -> Floats:
    """(3 means, 1 + policies) The chance that each policy gives to the `marked` exposures."""
    unit_weights = question.unit_weights[population.subgroup] * question.members(population)
    sums = [w.loadings @ w.modelled(marked, unit_weights).sum(axis=0) for w in weights]
    return three_means(np.sum(sums, axis=0)) / unit_weights.sum()


def require_something(
    question: Question, identified: dict[Population, Identified], possible: Bools | None
) -> None:
    if any(each.effects.any() for each in identified.values()):
        return
    reasons = {int(reason) for each in identified.values() for reason in np.unique(each.reasons)}
    why = "; ".join(explain(reason, question, possible) for reason in sorted(reasons, reverse=True))
    raise InputError(
        f"design: positivity fails, and no effect that the study asks for is identified: they "
        f"{why}. {advice(reasons, question, possible)}"
    )


def explain(reason: int, question: Question, possible: Bools | None) -> str:
    """What follows 'these effects'."""
    if reason != RULED_OUT:
        return {
            INELIGIBLE: "need a treated mean for units that are ineligible",
            UNSEEN: "need a number treated that no cluster had, where chance would give many",
            FEW: "rest on one cluster or none",
        }[reason]
    if question.family.assigned:
        return "need treated or untreated units in an arm that has none"
    sample = question.sample
    lacking = ~everything_possible(question, possible)[..., EVERY].all(axis=1) & sample.eligible
    names = sample.cluster_ids(np.unique(sample.cluster[lacking]))
    return f"need treatment patterns that the design never gives {counted(len(names), 'cluster')}"


def advice(reasons: set[int], question: Question, possible: Bools | None) -> str:
    said = []
    if INELIGIBLE in reasons:
        said.append("Direct effects are those of the population 'eligible'.")
    if RULED_OUT in reasons:
        said.append(question.family.advice(everything_possible(question, possible)))
    if UNSEEN in reasons and question.weights[0].follows_design:
        said.append(question.family.advice(everything_possible(question, possible)))
    elif UNSEEN in reasons:
        said.append(
            "If the number treated was fixed or capped, use 'design: {kind: arms}', or ask only "
            "about alpha = 0 or 1."
        )
    if FEW in reasons:
        said.append("Ask about larger populations, or policies nearer to what was assigned.")
    return " ".join(said)
