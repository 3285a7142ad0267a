"""When each cluster of a roll-out started."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spillover.base.arrays import Ints
from spillover.base.errors import InputError, Notice, listing, plural
from spillover.data.table.records import Records

# A round needs a third cluster, or it has no spread.
_FEWEST_CLUSTERS = 3


class Schedule:
    """`started` (clusters, rounds) is 1, 0, or NaN where the file cannot tell. `start` (clusters,)
    is the first round in which each is known to have started, or the number of rounds."""

    def __init__(self, whole: Records, rows: pd.Index, rounds: Ints, labels: list[str]) -> None:
        self._whole, self._labels = whole, labels
        cluster, self.names = pd.factorize(whole.cluster_ids(rows))
        self.cells = pd.DataFrame({"cluster": cluster, "round": rounds}, rows)[cluster >= 0]
        shape, entrants = (
            (len(self.names), len(labels)),
            self.cells.loc[whole.entered(self.cells.index)],
        )
        self.units, treated = np.zeros(shape, dtype=np.int64), np.full(shape, np.nan)
        np.add.at(self.units, (self.cells["cluster"], self.cells["round"]), 1)
        any_treated = (
            entrants.assign(t=whole.treatment(entrants.index))
            .groupby(["cluster", "round"])["t"]
            .max()
        )
        treated[tuple(np.array(any_treated.index.tolist()).T)] = any_treated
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
        self.start: Ints = (~since).sum(axis=1)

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
                f"The file has no rows for {plural(len(set(absent[:, 0])), 'cluster')} in some "
                f"rounds: {listing(said)}. Each round compares the clusters that it has, which is "
                "sound only if those gaps have nothing to do with the outcome.",
            )
