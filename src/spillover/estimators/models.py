"""The estimators, as different inputs to one formula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from spillover.base.arrays import Bools, Floats
from spillover.estimators.formula import Inputs
from spillover.exposures.interface import Exposures
from spillover.nuisance.fitted import Fitted, ModelFit


@dataclass(frozen=True, eq=False)
class Models:
    """Everything that was fitted. None of it depends on the policy.

    The cross-fitted models are fetched by name (design, outcome or attrition) and one repeat at a
    time, so they need not all be in memory. With `steady`, `crossfit` normalises its weights.
    `learners` has a row for each candidate of each of their ensembles. `certain` is as in
    `Inputs`.
    """

    outcome: Floats
    design: ModelFit
    parametric: ModelFit | None
    repeats: int
    learned: Callable[[str, int], Fitted]
    learners: pd.DataFrame
    response: ModelFit | None = None
    steady: bool = False
    certain: Bools | None = None

    @property
    def fits(self) -> list[ModelFit]:
        return [fit for fit in (self.design, self.parametric, self.response) if fit is not None]

    def propensity(self, repeat: int = 0) -> Fitted:
        return self.design.fitted or self.learned("design", repeat)

    @property
    def plain(self) -> Inputs:
        """Those of `ipw`."""
        response = self.response.fitted if self.response else None
        return Inputs(self.outcome, self.propensity(), response=response, certain=self.certain)

    def inputs(self, estimator: str, exposures: Exposures) -> Iterator[Inputs]:
        """One set of inputs for each repeat."""
        if estimator == "crossfit":
            for repeat in range(self.repeats):
                yield Inputs(
                    self.outcome,
                    self.propensity(repeat),
                    self.learned("outcome", repeat),
                    self.steady,
                    self.learned("attrition", repeat) if self.response else None,
                    regression=exposures.sample.arms is not None,
                    certain=self.certain,
                )
        elif estimator == "parametric":
            assert self.parametric is not None
            yield replace(self.plain, predictions=self.parametric.fitted)
        else:
            yield replace(
                self.plain, normalised=estimator == "hajek", regression=estimator == "regression"
            )
