"""The treatment patterns that a unit's outcome may depend on, and their flat layout.

A table of predictions is one array: all of the first unit's patterns, then the second's, and so
on. In a cluster of M units, a unit has

- 2M patterns, numbered `own * M + treated_peers`, when only the number of treated peers matters;
- 2^M patterns, whose bit j is unit j's treatment, when it matters which peer is treated;
- 2 patterns, its own treatment, under no interference.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spillover.base import limits
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import InputError, listing
from spillover.data.sample import Sample

_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Patterns:
    sample: Sample
    kind: str

    def check_size(self, modelled: bool) -> None:
        sizes = self.sample.sizes
        large = sizes > limits.ENUMERATED_CLUSTER_SIZE
        if self.kind == "which_peer" and large.any():
            raise InputError(
                f"exposure: which_peer enumerates every treatment vector, up to a limit of "
                f"{limits.ENUMERATED_CLUSTER_SIZE} units in a cluster, but cluster "
                f"{listing(self.sample.cluster_ids(large))} has up to {sizes.max()}. Use "
                "'exposure: share', or restrict types.sizes."
            )
        if modelled and self.total > limits.PREDICTIONS:
            raise InputError(
                f"an outcome model would need {self.total:,} predictions, past the limit of "
                f"{limits.PREDICTIONS:,}. Use 'estimators: [ipw, hajek]'."
            )

    @property
    def interference(self) -> bool:
        return self.kind != "none"

    @cached_property
    def counts(self) -> Ints:
        """(units,) How many patterns each unit has."""
        size = self.sample.sizes[self.sample.cluster]
        if self.kind == "which_peer":
            return 2**size
        return 2 * size if self.interference else np.full(len(size), 2)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def observed(self) -> Ints:
        """(units,) The pattern that each unit really had."""
        sample = self.sample
        if self.kind == "which_peer":
            vectors = np.add.reduceat(sample.treatment << sample.position, sample.starts)
            return vectors[sample.cluster]
        if not self.interference:
            return sample.treatment
        treated_peers = sample.treated[sample.cluster] - sample.treatment
        return sample.treatment * sample.sizes[sample.cluster] + treated_peers

    def chunks(self, units: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Every (unit, pattern) pair of `units`, in order, in pieces of bounded size."""
        piece = np.cumsum(self.counts[units]) // _CHUNK
        for chunk in np.split(units, np.flatnonzero(np.diff(piece)) + 1):
            counts = self.counts[chunk]
            firsts = np.repeat(np.cumsum(counts) - counts, counts)
            yield np.repeat(chunk, counts), np.arange(counts.sum()) - firsts

    def decode(self, units: Ints, patterns: Ints) -> tuple[Ints, Ints]:
        """Own treatment and the number of treated peers."""
        if self.kind == "which_peer":
            own = (patterns >> self.sample.position[units]) & 1
            return own, np.bitwise_count(patterns).astype(np.int64) - own
        if not self.interference:
            return patterns, np.zeros_like(patterns)
        return np.divmod(patterns, self.sample.sizes[self.sample.cluster[units]])

    def treatment_factors(self, units: Ints, patterns: Ints) -> dict[str, Floats]:
        own, treated_peers = self.decode(units, patterns)
        peers = self.sample.sizes[self.sample.cluster[units]] - 1
        return {
            "treatment": own.astype(float),
            "treated_peers": treated_peers.astype(float),
            "share_treated": treated_peers / np.maximum(peers, 1),
        }

    def exposure(self, units: Ints, patterns: Ints) -> dict[str, Floats]:
        """The columns through which an outcome model sees treatment; the unit's own is first."""
        factors = self.treatment_factors(units, patterns)
        share = factors["share_treated"]
        columns = {"treatment": factors["treatment"]}
        if self.kind == "count":
            columns["treated_peers"] = factors["treated_peers"]
        elif self.kind == "share":
            columns["share_treated"] = share
        elif self.kind == "bins":
            columns["up_to_half_treated"] = ((share > 0) & (share <= 0.5)).astype(float)
            columns["over_half_treated"] = ((share > 0.5) & (share < 1)).astype(float)
            columns["all_treated"] = (share == 1).astype(float)
        elif self.kind == "which_peer":
            position = self.sample.position[units]
            for peer in range(self.sample.sizes.max()):
                is_treated = ((patterns >> peer) & 1) * (position != peer)
                columns[f"peer_{peer + 1}_treated"] = is_treated.astype(float)
            for place in range(1, self.sample.sizes.max()):
                columns[f"is_unit_{place + 1}"] = (position == place).astype(float)
        return columns
