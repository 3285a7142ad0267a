"""The question a study asks: which policies, for which populations, averaged how."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from spillover.base import limits
from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError, listing, suggestion
from spillover.base.names import fold
from spillover.data.patterns import Patterns
from spillover.effects.cells import Cell, make_cells
from spillover.effects.policies import Coverage, Joined, Policies, Target, Weights
from spillover.study.settings import Estimand, Policy


@dataclass(frozen=True)
class Population:
    """Every unit, the units of one type, or those of one subgroup."""

    label: str
    type: int | None = None
    subgroup: str | None = None


@dataclass(frozen=True, eq=False)
class Distinct:
    """Each cell's loadings for the reference and the policies that differ within a population.

    `of_policy` (policies,) gives each policy's place among the latter.
    """

    loadings: list[Floats]
    of_policy: Ints


@dataclass(frozen=True, eq=False)
class Question:
    """`targets` is the table of `read_targets`. Policy 0 is always the reference."""

    patterns: Patterns
    targets: pd.DataFrame
    policy: Policy
    estimand: Estimand

    def __post_init__(self) -> None:
        # Both may refuse the study, which should happen before anything is fitted.
        _ = self.alphas, self.type_weights

    @cached_property
    def _groups(self) -> tuple[list[str], Ints]:
        labels = self.targets["group"].iloc[self.patterns.sample.starts]
        ordered = sorted(labels.unique(), key=fold)
        return ordered, pd.Index(ordered).get_indexer(labels).astype(np.int64)

    @property
    def groups(self) -> list[str]:
        return self._groups[0]

    @property
    def cluster_group(self) -> Ints:
        return self._groups[1]

    @cached_property
    def alphas(self) -> Floats:
        """(1 + grid, groups)"""
        count = len(self.policy.alpha) ** len(self.groups)
        if count > limits.POLICIES:
            raise InputError(
                f"policy: {len(self.policy.alpha)} alphas crossed over the {len(self.groups)} "
                f"groups of '{self.policy.by}' exceed the limit of {limits.POLICIES:,} policies. "
                "Use fewer alphas, or give each unit's chance in a column named by policy.target."
            )
        return np.array([self._reference(), *product(self.policy.alpha, repeat=len(self.groups))])

    def _reference(self) -> list[float]:
        reference = self.policy.reference
        if isinstance(reference, dict):
            return _by_label(reference, self.groups, "policy.reference", "group")
        if isinstance(reference, float):
            return [reference] * len(self.groups)
        return list(self.targets.groupby("group")["assigned_rate"].first()[self.groups])

    @cached_property
    def policies(self) -> Policies:
        chances = [self.targets[f"target:{name}"].to_numpy() for name in self.policy.target]
        coverage = Coverage(self.alphas)
        return Joined([coverage, *map(Target, chances)]) if chances else coverage

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The columns that name each policy but the reference, in the result tables."""
        suffixes = [f"_{group}" for group in self.groups] if self.policy.by else [""]
        table = pd.DataFrame(self.alphas[1:], columns=[f"alpha{suffix}" for suffix in suffixes])
        table = table.reindex(range(len(table) + len(self.policy.target)))
        for suffix, rate in zip(suffixes, self.alphas[0], strict=True):
            table[f"reference{suffix}"] = rate
        if self.policy.target:
            table["target"] = [""] * (len(self.alphas) - 1) + list(self.policy.target)
        return table

    @cached_property
    def cells(self) -> list[Cell]:
        return make_cells(self.patterns, self.cluster_group)

    @cached_property
    def weights(self) -> list[Weights]:
        return [self.policies.weights(cell) for cell in self.cells]

    @cached_property
    def loadings(self) -> list[Floats]:
        return [self.policies.loadings(cell) for cell in self.cells]

    @cached_property
    def populations(self) -> list[Population]:
        types = self.patterns.sample.type_labels
        return [
            Population("all"),
            *(Population(label, type=code) for code, label in enumerate(types)),
            *(Population(label, subgroup=label) for label in self.estimand.subgroups),
        ]

    @cached_property
    def distinct(self) -> dict[Population, Distinct]:
        """A type within one group sees only that group's alpha, so most of a grid repeats."""
        found, grid = {}, len(self.alphas) - 1
        targets = np.arange(len(self.policy.target))
        for population in self.populations:
            groups = sorted({c.group for c in self.cells if population.type in (None, c.type)})
            _, first, inverse = np.unique(self.alphas[1:, groups], True, True, axis=0)
            kept = np.r_[0, 1 + first, 1 + grid + targets]
            loadings = [
                each[:, kept] if population.type in (None, cell.type) else each
                for cell, each in zip(self.cells, self.loadings, strict=True)
            ]
            found[population] = Distinct(loadings, np.r_[inverse, len(first) + targets])
        return found

    @cached_property
    def unit_weights(self) -> dict[str | None, Floats]:
        """(units,) Each unit's weight in the average, for everyone (None) and each subgroup."""
        sample = self.patterns.sample

        def weigh(counted: Bools) -> Floats:
            if self.estimand.average == "person":
                return counted.astype(float)
            return counted / np.maximum(sample.total(counted), 1)[sample.cluster]

        weights: dict[str | None, Floats] = {None: weigh(sample.observed)}
        for label in self.estimand.subgroups:
            weights[label] = weigh(sample.observed & self.targets[f"subgroup:{label}"].to_numpy())
        return weights

    @cached_property
    def type_counts(self) -> Ints:
        return np.bincount(self.patterns.sample.cluster_type)

    @cached_property
    def type_weights(self) -> Floats:
        """(types,) Known shares over observed shares; 1 when the shares are estimated."""
        if not self.estimand.type_shares:
            return np.ones(len(self.type_counts))
        labels = self.patterns.sample.type_labels
        known = np.array(
            _by_label(self.estimand.type_shares, labels, "estimand.type_shares", "type")
        )
        return known / known.sum() * self.type_counts.sum() / self.type_counts


def _by_label(given: dict[str, float], labels: list[str], key: str, noun: str) -> list[float]:
    folded = {fold(label): value for label, value in given.items()}
    for label in given:
        if fold(label) not in map(fold, labels):
            raise InputError(f"{key}: there is no {noun} '{label}'. {suggestion(label, labels)}")
    if absent := [f"'{label}'" for label in labels if fold(label) not in folded]:
        raise InputError(f"{key}: give a value for every {noun}; {listing(absent)} has none.")
    return [folded[fold(label)] for label in labels]
