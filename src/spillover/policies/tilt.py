"""Tilted policies: the design's own distribution, reweighted by a function f of the number treated.

Q(a) = H(a) f(|a|) / Z, after Lee, Zeng and Hudgens (arXiv:2212.10959). Every sum is exact.
"""

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError, listing
from spillover.distributions.interface import AssignmentDistribution
from spillover.exposures.cells import Cell, UnitGroup
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.nuisance.fitted import EVERY
from spillover.policies.interface import EVERYONE, PolicyFamily
from spillover.policies.weights import Entries, Weights, one_policy_each

# A study with no more chances and weights than this keeps them for each estimate of its
# distribution.
_KEPT_VALUES = 4_000_000
_LARGEST_LOG = 600.0


class _Tables(NamedTuple):
    """A block's P (units, own, count), f (own, count, policies) and 1 / Z (units, policies)."""

    probability: Floats
    tilt: Floats
    scale: Floats


class TiltWeights(Weights):
    """`tilts` (number treated, distinct policies) is f, and `places` each policy's column."""

    follows_design = True
    _tables: list[_Tables]
    _whole: Floats
    _ratios: Floats
    _estimated: bool

    def __init__(
        self, cell: Cell, exposures: TreatmentVector, tilts: Floats, places: Ints, key: str
    ) -> None:
        self._exposures, self._tilts, self._places, self._key = exposures, tilts, places, key
        count, own = tilts.shape[1], exposures.sample.treatment[cell.units]
        columns = 4 * np.arange(count) + np.stack([own, 0 * own + EVERYONE])[..., None]
        where = np.tile(np.repeat(np.arange(len(own)), count), 2)
        entries = Entries(where, columns.ravel(), np.empty(0))
        super().__init__(cell, entries, one_policy_each(count)[:, places])
        self._bound: WeakKeyDictionary[AssignmentDistribution, TiltWeights] = WeakKeyDictionary()
        self._kept = 2 * (exposures.peers + 1 + count).sum() <= _KEPT_VALUES

    def given(self, distribution: AssignmentDistribution | None) -> "TiltWeights":
        assert distribution is not None
        if (bound := self._bound.get(distribution)) is None:
            bound = copy(self)
            bound._bind(distribution)
            if self._kept:
                self._bound[distribution] = bound
        return bound

    def _bind(self, distribution: AssignmentDistribution) -> None:
        exposures, sample = self._exposures, self._exposures.sample
        self._tables, self._estimated = [], distribution.estimated
        ratios = np.empty((2, len(self.cell.units), self._tilts.shape[1]))
        for group in self.cell.unit_groups:
            probability = exposures.count_propensities(distribution.tables, group.units)
            tilt = np.stack([self._tilts[: group.peers + 1], self._tilts[-group.peers - 1 :]])
            total = self._normaliser(
                group, probability.reshape(len(probability), -1), np.vstack([*tilt])
            )
            self._tables.append(_Tables(probability, tilt, 1 / total))
            own, peers = sample.treatment[group.units], exposures.treated_peers[group.units]
            given = self._given_peers(
                distribution, group, probability[np.arange(len(own)), :, peers]
            )[:, None]
            marginal = (1 - given) * tilt[0, peers] + given * tilt[1, peers]
            ratios[0, group.places] = marginal / np.where(own[:, None], given, 1 - given) / total
            ratios[1, group.places] = tilt[own, peers] / total
        self._whole, self._ratios = ratios[1], ratios.ravel()

    def _given_peers(
        self, distribution: AssignmentDistribution, group: UnitGroup, at_count: Floats
    ) -> Floats:
        """(units,) The chance of own treatment, given the peers' vector or their count."""
        if not group.eligible:
            return np.zeros(len(group.units))
        if self._exposures.weights == "count":
            return at_count[:, 1] / at_count.sum(axis=1)
        members, row, place = self._exposures.groups(group.units)
        return distribution.own_given_peers(members, self._exposures.sample.treatment[members])[
            row, place
        ]

    def _normaliser(self, group: UnitGroup, probability: Floats, tilt: Floats) -> Floats:
        """(units, policies) Z, to which no value of f that was clipped may add anything."""
        total, clipped = (
            probability @ tilt,
            np.abs(np.log(tilt + (tilt == 0))) >= _LARGEST_LOG - 1e-6,
        )
        lost = probability @ (tilt * clipped) if clipped.any() else 0.0
        if (lacking := ((total < 1e-290) | (lost > 1e-12 * total)).any(axis=1)).any():
            sample = self._exposures.sample
            names = listing(sample.cluster_ids(np.unique(sample.cluster[group.units[lacking]])))
            raise InputError(
                f"policy.{self._key}: the design gives cluster {names} no chance of so many, or so "
                "few, being treated (positivity). Ask about values nearer the reference."
            )
        return total

    def ratios(self, log_propensity: Floats) -> Floats:
        return self._ratios.copy()

    def modelled(self, flat: Floats | None, unit_weights: Floats) -> Floats:
        """If Q is estimated, each mean m gains W (g − m), with g at the peers really had."""
        exposures, count = self._exposures, self._tilts.shape[1]
        sums = np.zeros((len(self.cell.clusters), count, 4))
        for group, (probability, tilt, scale) in zip(
            self.cell.unit_groups, self._tables, strict=True
        ):
            if flat is None:
                sums[..., :3] += group.total(None, unit_weights)[..., None] * [1, group.eligible, 1]
                continue
            model = exposures.by_count(group.units[0], group.table(flat)).reshape(probability.shape)
            # parts[a][t] sums over the exposures with own treatment a, predicted as if it were t.
            parts = [[probability[:, a] * model[:, t] @ tilt[a] for t in (0, 1)] for a in (0, 1)]
            means = [parts[0][t] + parts[1][t] for t in (0, 1)] + [parts[0][0] + parts[1][1]]
            seen = [exposures.at_own(t, flat, group.units) for t in (0, 1)]
            seen.append(exposures.as_observed(flat, group.units))
            for mean in (0, 1, 2) if group.eligible else (0, 2):
                found = means[mean] * scale
                if self._estimated:
                    found += self._whole[group.places] * (seen[mean][:, None] - found)
                sums[..., mean] += group.total(found, unit_weights)
        return sums.reshape(len(sums), -1)

    def of_totals(self) -> tuple[Floats, Floats]:
        """(clusters, counts) P(T), and (counts, policies) f, without the reference."""
        totals = np.zeros((len(self.cell.clusters), len(self._tilts)))
        for group, (probability, _, _) in zip(self.cell.unit_groups, self._tables, strict=True):
            rows, first = np.unique(self.cell.rows[group.places], return_index=True)
            totals[rows] = 0.0
            totals[rows, : group.peers + 1] += probability[first, 0]
            totals[rows, -group.peers - 1 :] += probability[first, 1]
        return totals, self._tilts[:, self._places[1:]]

    def beyond_limits(self, unit_weights: Floats) -> Floats:
        """(3 means, 1 + policies) Σ u times Q's chance of the exposures that P rules out."""
        found = np.zeros((3, self._tilts.shape[1]))
        for group, (probability, tilt, scale) in zip(
            self.cell.unit_groups, self._tables, strict=True
        ):
            for own in (0, 1) if group.eligible else (0,):
                mass = (probability[:, 1 - own] * (probability[:, own] == 0)) @ tilt[1 - own]
                found[own] += unit_weights[group.units] @ (mass * scale)
        return found[:, self._places]

    def chances(self, group: UnitGroup, policy: int) -> Floats:
        probability, tilt, scale = self._tables[self.cell.unit_groups.index(group)]
        place = self._places[policy]
        joint = probability * tilt[..., place] * scale[:, place, None, None]
        peers = joint.sum(axis=1)
        own = np.hstack([peers, 0 * peers]), np.hstack([0 * peers, peers]) * group.eligible
        return np.stack([*own, joint.reshape(len(joint), -1)])


