"""Independent assignment with known chances."""

from collections.abc import Iterator

import numpy as np

from spillover.base.arrays import Floats
from spillover.base.errors import Notice
from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.designs.interface import Assignment, known_chances, log_own_chance
from spillover.designs.plausibility import assignment_checks
from spillover.designs.resemblance import fixed_counts, saturation_column
from spillover.exposures.count import Count
from spillover.laws.interface import Law
from spillover.laws.mixture import Mixture
from spillover.laws.saturations import Saturations
from spillover.study.designs import Bernoulli


def assign(design: Bernoulli, exposures: Count, records: Records) -> Assignment:
    sample = exposures.sample
    chance = np.zeros(len(sample))
    if isinstance(design.probability, str):
        rows = sample.rows[sample.eligible]
        chance[sample.eligible] = records.known(
            design.probability, "design.probability", rows
        ).as_chances(
            "Every unit needs some chance of each arm (positivity): give chances as shares, "
            "leave out units whose treatment was certain, and use sample.eligible for those who "
            "could not be treated. If these are a trial's saturations, use 'design: {kind: arms, "
            f"column: {design.probability}}}'."
        )
    else:
        chance[sample.eligible] = design.probability
    law: Law = Mixture.independent(chance)
    if np.ptp(chance[sample.eligible]) == 0:
        law = Saturations([float(chance.max())], [1.0])
    return Assignment(
        known_chances(exposures, sample.total(log_own_chance(sample, chance)), chance, law),
        chance,
        checks=assignment_checks(sample, chance, sample.total(chance * (1 - chance))),
        notices=list(_resemblance(design, sample, chance)),
    )


def _resemblance(design: Bernoulli, sample: Sample, chance: Floats) -> Iterator[Notice]:
    rates = np.maximum.reduceat(chance, sample.starts)
    if np.array_equal(chance, rates[sample.cluster] * sample.eligible):
        yield from fixed_counts(sample, rates[:, None], np.ones(1), *design.columns)
        for column in design.columns:
            yield from saturation_column(sample, rates[rates > 0], column)
