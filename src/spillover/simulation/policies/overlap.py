"""Where intervals fail, with few clusters or far policies, does the product warn?"""

from collections.abc import Iterator

import numpy as np

from spillover.simulation.harness.experiment import Experiment, Row, analyse
from spillover.simulation.policies.nonlinear import COLUMNS, World, true_effects

ALPHAS, REFERENCE = (0.55, 0.6, 0.7, 0.8, 0.9, 1.0), 0.5


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    kind, clusters = scenario.split(",")
    world = World(kind)
    settings = {
        "data": COLUMNS,
        "design": {"kind": "bernoulli", "probability": 0.5},
        "policy": {"alpha": ALPHAS, "reference": REFERENCE},
        "crossfit": {"repeats": 1, "learners": ["linear"]},
        "seed": int(generator.integers(2**31)),
    }
    truths = {
        (effect, policy): true_effects(world, alpha, REFERENCE)[effect]
        for effect in ("direct", "indirect")
        for policy, alpha in enumerate(ALPHAS)
    }
    return analyse(world.generate(int(clusters), generator), settings).rows(scenario, truths)


EXPERIMENT = Experiment(replicate)
