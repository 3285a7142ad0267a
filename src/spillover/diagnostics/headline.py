"""The few policies that a summary shows, chosen without looking at any estimate."""

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.effects.question import Question
from spillover.study.settings import ESTIMATORS

_MOST_SHOWN = 5


def lead_estimator(estimators: list[str]) -> str:
    """The most efficient of those run."""
    return next(name for name in reversed(ESTIMATORS) if name in estimators)


def headline_policies(question: Question, supported: Bools) -> tuple[list[int], int]:
    """Evenly spread policies that treat every group alike, any targeted ones, and one in focus.

    The focus is the well-supported one of them farthest from the reference, where spillover shows
    best. `supported` (policies,) is that of the indirect effect.
    """
    grid, reference = question.alphas[1:], question.alphas[0]
    alike = np.flatnonzero(np.ptp(grid, axis=1) == 0)
    places = np.linspace(0, len(alike) - 1, min(len(alike), _MOST_SHOWN)).round().astype(int)
    spread = alike[places].tolist()
    shown = spread + list(range(len(grid), len(question.labels)))
    if not spread:
        return shown, shown[0]
    distance = {policy: np.abs(grid[policy] - reference).mean().round(9) for policy in spread}
    if any(supported[policy] and distance[policy] for policy in spread):
        return shown, max(spread, key=lambda p: (supported[p], distance[p], p))
    return shown, min(spread, key=lambda p: (distance[p] == 0, distance[p], -p))


def headline_table(effects: pd.DataFrame, lead: str, shown: list[int], focus: int) -> pd.DataFrame:
    """`effects` must still hold its undefined rows, so that rows and policies line up."""
    rows = effects[(effects["estimator"] == lead) & (effects["population"] == "all")]
    policy = rows.groupby("effect").cumcount()
    return rows.assign(focus=policy == focus)[policy.isin(shown)].dropna(subset="estimate")
