"""Tests that draw units again; or clusters, where spillover is looked for between them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from spillover.base.arrays import Bools, Floats, Ints
from spillover.data.sample.units import Sample
from spillover.distributions import lottery
from spillover.distributions.cluster_draws import ClusterDraws
from spillover.distributions.interface import AssignmentDistribution
from spillover.distributions.saturations import Saturations
from spillover.inference.randomisation.draws import Coins, Lottery, Tested


def _marks(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape)


class Entrants:
    """What the design's last draw was among. `of_unit` (units,) is -1 where a unit has none."""

    def __init__(self, sample: Sample, distribution: AssignmentDistribution) -> None:
        self.sample, self._distribution = sample, distribution
        self._units = np.flatnonzero(sample.eligible)
        self.of_unit = np.where(sample.eligible, np.cumsum(sample.eligible) - 1, -1)
        self.cluster, self.treated = sample.cluster[self._units], sample.treatment[self._units]
        if (arms := sample.assigned_arms) and sample.treats_whole_clusters:
            self.of_unit, self.cluster = sample.cluster, np.arange(sample.clusters)
            self.treated = arms.rates[arms.of_cluster].astype(np.int64)

    @property
    def _saturations(self) -> tuple[Floats, Floats] | None:
        own = self._distribution
        if isinstance(own, ClusterDraws) and not own.fixed_arms:
            return own.rates[0], own.places[0]
        return (np.array(own.rates), np.array(own.shares)) if isinstance(own, Saturations) else None

    def draws(self, fixed: Bools) -> Lottery | Coins:
        """Given the treatments of the `fixed` entrants. A lottery's other entrants come last."""
        own, treated = self._distribution, self.treated
        if arms := self.sample.assigned_arms:
            # With saturations, each cluster keeps its number treated.
            return Lottery(
                arms.stratum if self.sample.treats_whole_clusters else self.cluster, treated, fixed
            )
        if isinstance(own, lottery.Lottery):
            _, firsts, pool = np.unique(own.stratum[self._units], True, True)
            won = own.winners[self._units[firsts]] - np.bincount(pool, treated).astype(np.int64)
            lost = own.entrants[self._units[firsts]] - np.bincount(pool) - won
            others = np.repeat(np.tile(np.arange(len(firsts)), 2), np.r_[won, lost])
            results = np.repeat([1, 0], [won.sum(), lost.sum()])
            return Lottery(np.r_[pool, others], np.r_[treated, results], np.r_[fixed, others < 0])
        if (mixed := self._saturations) is not None:
            rates, shares = (each[mixed[1] > 0] for each in mixed)
            return Coins(self.cluster, np.tile(rates, (len(treated), 1)), shares, treated, fixed)
        return Coins(
            self.cluster, own.own_chances(self._units)[:, None], np.ones(1), treated, fixed
        )

    def focal(self, generator: np.random.Generator) -> Bools:
        """(entrants,) Chosen without looking at any treatment or outcome."""
        luck, sample = pd.Series(generator.random(len(self.treated))), self.sample
        if sample.links is not None:
            return (luck.rank() <= len(luck) / 2).to_numpy()
        # Each treatment that is held gives away more of its cluster's saturation.
        mixed = self._saturations is not None and len(self._saturations[0]) > 1
        wanted = sample.treatable // 2 if not mixed else 1 * (sample.treatable == sample.sizes)
        return (luck.groupby(self.cluster).rank() <= wanted[self.cluster]).to_numpy()


def _ratio(top: Floats, scores: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return top / np.sqrt(np.einsum("cd,cd->d", scores, scores))


def _direct_statistic(
    entrants: Entrants, chances: Floats, weights: Floats, outcome: Floats
) -> Callable[[Ints], Floats]:
    """`hajek`'s direct effect under the design itself, over its clustered error."""
    sample, count = entrants.sample, len(entrants.treated)
    own, outcome = weights[sample.eligible], outcome[sample.eligible]
    outcome = outcome - own @ outcome / own.sum()
    member, sides = _marks(entrants.cluster, np.arange(count), (sample.clusters, count)), []
    for chance in (1 - chances[:count], chances[:count]):
        inverse = np.divide(own, chance, out=np.zeros(count), where=chance > 0)
        sides.append([member @ diags_array(inverse * each) for each in (1, outcome)])
    clusters = np.count_nonzero(member @ own)

    def statistic(assignments: Ints) -> Floats:
        treated, estimate, scores = 1.0 * assignments[:, :count].T, np.zeros(1), np.zeros(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            for sign, inside, (of_weights, of_outcomes) in zip(
                (-1, 1), (1 - treated, treated), sides, strict=True
            ):
                totals, sums = of_weights @ inside, of_outcomes @ inside
                mean = sums.sum(axis=0) / totals.sum(axis=0)
                estimate = estimate + sign * mean
                scores = scores + sign * (sums - mean * totals) / totals.sum(axis=0)
        return _ratio(estimate, scores) * np.sqrt(1 - 1 / clusters)

    return statistic


def no_effect(
    entrants: Entrants, weights: Floats, outcome: Floats, draws: int, generator: np.random.Generator
) -> Tested | None:
    """`weights` (units,) are 0 where the `outcome` is unknown."""
    if not weights[entrants.sample.eligible].any():
        return None
    design = entrants.draws(np.zeros(len(entrants.treated), dtype=bool))
    return design.test(
        _direct_statistic(entrants, design.chances, weights, outcome), draws, generator
    )


def no_spillover(
    entrants: Entrants, weights: Floats, outcome: Floats, draws: int, generator: np.random.Generator
) -> Tested | None:
    """Focal units keep their own treatment. The statistic is the score for their outcomes' slope on
    their peers' treatments, over its clustered error."""
    sample, fixed, count = entrants.sample, entrants.focal(generator), len(entrants.treated)
    weights = weights * np.append(fixed, True)[entrants.of_unit]
    kind = sample.treatment + 2 * sample.eligible
    means = np.bincount(kind, weights * outcome) / np.maximum(np.bincount(kind, weights), 1e-300)
    pulls, sources = weights * (outcome - means[kind]), np.flatnonzero(sample.eligible)
    member = _marks(sample.cluster, np.arange(len(sample)), (sample.clusters, len(sample)))
    of_entrant = _marks(sources, entrants.of_unit[sources], (len(sample), count))
    if sample.links is None:
        peers = np.maximum(sample.treatable[sample.cluster] - sample.eligible, 1)
        loadings = diags_array(sample.total(pulls / peers)) @ member @ of_entrant
    else:
        loadings = member @ diags_array(pulls) @ sample.links @ of_entrant
    design = entrants.draws(fixed)

    def statistic(assignments: Ints) -> Floats:
        scores = loadings @ (assignments - design.chances)[:, :count].T
        return _ratio(scores.sum(axis=0), scores)

    return design.test(statistic, draws, generator)
