"""The correlation between effects on different outcomes, from their clusters' influences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillover.base.arrays import Floats
from spillover.base.errors import InputError
from spillover.data.sample.units import Sample
from spillover.estimators.formula import compacted
from spillover.estimators.means import Means
from spillover.inference.contrasts import one_contrast, three_means
from spillover.inference.estimation import Estimates


def _draw_names(sample: Sample) -> pd.Series:
    """A name for each independent draw that does not depend on which others were analysed."""
    firsts = sample.starts[np.unique(sample.independent_sets, return_index=True)[1]]
    names = "cluster " + sample.units["cluster_id"].iloc[firsts]
    if sample.is_matched:
        matched = "set " + sample.units["stratum_label"].iloc[firsts]
        names = names.mask(np.bincount(sample.independent_sets) > 1, matched)
    return names


def _compact_influences(together: Sequence[Means]) -> list[Floats]:
    """(3 means, 1 + policies, a few rows) each, with the cross-products of the clusters' own."""
    found: list[list[Floats]] = [[] for _ in together]
    for index in range(len(together[0].terms)):
        if not any(means.is_moved_by(index) for means in together):
            continue
        parts = [means.terms[index].rows for means in together]
        edges = np.cumsum([part.shape[1] for part in parts])[:-1]
        parts = np.hsplit(compacted(np.hstack(parts)), edges)
        for own, means, rows in zip(found, together, parts, strict=True):
            values = means.influence(index, rows)
            own.append(np.zeros((*means.estimate.shape, len(rows))) if values is None else values)
    return [three_means(np.concatenate(own, axis=2)) for own in found]


class Joint:
    """`results` are of one population and estimator, and may rest on different clusters."""

    def __init__(self, results: Sequence[Estimates]) -> None:
        self._results, questions = results, [each.means.estimand for each in results]
        if not questions[0].holds_influences(len(results)):
            raise InputError(
                "policy: there are too many policies and clusters for several outcomes, or for "
                "data.take_up. Use fewer policies."
            )
        self._places: list[np.ndarray | slice] = [slice(None)] * len(results)
        alike = all(each is questions[0] for each in questions)
        if alike and not questions[0].by_cluster:
            self._values = _compact_influences([each.means for each in results])
        else:
            self._values = [each.influences.values for each in results]
        self._draws = self._values[0].shape[2]
        if not alike:
            names = [_draw_names(each.sample) for each in questions]
            codes, distinct = pd.factorize(pd.concat(names))
            self._places[:] = np.split(codes, np.cumsum([len(each) for each in names])[:-1])
            self._draws = len(distinct)

    def correlation(self, effect: int) -> Floats:
        """(policies, results, results) One with no error is correlated with nothing."""
        values = np.zeros((len(self._results[0].of_policy), len(self._results), self._draws))
        for index, (result, places) in enumerate(zip(self._results, self._places, strict=True)):
            values[:, index, places] = one_contrast(self._values[index], effect)[result.of_policy]
        products = np.nan_to_num(values @ values.swapaxes(1, 2))
        lengths = np.sqrt(np.maximum(np.diagonal(products, axis1=1, axis2=2), 1e-300))
        found = products / lengths[:, :, None] / lengths[:, None, :]
        return np.where(np.eye(len(self._results), dtype=bool), 1.0, found)
