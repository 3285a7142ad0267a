"""What every variety of exposure answers: which a unit can have, which it had, and how it looks.

A unit's exposures are numbered from 0. A flat table has a value for each: all of the first unit's,
then the second's, and so on.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from spillover.base import limits
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError
from spillover.data.sample.units import Sample
from spillover.study.settings import Exposure

_CHUNK = 100_000


class Exposures(ABC):
    # The event whose chance the design must give: a key of `Assignment.propensity_of`.
    weights: ClassVar[str]

    def __init__(self, sample: Sample, settings: Exposure) -> None:
        self.sample, self.settings = sample, settings

    @classmethod
    @abstractmethod
    def suits(cls, sample: Sample, settings: Exposure) -> bool:
        """Whether this is the variety that the study asks for."""

    @property
    @abstractmethod
    def counts(self) -> Ints:
        """(units,) How many exposures each unit can have."""

    @property
    @abstractmethod
    def observed(self) -> Ints:
        """(units,) The one that it had."""

    @abstractmethod
    def features(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        """The columns through which a learner sees exposures; own treatment is first."""

    def factors(self, units: Ints, exposures: Ints) -> dict[str, Floats]:
        """The same, with any others that a parametric model may name."""
        return self.features(units, exposures)

    def observed_features(self, factors: bool = False) -> dict[str, Floats]:
        """`features`, or `factors`, of what each unit really had."""
        describe = self.factors if factors else self.features
        return describe(np.arange(len(self.sample)), self.observed)

    @property
    def cell_keys(self) -> list[Ints]:
        """(clusters,) each. Clusters that differ in one of these are worked on apart."""
        return []

    @cached_property
    def peers(self) -> Ints:
        """(units,) How many others' treatments can change each unit's exposure."""
        return self.sample.treatable[self.sample.cluster] - self.sample.eligible

    @cached_property
    def layout(self) -> Ints:
        """(units,) Equal for units whose exposures are numbered alike and mean the same."""
        return self.sample.eligible.astype(np.int64)

    def never_seen(self) -> Floats | None:
        """A flat table that is 1 at any exposures that the data show cannot arise."""
        return None

    def check_size(self, modelled: bool) -> None:
        if modelled and self.total > limits.PREDICTIONS:
            raise InputError(
                f"an outcome model would need {self.total:,} predictions, past the limit of "
                f"{limits.PREDICTIONS:,}. Use 'estimators: [ipw, hajek]'."
            )

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def as_observed(self, flat: Floats, units: Ints) -> Floats:
        """A flat table's values at the exposures that `units` had."""
        return flat[self.starts[units] + self.observed[units]]

    def chunks(self, units: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Every (unit, exposure) pair of `units`, in order, in pieces of bounded size."""
        piece = np.cumsum(self.counts[units]) // _CHUNK
        for chunk in np.split(units, np.flatnonzero(np.diff(piece)) + 1):
            counts = self.counts[chunk]
            firsts = np.repeat(np.cumsum(counts) - counts, counts)
            yield np.repeat(chunk, counts), np.arange(counts.sum()) - firsts