class Tilt(PolicyFamily):
    """`key` names both the study's key and the label column."""

    key: ClassVar[str]
    reference: ClassVar[float]
    exposures: TreatmentVector

    @abstractmethod
    def log_tilts(self, values: Floats, size: int) -> Floats:
        """(size + 1, values) log f at each number treated."""

    @cached_property
    def labels(self) -> pd.DataFrame:
        if not self.exposures.can_table:
            raise InputError(
                f"policy.{self.key}: this sums over every count for every unit, up to clusters of "
                f"{limits.TABLED_CLUSTER_SIZE:,} and {limits.TABLED_CHANCES:,} chances in all. Use "
                "policy.alpha."
            )
        return pd.DataFrame({self.key: self.policy.grid})

    def weights(self, cell: Cell, counted: Bools) -> Weights:
        values, places = np.unique([self.reference, *self.policy.grid], return_inverse=True)
        sample = self.exposures.sample
        logs = self.log_tilts(values, sample.treatable[cell.clusters[0]])
        # Only ratios of f matter, and near the usual number treated these stay in range.
        logs -= np.nan_to_num(logs[round(sample.treated[cell.clusters].mean())], neginf=0.0)
        tilts = np.isfinite(logs) * np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return TiltWeights(cell, self.exposures, tilts, places, self.key)

    def identified(self, support: Bools, members: Bools) -> Bools:
        """The policy itself stays within what the design does; switching one's own may not."""
        eligible = members & self.exposures.sample.eligible
        means = np.append(support[eligible, :, EVERY].all(axis=0), True)
        return np.repeat(means[:, None], 1 + len(self.labels), axis=1)

    def advice(self, support: Bools) -> str:
        return "A tilt of the design always identifies the 'overall' effect."

    def find(self, name: Any) -> int:
        found = np.isclose(self.policy.grid, name if isinstance(name, int | float) else np.nan)
        if not found.any():
            raise InputError(
                f"{self.key} {name} is not among this result's policies. Add it with .at()."
            )
        return int(np.argmax(found))
