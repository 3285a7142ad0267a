"""The four estimators, as different inputs to one formula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from spillover.base.arrays import Floats
from spillover.effects.terms import Inputs
from spillover.exposures.interface import Exposures
from spillover.seams.fitted import Fitted, ModelFit


@dataclass(frozen=True, eq=False)
class Models:
    """Everything that was fitted. None of it depends on the policy.

    The cross-fitted models are fetched one repeat at a time, so they need not all be in memory.
    `learners` has a row for each candidate of each of their ensembles.
    """

    outcome: Floats
    design: ModelFit
    parametric: ModelFit | None
    repeats: int
    learned_design: Callable[[int], Fitted]
    learned_outcome: Callable[[int], Fitted]
    learners: pd.DataFrame

    def propensity(self, repeat: int = 0) -> Fitted:
        return self.design.fitted or self.learned_design(repeat)

    def inputs(self, estimator: str, exposures: Exposures) -> Iterator[Inputs]:
        """One set of inputs for each repeat."""
        if estimator == "crossfit":
            for repeat in range(self.repeats):
                model = self.learned_outcome(repeat)
                yield Inputs(self.outcome, self.propensity(repeat), model, exposures.normalised)
        elif estimator == "parametric":
            assert self.parametric is not None
            yield Inputs(self.outcome, self.propensity(), self.parametric.fitted)
        else:
            yield Inputs(self.outcome, self.propensity(), normalised=estimator == "hajek")
