"""Training ensembles on the other folds, one for each type or one for all."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools, Floats, Ints
from spillover.base.streams import integer_seed
from spillover.data.sample.folds import Split, fold_strata
from spillover.data.sample.units import Sample
from spillover.learners.ensemble import INNER_FOLDS, Ensemble
from spillover.nuisance.fitted import HeldOut
from spillover.study.settings import Fitting


def fit_held_out(
    model: str,
    sample: Sample,
    split: Split,
    fitting: Fitting,
    learners: Sequence[Any],
    features: Floats,
    target: Floats,
    observed: Ints,
    predict: Callable[[Ensemble, Ints, Ints], Iterator[tuple[Ints, Floats]]],
) -> HeldOut:
    """Fit `target` (units,), NaN where unknown, and `predict` the held-out units.

    `predict` also gets the training units, and yields places, in order, and their values.
    `observed` (units,) is the place of the prediction that `target` can be compared with.
    """
    known = ~np.isnan(target)
    pieces: list[tuple[Ints, Floats]] = []
    records = []
    for label, trained, predicted in _groups(sample, split, fitting.per_type):
        train = np.flatnonzero(trained[sample.cluster] & known)
        units = np.flatnonzero(predicted[sample.cluster])
        ensemble = Ensemble(
            features[train],
            target[train],
            clusters=sample.independent_sets[sample.cluster[train]],
            strata=fold_strata(sample)[sample.cluster[train]],
            learners=learners,
            stack=fitting.ensemble == "stack",
            has_treatment=model == "outcome",
            seed=integer_seed(split.seed, model, split.repeat, split.fold, label),
            cautious=sample.arms is not None and model == "outcome",
        )
        places, values = map(np.concatenate, zip(*predict(ensemble, units, train), strict=True))
        pieces.append((places, values))
        # Where loss is modelled, a fold may hold no outcome of some type.
        test = units[known[units]] if known[units].any() else units
        as_observed = values[np.searchsorted(places, observed[test])]
        shared = {
            "model": model,
            "repeat": split.repeat,
            "fold": split.fold,
            "population": label,
            "held_out_units": len(test),
            "held_out_error": np.mean((target[test] - as_observed) ** 2),
            "held_out_error_of_mean": np.mean((target[test] - target[train].mean()) ** 2),
            "training_arms": len(np.unique(sample.treatment[train])),
        }
        records += [shared | record for record in ensemble.records()]
    places, values = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    return HeldOut(places, values, pd.DataFrame(records))


def _groups(sample: Sample, split: Split, per_type: bool) -> Iterator[tuple[str, Bools, Bools]]:
    """A label, the training clusters and the predicted clusters of each ensemble."""
    training, left = ~split.held_out, split.held_out.copy()
    for label, members in sample.partition(per_type):
        if (members & training).sum() >= INNER_FOLDS and (members & left).any():
            yield label, members & training, members & split.held_out
            left &= ~members
    if left.any():
        # Types too small for the inner folds borrow a model trained on every type.
        yield "all", training, left
