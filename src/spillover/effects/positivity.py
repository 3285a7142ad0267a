"""Does the design give a chance to every treatment vector that the policies need?"""

import numpy as np
import pandas as pd

from spillover.base.arrays import Bools
from spillover.base.errors import InputError, counted, listing
from spillover.effects.question import Question


def identified_means(question: Question, support: pd.DataFrame) -> Bools:
    """(4 means, policies) Which means the design identifies.

    Refuses a policy that the design could not itself have produced. That leaves only alphas of 0
    and 1 partly identified: if whole clusters are treated alike, nobody is ever the only one
    treated, but the overall means can still be compared.
    """
    sample, alphas = question.patterns.sample, question.alphas
    held = {
        name: np.bincount(question.cluster_group, ~flags.to_numpy()) == 0
        for name, flags in support.items()
    }

    def holds(at_zero: str, at_one: str) -> Bools:
        flags = [held[name] for name in (at_zero, at_one, "every")]
        return np.where(alphas == 0, flags[0], np.where(alphas == 1, flags[1], flags[2]))

    producible = holds("none", "all")
    if not producible.all():
        # Name a policy of the grid, if one fails, before the reference.
        policy, group = max(np.argwhere(~producible), key=lambda place: place[0] > 0)
        alpha, name = alphas[policy, group], "the policy" if policy else "the reference policy"
        needed = {0.0: "none", 1.0: "all"}.get(alpha, "every")
        lacking = ~support[needed].to_numpy() & (question.cluster_group == group)
        raise _refusal(f"{name} alpha = {alpha:g}", sample.cluster_ids(lacking), support)
    if question.policy.target:
        require_every_vector(question, support, "a targeted policy")
    identified = np.ones((4, len(alphas) + len(question.policy.target)), dtype=bool)
    identified[0, : len(alphas)] = holds("none", "all_but_one").all(axis=1)
    identified[1, : len(alphas)] = holds("one", "all").all(axis=1)
    return identified


def require_every_vector(question: Question, support: pd.DataFrame, policy: str) -> None:
    lacking = ~support["every"].to_numpy()
    if lacking.any():
        raise _refusal(policy, question.patterns.sample.cluster_ids(lacking), support)


def _refusal(policy: str, clusters: list[str], support: pd.DataFrame) -> InputError:
    remedy = (
        "Leave those clusters out with sample.keep_clusters or, if the design is misdescribed, "
        "correct it."
    )
    if support[["none", "all"]].all(axis=None):
        remedy = (
            "Where whole clusters are treated alike, use 'policy: {alpha: [0, 1], reference: 0}'."
        )
    return InputError(
        f"design: positivity fails. Under this design, {counted(len(clusters), 'cluster')} "
        f"({listing(clusters)}) can never have some treatment vectors that {policy} needs, so its "
        f"effects are not identified. {remedy}"
    )
