"""Independent assignment with known chances."""

import numpy as np

from spillover.data.records import Records
from spillover.designs.interface import Assignment, known_chances, log_own_chance
from spillover.designs.plausibility import assignment_checks
from spillover.exposures.count import Count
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
            "could not be treated."
        )
    else:
        chance[sample.eligible] = design.probability
    return Assignment(
        known_chances(sample, sample.total(log_own_chance(sample, chance)), chance),
        chance,
        checks=assignment_checks(sample, chance, sample.total(chance * (1 - chance))),
    )
