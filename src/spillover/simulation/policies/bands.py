"""Do the simultaneous bands cover whole curves, and does the test of no spillover keep its size?"""

from collections.abc import Iterator

import numpy as np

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
    effects, extras = analysis.effects, {}
    effects.add_bands(_INFERENCE, seed)
    curves = [true_effects(world, alpha, REFERENCE) for alpha in ALPHAS]
    for name, own in effects.by_estimator.items():
        result = own[effects.estimand.populations[0]]
        p_value = effects.spillover_test(name, _INFERENCE.draws, seed)[2]
        for effect in curves[0]:
            curve = result.take(result.where(effect=effect))
            missed = np.abs(curve.estimate - [truths[effect] for truths in curves])
            covered = np.all(missed <= curve.std_error * curve.band)
            extras[name, effect] = {"band_coverage": covered, "rejection": p_value <= 0.05}
    # The pointwise columns describe the end of the grid.
    last = {(effect, len(ALPHAS) - 1): truth for effect, truth in curves[-1].items()}
    for row in analysis.rows(scenario, last):
        yield row | extras[row["estimator"], row["effect"]]


EXPERIMENT = Experiment(replicate)
