"""The tasks of a study can be set side by side only if they have the same policies."""

from spillover.base.errors import InputError
from spillover.data.sample.outcome import blank_take_up
from spillover.estimators.estimand import Estimand


def require_same_policies(first: Estimand, other: Estimand, of_denominator: bool) -> None:
    """`other` is the estimand for another outcome, or about this one's take-up."""
    if other.labels.equals(first.labels):
        return
    if of_denominator:
        raise InputError(
            "data.take_up: take-up is blank throughout an arm or a group of policy.by, or for so "
            f"many clusters that the arms' shares treated change order. {blank_take_up('enrolled')}"
        )
    raise InputError(
        "data.outcome: the outcomes, or the rounds, are known in different arms or groups of "
        "policy.by, or order the arms' shares treated differently, so their effects cannot be set "
        "side by side. Analyse them in separate studies, or choose the rounds with sample.keep."
    )
