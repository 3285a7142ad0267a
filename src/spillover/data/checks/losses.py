"""Rows that left the sample by no rule of the study's."""

from collections.abc import Iterator

import numpy as np

from spillover.base import thresholds
from spillover.base.errors import Notice, plural
from spillover.data.sample.ledger import Selection


def about_losses(selection: Selection, has_arms: bool) -> Iterator[Notice]:
    """A trial has few clusters, so that losing any for a blank cell can move its estimates."""
    if not selection.losses:
        return
    share = 1 - np.prod([1 - loss.share for loss in selection.losses])
    reasons = " ".join(
        f"{plural(loss.units, 'unit')} in {plural(loss.clusters, 'cluster')}: {loss.why}"
        for loss in selection.losses
    )
    serious = share > thresholds.UNASKED_LOSS or (
        has_arms and any(x.whole for x in selection.losses)
    )
    yield Notice(
        "large_loss" if serious else "small_loss",
        f"The sample lost {share:.{0 if share > 0.05 else 1}%} of its units, and the effects "
        f"describe only the rest. {reasons}",
        is_note=not serious,
    )
