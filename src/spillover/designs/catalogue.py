"""Applying whichever design a study declares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spillover.base.errors import InputError, Notice
from spillover.data.records import Records
from spillover.designs import (
    arms,
    bernoulli,
    cluster_probability,
    logistic,
    stratified,
    two_stage,
)
from spillover.designs.interface import Assignment, extreme_chances, extreme_notices
from spillover.designs.resemblance import ARMS_ADVICE, dependence
from spillover.designs.survey_weights import weights_undo_design
from spillover.exposures.interface import Exposures
from spillover.seams.fitted import ModelFit
from spillover.study.designs import Design, Learned

DESIGNS: dict[str, Callable[[Any, Any, Records], Assignment]] = {
    "arms": arms.assign,
    "bernoulli": bernoulli.assign,
    "stratified": stratified.assign,
    "two_stage": two_stage.assign,
    "cluster_probability": cluster_probability.assign,
    "logistic": logistic.assign,
    "mixed_logistic": logistic.assign,
}


def apply_design(design: Design, exposures: Exposures, records: Records) -> ModelFit:
    if isinstance(design, Learned):
        return ModelFit(None)
    sample, assignment = exposures.sample, DESIGNS[design.kind](design, exposures, records)
    if exposures.weights not in assignment.chance_of:
        raise InputError(
            f"exposure: this exposure needs each unit's own chance of treatment, which the "
            f"{design.kind} design does not give. Put it in a column, and use the bernoulli design."
        )
    checks = assignment.checks
    signs = [*assignment.notices, *dependence(checks, design.randomised)]
    like_arms = [notice for notice in signs if notice.code == "looks_like_arms"]
    notices = [notice for notice in signs if notice not in like_arms]
    # With no spillover, only each unit's own chance matters.
    if exposures.weights != "own" and not any(n.code == "chance_of_own_arm" for n in signs):
        notices += [
            _with_links(each, records) if sample.links is not None else each
            for each in like_arms[:1]
        ]
    if assignment.own_chance is not None:
        extreme = extreme_chances(sample, assignment.own_chance)[sample.eligible]
        notices = notices + extreme_notices(float(np.mean(extreme)))
        chances = np.column_stack([1 - assignment.own_chance, assignment.own_chance])
        notices += weights_undo_design(sample, chances, sample.treatment, records)
    if exposures.weights == "own" and len(checks):
        checks = checks[~checks["check"].str.contains("peers")]
    fitted = assignment.chance_of[exposures.weights]()
    return ModelFit(fitted, assignment.possible, assignment.parameters, checks, notices)


def _with_links(notice: Notice, records: Records) -> Notice:
    """Links cannot be used with arms, so that advice would lead nowhere."""
    return notice._replace(
        message=f"{notice.message.partition(ARMS_ADVICE)[0]}{ARMS_ADVICE} Links need each unit's "
        "own lottery: keep the clusters where some were drawn, with sample.keep, and use 'design: "
        f"{{kind: stratified, strata: [{', '.join(records.data.cluster)}]}}'."
    )
