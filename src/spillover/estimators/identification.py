"""Which effects the design and the data identify: judged once for each population, for all."""

from collections.abc import Sequence

import numpy as np

from spillover.base import thresholds
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError, Notice, listing, plural
from spillover.distributions.cluster_draws import ClusterDraws
from spillover.distributions.count_term import CountTerm
from spillover.distributions.lottery import Lottery
from spillover.estimators.estimand import Estimand, Population
from spillover.estimators.means import three_means
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.nuisance.fitted import EVERY, Fitted, ModelFit
from spillover.policies.interface import TREATED
from spillover.policies.tilt import TiltWeights
from spillover.policies.weights import Weights

# From the least fundamental to the most; an effect is given the worse reason of its two means.
REASONS = ("", "too few clusters", "never seen", "ruled out by the design", "ineligible")
FEW, UNSEEN, RULED_OUT, INELIGIBLE = range(1, 5)
_CAUSES = ("several_rounds", "own_lotteries", "implausible_design", "looks_like_arms")


class _NothingIdentified(InputError):
    def __init__(self, why: str, remedy: str) -> None:
        super().__init__(f"{why} {remedy}")
        self.why = why


def full_support(estimand: Estimand, support: Bools | None) -> Bools:
    return np.ones((len(estimand.sample), 2, 3), dtype=bool) if support is None else support


def require_identified(estimand: Estimand, design: ModelFit, said: Sequence[Notice] = ()) -> None:
    """As `identify`. What the design or the sample has `said` may be better advice than its own."""
    try:
        identify(estimand, design.support, design.fitted)
    except _NothingIdentified as error:
        causes = [n.message for code in _CAUSES for n in (*said, *design.notices) if n.code == code]
        if not causes:
            raise
        raise InputError(f"{error.why} {causes[0]}") from None


def identify(
    estimand: Estimand, support: Bools | None, propensity: Fitted | None
) -> dict[Population, Ints]:
    """(3 means, 1 + policies) Each one's place in REASONS, so 0 if it is identified.

    This is what can be told before anything is fitted. It refuses a study that identifies nothing.
    `propensity` is None while the design has yet to be learned.
    """
    if estimand.covers_across_clusters:
        assert propensity is not None
        return _within_design(estimand, support, propensity)
    support, found = full_support(estimand, support), {}
    waiting = propensity is None and estimand.weights[0].follows_design
    weights = estimand.weights_given(propensity) if propensity else estimand.weights
    unseen = None if waiting else estimand.exposures.never_seen()
    for population in estimand.populations:
        members = estimand.members(population)
        means = RULED_OUT * ~estimand.family.identified(support, members)
        if not estimand.sample.eligible[members].all():
            means[TREATED] = INELIGIBLE
        found[population] = means
        if propensity and isinstance(propensity.distribution, CountTerm):
            # It has fitted limits of its own, and independent draws are no yardstick for it.
            beyond = sum(
                w.beyond_limits(1.0 * members) for w in weights if isinstance(w, TiltWeights)
            )
            lacking = np.asarray(beyond) > 1e-9 * members.sum()
            found[population] = np.maximum(means, UNSEEN * lacking)
        elif unseen is not None:
            probability = _chance_of(unseen, estimand, population, weights)
            lacking = probability > thresholds.UNSEEN_CHANCE
            found[population] = np.maximum(means, UNSEEN * lacking)
    require_something(estimand, found, support)
    return found


def _within_design(
    estimand: Estimand, support: Bools | None, propensity: Fitted
) -> dict[Population, Ints]:
    """Among many peers, some count is nearly always impossible; it matters only if it is likely."""
    exposures, distribution = estimand.exposures, propensity.distribution
    assert isinstance(exposures, TreatmentVector) and distribution is not None
    shares = [estimand.unit_weights[p.subgroup] * estimand.members(p) for p in estimand.populations]
    beyond = np.zeros((len(shares), 3, 1 + len(estimand.labels)))
    limited = isinstance(distribution, ClusterDraws) or (
        isinstance(distribution, Lottery) and (support is None or not support[..., EVERY].all())
    )
    for weights in estimand.weights if limited else ():
        for group in weights.cell.unit_groups:
            never = exposures.count_propensities(distribution.tables, group.units) <= 0
            mass = np.array([each[group.units] for each in shares]) @ never.reshape(len(never), -1)
            for policy in range(beyond.shape[2]):
                beyond[..., policy] += mass @ weights.chances(group, policy)[:, 0].T
    found = {}
    for population, own, share in zip(estimand.populations, beyond, shares, strict=True):
        found[population] = RULED_OUT * (own > thresholds.BEYOND_DESIGN * share.sum())
        if not estimand.sample.eligible[share > 0].all():
            found[population][TREATED] = INELIGIBLE
    return found


