"""The four estimators, as different inputs to one formula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from spillover.data.fitted import Fitted, ModelFit
from spillover.effects.terms import Inputs


@dataclass(frozen=True, eq=False)
class Models:
    """Everything that was fitted. None of it depends on the policy.

    The cross-fitted models are fetched one repeat at a time, so they need not all be in memory.
    `learners` has a row for each candidate of each of their ensembles.
    """

    design: ModelFit
    parametric: ModelFit | None
    repeats: int
    learned_design: Callable[[int], Fitted]
    learned_outcome: Callable[[int], Fitted]
    learners: pd.DataFrame

    def propensity(self, repeat: int = 0) -> Fitted:
        return self.design.fitted or self.learned_design(repeat)

    def inputs(self, estimator: str) -> Iterator[Inputs]:
        """One set of inputs for each repeat."""
        if estimator == "crossfit":
            for repeat in range(self.repeats):
                yield Inputs(self.propensity(repeat), self.learned_outcome(repeat))
        elif estimator == "parametric":
            assert self.parametric is not None
            yield Inputs(self.propensity(), self.parametric.fitted)
        else:
            yield Inputs(self.propensity(), normalised=estimator == "hajek")
