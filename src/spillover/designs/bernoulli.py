"""Independent assignment with known chances."""

import numpy as np

from spillover.data.records import Records
from spillover.data.sample import Sample
from spillover.designs.assignment import Assignment, log_own_chance
from spillover.study.designs import Bernoulli


def assign(design: Bernoulli, sample: Sample, records: Records) -> Assignment:
    if isinstance(design.probability, str):
        column = records.known(design.probability, "design.probability", sample.rows)
        chance = column.as_chances(
            "Every unit needs some chance of each arm (positivity): give chances as shares, "
            "and leave out units whose treatment was certain."
        )
    else:
        chance = np.full(len(sample), design.probability)
    log_chance = sample.total(log_own_chance(sample, chance))
    return Assignment(log_chance, chance, sample.total(chance * (1 - chance)))
