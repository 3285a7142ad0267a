"""Applying whichever design a study declares."""

import numpy as np
import pandas as pd

from spillover.base.errors import InputError
from spillover.data.fitted import Fitted, ModelFit
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.designs import bernoulli, cluster_probability, logistic, stratified, two_stage
from spillover.designs.assignment import (
    extreme_chances,
    extreme_notices,
    log_own_chance,
    support_table,
)
from spillover.designs.plausibility import assignment_checks
from spillover.reading.table import Source
from spillover.study import designs
from spillover.study.settings import Data, Sampling


def apply_design(
    design: designs.Design,
    sample: Sample,
    interference: bool,
    source: Source,
    data: Data,
    sampling: Sampling,
) -> ModelFit:
    if isinstance(design, designs.Learned):
        return ModelFit(None, support_table(sample))
    records = Records(source, data, sampling, designs.design_columns(design))
    match design:
        case designs.Bernoulli():
            assignment = bernoulli.assign(design, sample, records)
        case designs.Stratified():
            assignment = stratified.assign(design, sample, records)
        case designs.TwoStage():
            assignment = two_stage.assign(design, sample, records)
        case designs.ClusterProbability():
            assignment = cluster_probability.assign(design, sample, records)
        case designs.Logistic():
            assignment = logistic.assign(design, sample, records, interference)
    chance = assignment.own_chance
    if interference:
        log_chance = assignment.log_chance[sample.cluster]
        support = support_table(sample) if assignment.support is None else assignment.support
    elif chance is None:
        raise InputError(
            "exposure: none needs each unit's own chance of treatment, which the "
            "cluster_probability design does not give. Put it in a column, and use the bernoulli "
            "design."
        )
    else:
        log_chance = log_own_chance(sample, chance)
        uncertain = sample.total((chance <= 0) | (chance >= 1)) == 0
        support = support_table(sample, *[uncertain] * 5)
    checks, notices = pd.DataFrame(), assignment.notices
    if chance is not None:
        notices = notices + extreme_notices(extreme_chances(sample, chance).mean())
    if chance is not None and assignment.count_variance is not None:
        checks = assignment_checks(sample, chance, assignment.count_variance)
        if not interference:
            checks = checks[~checks["check"].str.contains("peers")]
    fitted = Fitted(np.asarray(log_chance), assignment.scores)
    return ModelFit(fitted, support, assignment.parameters, checks, notices)
