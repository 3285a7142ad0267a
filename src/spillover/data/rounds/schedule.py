"""When each cluster of a roll-out started."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.errors import InputError, Notice, listing, plural
from spillover.data.table.records import Records

# A round needs a third cluster, or it has no spread.
_FEWEST_CLUSTERS = 3


class Schedule:
    """`started` (clusters, rounds) is 1, 0, or NaN where the file cannot tell. `start` (clusters,)
    is the first round in which each is known to have started, or the number of rounds."""

    def __init__(self, whole: Records, rounds: pd.Series, kept: Bools, labels: list[str]) -> None:
        """`rounds` has each row's. Rows that are not `kept` serve only to date a start."""
        self._whole, self._labels = whole, labels
        cluster, self.names = pd.factorize(whole.cluster_ids(rounds.index[kept]))
        self.cells = pd.DataFrame({"cluster": cluster, "round": rounds[kept]})[cluster >= 0]
        self.units = np.zeros((len(self.names), len(labels)), dtype=np.int64)
        np.add.at(self.units, (self.cells["cluster"], self.cells["round"]), 1)
        treated = self._treated(self.cells)
        since = np.maximum.accumulate(treated == 1, axis=1)
        if (stopped := since & (treated == 0)).any():
            said = [f"'{self.names[c]}' in round {labels[t]}" for c, t in np.argwhere(stopped)]
            raise InputError(
                f"design: in a roll-out no cluster stops, but nobody is treated in cluster "
                f"{listing(said)}, after it had started. data.treatment must stay 1 from a "
                f"cluster's start, whatever was delivered (intention to treat). If the rounds are "
                f"out of order, set data.period_order."
            )
        until = np.maximum.accumulate((treated == 0)[:, ::-1], axis=1)[:, ::-1]
        self.started = np.where(since, 1.0, np.where(until, 0.0, np.nan))
        if not kept.all() and np.isnan(self.started).any():
            cluster = self.names.get_indexer(whole.cluster_ids(rounds.index[~kept]))
            others = pd.DataFrame({"cluster": cluster, "round": rounds[~kept]})[cluster >= 0]
            # Those rows may have been left out for a third value, such as a half.
            with suppress(InputError):
                left_out = self._treated(others)
                since |= np.isnan(self.started) & (left_out == 1)
                since = np.maximum.accumulate(since, axis=1)
                until |= ~since & (left_out == 0)
                self.started = np.where(since, 1.0, np.where(until, 0.0, np.nan))
        self.start: Ints = (~since).sum(axis=1)

    def _treated(self, cells: pd.DataFrame) -> Floats:
        """(clusters, rounds) Whether anyone is."""
        entrants, found = (
            cells.loc[self._whole.entered(cells.index)],
            np.full(self.units.shape, np.nan),
        )
        if len(entrants):
            at = entrants["cluster"].to_numpy(), entrants["round"].to_numpy()
            np.fmax.at(found, at, self._whole.treatment(entrants.index))
        return found

    def compares(self, at: int, known: pd.Index, strata: Sequence[str]) -> bool:
        """Whether a round's strata that have both conditions hold enough clusters."""
        cells = self.cells[self.cells["round"] == at]
        cells = cells[cells.index.isin(known)]
        keys = {
            name: self._whole.column(name, "design.strata")[cells.index].as_levels()
            for name in strata
        }
        clusters = (
            pd.DataFrame(keys, cells.index).assign(**{"": 0}).groupby(cells["cluster"]).first()
        )
        started = pd.Series(self.started[clusters.index, at], clusters.index)
        kinds = started.groupby([clusters[name] for name in clusters], dropna=False).transform(
            "nunique"
        )
        return bool((kinds == 2).sum() >= _FEWEST_CLUSTERS)

    def about_skips(self, rounds: list[int]) -> Iterator[Notice]:
        absent = np.argwhere(self.units[:, rounds] == 0)
        if len(absent):
            said = [f"'{self.names[c]}' in round {self._labels[rounds[t]]}" for c, t in absent]
            yield Notice(
                "skipped_rounds",
                f"The sample has no rows for {plural(len(set(absent[:, 0])), 'cluster')} in some "
                f"rounds: {listing(said)}. Each round compares the clusters that it has, which is "
                "sound only if those gaps have nothing to do with the outcome.",
            )

    def about_starts(self, rounds: list[int]) -> Iterator[Notice]:
        """Time since the start is counted in the file's rounds, from the first one known."""
        counted = np.flatnonzero((self.start > 0) & (self.start <= rounds[-1]))
        unknown = counted[np.isnan(self.started[counted, self.start[counted] - 1])]
        steps = np.diff(pd.to_numeric(pd.Series(self._labels), errors="coerce"))
        reasons = []
        if len(unknown):
            reasons.append(
                f"cluster {listing(self.names[unknown])} may have started earlier than the file "
                f"shows"
            )
        if (steps == 1).any() and (steps[: rounds[-1]] > 1).any():
            reasons.append(f"no rows follow round {self._labels[np.argmax(steps > 1)]} directly")
        if reasons:
            yield Notice(
                "unknown_start",
                f"Effects by time since the start may be misdated, because "
                f"{' and '.join(reasons)}. Give each cluster a row with its treatment in every "
                f"round, even with no outcome. The effects in each round, and their average, do "
                f"not depend on this.",
            )
