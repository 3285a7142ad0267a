"""The two seams: what a design, and what an outcome model, hand to the estimators."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from spillover.base.arrays import Floats, Ints
from spillover.base.errors import Notice

SUPPORT = ("none", "one", "all_but_one", "all", "every")
# A row of the table of parameters.
PARAMETER_COLUMNS = ["model", "population", "term", "estimate", "note"]
Parameter = tuple[str, str, str, float, str]


@dataclass(frozen=True, eq=False)
class Scores:
    """How a parametric fit passes its estimation error on.

    `gradient(k)` is the derivative of the model's output in parameter k. `influence` (clusters,
    parameters) sums over clusters to the parameters' error, to first order. With `per_type`, each
    type has parameters of its own, and a row refers to those of its cluster's type.
    """

    gradient: Callable[[int], Floats]
    influence: Floats
    per_type: bool

    @property
    def count(self) -> int:
        return self.influence.shape[1]


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model's output.

    From a design, `values` (units,) is the log probability of the cluster's observed treatment
    vector or, under no interference, of the unit's own treatment. From an outcome model, it holds
    the expected outcomes in the flat layout of `Patterns`.
    """

    values: Floats
    scores: Scores | None = None


@dataclass(frozen=True, eq=False)
class ModelFit:
    """A model fitted once to the whole sample, with what a reader should know about it.

    `fitted` is None for a design that is learned inside the folds. `support` (clusters, SUPPORT)
    says whether a design can produce all the vectors with no unit treated, with one, with all but
    one, with all, and whether it can produce every vector. `checks` tests the observed assignment
    against the design.
    """

    fitted: Fitted | None
    support: pd.DataFrame = field(default_factory=pd.DataFrame)
    parameters: list[Parameter] = field(default_factory=list)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A model's `values` at `places` of its flat output, and a row for each candidate learner."""

    places: Ints
    values: Floats
    learners: pd.DataFrame
