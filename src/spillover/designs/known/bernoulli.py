"""Independent assignment with known chances."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from spillover.base import thresholds
from spillover.base.arrays import Floats, Ints
from spillover.base.errors import Notice
from spillover.base.names import in_expression
from spillover.data.sample.units import Sample
from spillover.data.table.records import Records
from spillover.designs.checks.plausibility import assignment_checks
from spillover.designs.checks.signs_of_arms import fixed_counts, saturation_column, wholly_treated
from spillover.designs.interface import Assignment, known_propensities, log_own_propensity
from spillover.distributions.interface import AssignmentDistribution
from spillover.distributions.random_intercept_logit import RandomInterceptLogit
from spillover.distributions.saturations import Saturations
from spillover.exposures.treatment_vector import TreatmentVector
from spillover.study.designs import Bernoulli


def assign(design: Bernoulli, exposures: TreatmentVector, records: Records) -> Assignment:
    sample = exposures.sample
    propensity = np.zeros(len(sample))
    if isinstance(design.probability, str):
        rows = sample.rows[sample.eligible]
        propensity[sample.eligible] = records.known(
            design.probability, "design.probability", rows
        ).as_chances(
            "Every unit needs some chance of each arm (positivity): give chances as shares, "
            "leave out units whose treatment was certain, and use sample.eligible for those who "
            "could not be treated. If these are a trial's saturations, use 'design: {kind: arms, "
            f"column: {design.probability}}}'."
        )
    else:
        propensity[sample.eligible] = design.probability
    distribution: AssignmentDistribution = RandomInterceptLogit.independent(propensity)
    if np.ptp(propensity[sample.eligible]) == 0:
        distribution = Saturations([float(propensity.max())], [1.0])
    return Assignment(
        known_propensities(
            exposures,
            sample.total(log_own_propensity(sample, propensity)),
            propensity,
            distribution,
        ),
        propensity,
        checks=assignment_checks(sample, propensity, sample.total(propensity * (1 - propensity))),
        notices=[
            *_resemblance(design, sample, propensity, records),
            *_of_own_arm(design, sample, propensity, records),
        ],
    )


def _of_own_arm(
    design: Bernoulli, sample: Sample, propensity: Floats, records: Records
) -> Iterator[Notice]:
    """Some programs give each unit the chance of what it got, and so 1 - p to the untreated."""
    treated, propensity = sample.treatment[sample.eligible], propensity[sample.eligible]
    flipped = np.where(treated == 1, propensity, 1 - propensity)
    for name in design.columns:
        if (
            _calibration(treated, propensity)
            < thresholds.FALSE_ALARMS
            < _calibration(treated, flipped)
        ):
            column = records.column(records.data.treatment, "data.treatment")
            label = column[sample.rows[sample.treatment == 1][:1]].as_levels().iloc[0]
            value = repr(label) if column.labels or column.non_numeric.any() else label
            own, shown = in_expression(column.name), in_expression(name)
            yield Notice(
                "chance_of_own_arm",
                f"'{name}' seems to hold each unit's chance of its own condition, and so 1 - p for "
                "the untreated. design.probability needs the chance of treatment, p, for everyone. "
                'Name such a column, or make one in sample.derive: {p_treated: "'
                f'({own} == {value}) * {shown} + ({own} != {value}) * (1 - {shown})"}}.',
            )


def _calibration(treated: Ints, propensity: Floats) -> float:
    """The p-value of a test that the shares treated are these chances, in ten bins of them."""
    bins = pd.factorize(np.floor(10 * propensity + 0.25))[0]
    squares = np.bincount(bins, treated - propensity) ** 2 / np.bincount(
        bins, propensity * (1 - propensity)
    )
    return float(chdtrc(len(squares), squares.sum()))


def _resemblance(
    design: Bernoulli, sample: Sample, propensity: Floats, records: Records
) -> Iterator[Notice]:
    logs = [np.log(np.where(sample.eligible, each, 1.0)) for each in (propensity, 1 - propensity)]
    alike = np.exp(sample.total(logs[0])) + np.exp(sample.total(logs[1]))
    pure = (sample.treated == 0) | (sample.treated == sample.treatable)
    yield from wholly_treated(pure, alike, "", records.data.treatment)
    rates = np.maximum.reduceat(propensity, sample.starts)
    if np.array_equal(propensity, rates[sample.cluster] * sample.eligible):
        yield from fixed_counts(sample, rates[:, None], np.ones(1), *design.columns)
        for column in design.columns:
            yield from saturation_column(sample, rates[rates > 0], column)
