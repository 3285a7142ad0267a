"""The estimand: which policies, for which populations, averaged how."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError, by_label
from spillover.base.names import ELIGIBILITY
from spillover.data.sample.units import Sample
from spillover.exposures.cells import Cell, make_cells
from spillover.exposures.interface import Exposures
from spillover.nuisance.fitted import Fitted
from spillover.policies.catalogue import FAMILIES
from spillover.policies.interface import PolicyFamily
from spillover.policies.weights import Weights
from spillover.study.settings import EstimandSettings, Policy


@dataclass(frozen=True)
class Population:
    """Every unit, the units of one type, or those of one subgroup."""

    label: str
    type: int | None = None
    subgroup: str | None = None


@dataclass(frozen=True, eq=False)
class Distinct:
    """Each cell's loadings for the reference and the policies that differ within a population.

    `of_policy` (policies,) gives each policy's place among the latter. `places` keeps those of
    `Means` from one repeat to the next, by the cells that count.
    """

    loadings: list[Floats]
    of_policy: Ints
    places: dict[tuple, Ints] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Estimand:
    """`targets` is the table of `read_targets`. Policy 0 is always the reference."""

    exposures: Exposures
    targets: pd.DataFrame
    policy: Policy
    settings: EstimandSettings
    small_sample: bool = False
    weights_within_clusters: bool = False
    _has_peers: dict[Population, bool] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        # These may refuse the study, which should happen before anything is fitted.
        _ = self.labels, self.type_weights
        if self.sample.crosses and not self.holds_influences():
            raise InputError(
                f"policy: {len(self.labels):,} policies are too many for spillover across the "
                f"clusters of {len(self.sample):,} units. Use fewer."
            )
        if self.by_cluster and not self.holds_influences():
            raise InputError(
                f"policy: {len(self.labels):,} policies in {self.sample.clusters:,} clusters are "
                "too many for inference.small_sample or sample.eligible. Use fewer policies; with "
                "so many clusters, small_sample changes nothing and can be false."
            )

    @property
    def sample(self) -> Sample:
        return self.exposures.sample

    @property
    def by_cluster(self) -> bool:
        """Whether errors need each cluster's influence values, and not just their
        cross-products."""
        quicker = self.sample.crosses or (
            self.exposures.weights == "count" and self.holds_influences()
        )
        return self.small_sample or self.sample.is_matched or self.sample.has_eligibility or quicker

    @property
    def covers_across_clusters(self) -> bool:
        """Whether the policies are coverages of neighbourhoods that span clusters."""
        return self.sample.crosses and self.sample.arms is None

    def holds_influences(self, copies: int = 1) -> bool:
        held = len(self.sample) if self.sample.crosses else self.sample.clusters
        return copies * len(self.labels) * held <= limits.INFLUENCE_VALUES

    @cached_property
    def family(self) -> PolicyFamily:
        return FAMILIES[self.policy.family](self.exposures, self.targets, self.policy)

    @property
    def labels(self) -> pd.DataFrame:
        return self.family.labels

    @cached_property
    def cells(self) -> list[Cell]:
        return make_cells(self.exposures, self.family.cluster_group)

    @cached_property
    def weights(self) -> list[Weights]:
        return [self.family.weights(cell, self.counted) for cell in self.cells]

    def weights_given(self, propensity: Fitted) -> list[Weights]:
        return [weights.given(propensity.distribution) for weights in self.weights]

    def inverse_propensities(self, propensity: Fitted) -> Floats:
        """(2, units) A trial's 1 / P: of a unit's own treatment and arm, and of its arm alone."""
        found = np.empty((2, len(self.sample)))
        for weights in self.weights:
            found[:, weights.cell.units] = weights.ratios(propensity.values).reshape(2, -1)
        return found

    @cached_property
    def arm_order(self) -> Ints:
        """(1 + arms,) A trial's reference arm, and then each in turn."""
        reference = int(self.family.distance.argmin())
        return np.r_[reference, np.arange(len(self.labels))]

    @cached_property
    def _subgroups(self) -> dict[str, Bools]:
        columns = [column for column in self.targets if column.startswith("subgroup:")]
        return {c.removeprefix("subgroup:"): self.targets[c].to_numpy(bool) for c in columns}

    @cached_property
    def populations(self) -> list[Population]:
        types = enumerate(self.sample.type_labels)
        return [
            Population("all"),
            *(Population(label, type=code) for code, label in types if label != "all"),
            *(Population(label, subgroup=label) for label in self._subgroups),
        ]

    @cached_property
    def main(self) -> list[Population]:
        """Who the findings are about: everyone, or the eligible and the ineligible."""
        if not self.sample.has_eligibility:
            return self.populations[:1]
        return [each for each in self.populations if each.subgroup in ELIGIBILITY]

    @property
    def counted(self) -> Bools:
        """(units,) Those that the averages cover."""
        return self.sample.counted

    def members(self, population: Population) -> Bools:
        inside = self.unit_weights[population.subgroup] > 0
        if population.type is None:
            return inside
        return inside & (self.sample.cluster_type == population.type)[self.sample.cluster]

    def has_peers(self, population: Population) -> bool:
        if population not in self._has_peers:
            self._has_peers[population] = bool(self.exposures.peers[self.members(population)].any())
        return self._has_peers[population]

    @cached_property
    def distinct(self) -> dict[Population, Distinct]:
        found = {}
        for population in self.populations:
            inside = [population.type in (None, cell.type) for cell in self.cells]
            groups = {cell.group for cell, own in zip(self.cells, inside, strict=True) if own}
            first, of_policy = self.family.distinct(sorted(groups))
            loadings = [
                each.loadings.take(np.r_[0, 1 + first], axis=1) if own else each.loadings
                for each, own in zip(self.weights, inside, strict=True)
            ]
            found[population] = Distinct(loadings, of_policy)
        return found

    def weigh(self, counted: Bools) -> Floats:
        """(units,) u, each unit's weight in an average over `counted`."""
        weights = counted * self.sample.survey_weights
        if self.settings.average == "person":
            return weights
        sample = self.sample
        if "cluster_weight" not in sample.units and not self.weights_within_clusters:
            return weights / np.maximum(sample.total(counted), 1)[sample.cluster]
        shares = weights / np.maximum(sample.total(weights), 1e-300)[sample.cluster]
        return shares * np.asarray(sample.units.get("cluster_weight", 1.0))

    def averaged(self, average: str, weights_within_clusters: bool = False) -> "Estimand":
        """The same policies and populations, averaged in another way."""
        settings = self.settings.model_copy(update={"average": average})
        other = copy(self)
        vars(other).pop("unit_weights", None)
        vars(other).update(settings=settings, weights_within_clusters=weights_within_clusters)
        return other

    @cached_property
    def unit_weights(self) -> dict[str | None, Floats]:
        """u for everyone (None), and for each subgroup."""
        parts = {
            label: self.weigh(self.counted & units) for label, units in self._subgroups.items()
        }
        return dict([(None, self.weigh(self.counted)), *parts.items()])

    @cached_property
    def type_counts(self) -> Ints:
        return np.bincount(self.sample.cluster_type)

    @cached_property
    def type_weights(self) -> Floats:
        """(types,) Known shares over observed shares; 1 when the shares are estimated."""
        if not self.settings.type_shares:
            return np.ones(len(self.type_counts))
        labels = self.sample.type_labels
        known = np.array(
            by_label(self.settings.type_shares, labels, "estimand.type_shares", "type")
        )
        return known / known.sum() * self.type_counts.sum() / self.type_counts