def _chance_of(
    marked: Floats, estimand: Estimand, population: Population, weights: list[Weights]
) -> Floats:
    """(3 means, 1 + policies) The chance that each policy gives to the `marked` exposures."""
    unit_weights = estimand.unit_weights[population.subgroup] * estimand.members(population)
    sums = [w.loadings @ w.modelled(marked, unit_weights).sum(axis=0) for w in weights]
    return three_means(np.sum(sums, axis=0)) / unit_weights.sum()


def require_something(
    estimand: Estimand, identified: dict[Population, Ints], support: Bools | None
) -> None:
    # Effects for each treated peer need no policy.
    if estimand.sample.crosses or any((each[:, 1:] == 0).any() for each in identified.values()):
        return
    reasons = {int(reason) for each in identified.values() for reason in np.unique(each) if reason}
    why = "; ".join(explain(reason, estimand, support) for reason in sorted(reasons, reverse=True))
    raise _NothingIdentified(
        f"design: positivity fails, and no effect that the study asks for is identified: they "
        f"{why}.",
        _advice_for_links(estimand, support) or advice(reasons, estimand, support),
    )


def _advice_for_links(estimand: Estimand, support: Bools | None) -> str:
    """Only a refusal may name clusters: a warning would put them in the report."""
    sample = estimand.sample
    if sample.links is None or not len(lacking := _constrained(estimand, support)):
        return ""
    names = sample.cluster_ids(lacking)
    shown = [name if name.isdigit() and name[0] != "0" else repr(name) for name in names]
    return (
        "There, some units name more peers than their lottery has winners or losers, or nobody was "
        "drawn. Leave those clusters out with sample.keep, by the column in data.cluster: not in "
        f"[{listing(shown, 50)}]."
    )


def _constrained(estimand: Estimand, support: Bools | None) -> Ints:
    """The clusters to which the design cannot give every pattern of treatment."""
    lacking = ~full_support(estimand, support)[..., EVERY].all(axis=1)
    return np.unique(estimand.sample.cluster[lacking & estimand.sample.eligible])


def explain(reason: int, estimand: Estimand, support: Bools | None) -> str:
    """What follows 'these effects'."""
    if reason != RULED_OUT:
        return {
            INELIGIBLE: "need a treated mean for units that are ineligible",
            UNSEEN: "need a number treated that no cluster had, where chance would give many",
            FEW: "rest on one cluster or none",
        }[reason]
    if estimand.family.assigned:
        absent = ~full_support(estimand, support).any(axis=1).all(axis=0)
        if absent.any():
            return "need an arm that some strata lack, or units that an arm has none of"
        return "need treated or untreated units in an arm that has none"
    clusters = plural(len(_constrained(estimand, support)), "cluster")
    return f"need treatment patterns that the design never gives {clusters}"


def advice(reasons: set[int], estimand: Estimand, support: Bools | None) -> str:
    said = []
    if INELIGIBLE in reasons:
        said.append("Direct effects are those of the population 'eligible'.")
    if RULED_OUT in reasons:
        said.append(estimand.family.advice(full_support(estimand, support)))
    if UNSEEN in reasons and estimand.weights[0].follows_design:
        said.append(estimand.family.advice(full_support(estimand, support)))
    elif UNSEEN in reasons:
        said.append(
            "If the number treated was fixed or capped, use 'design: {kind: arms}', or ask only "
            "about alpha = 0 or 1."
        )
    if FEW in reasons:
        said.append("Ask about larger populations, or policies nearer to what was assigned.")
    return " ".join(said)
