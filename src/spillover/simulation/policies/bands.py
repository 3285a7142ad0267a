"""Do the simultaneous bands cover whole curves, and does the test of no spillover keep its size?"""

from collections.abc import Iterator

import numpy as np

from spillover.inference.contrasts import EFFECTS
from spillover.simulation.harness.experiment import Experiment, Row, analyse
from spillover.simulation.policies.nonlinear import COLUMNS, World, true_effects
from spillover.study.settings import Inference

CLUSTERS = 1000
ALPHAS, REFERENCE = np.arange(1, 10) / 10, 0.5
_INFERENCE = Inference()


def replicate(scenario: str, generator: np.random.Generator) -> Iterator[Row]:
    world = World(spillover=float(scenario == "spillover"))
    seed = int(generator.integers(2**31))
    settings = {
        "data": COLUMNS,
        "design": {"kind": "bernoulli", "probability": 0.5},
        "policy": {"alpha": ALPHAS, "reference": REFERENCE},
        "crossfit": {"repeats": 3, "learners": ["linear"]},
        "seed": seed,
    }
    analysis = analyse(world.generate(CLUSTERS, generator), settings)
    everyone = analysis.weighting.estimand.populations[0]
    supported = analysis.weighting.supported
    curves = [true_effects(world, alpha, REFERENCE) for alpha in ALPHAS]
    extras = {}
    for name, estimation in analysis.estimations.items():
        result = estimation.results[everyone]
        critical = estimation.critical_values(everyone, _INFERENCE.level, _INFERENCE.draws, seed)
        p_value = estimation.spillover_test(supported, _INFERENCE.draws, seed)[2]
        for effect in curves[0]:
            at = EFFECTS.index(effect)
            missed = np.abs(result.estimate[at] - [curve[effect] for curve in curves])
            covered = np.all(missed <= critical[at] * result.std_error[at])
            extras[name, effect] = {"band_coverage": covered, "rejection": p_value <= 0.05}
    # The pointwise columns describe the end of the grid.
    last = {(effect, len(ALPHAS) - 1): truth for effect, truth in curves[-1].items()}
    for row in analysis.rows(scenario, last):
        yield row | extras[row["estimator"], row["effect"]]


EXPERIMENT = Experiment(replicate)
