"""Every key of a study file. `config/README.md` explains them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spillover.base import limits
from spillover.study import fields, terms
from spillover.study.designs import Arms, Design, Learned, Logistic
from spillover.study.fields import Condition, Name, Names, Section, Text

Estimator = Literal["ipw", "hajek", "parametric", "crossfit"]
# From the least efficient to the most.
ESTIMATORS: tuple[Estimator, ...] = ("ipw", "hajek", "parametric", "crossfit")
SYNTHETIC = "synthetic:households"


class Data(Section):
    path: Name | None = None
    cluster: Annotated[Names, Field(min_length=1)]
    treatment: Name
    outcome: Name
    unit_covariates: Names = ()
    cluster_covariates: Names = ()
    treated: Text | None = None
    categorical: Names = ()
    numeric: Names = ()
    labels: dict[Name, dict[Text, Text]] = Field(default_factory=dict)
    missing_values: fields.MissingValues = ()
    not_missing: fields.MissingValues = ()
    identifier_case: Literal["keep", "ignore"] | None = None
    encoding: Name | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    first_row: Annotated[int, Field(ge=2)] | None = None
    table: Name | None = None
    sha256: Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")] | None = None
    source: str | None = None

    @property
    def is_synthetic(self) -> bool:
        return self.path == SYNTHETIC


class Sampling(Section):
    derive: dict[Name, Condition] = Field(default_factory=dict)
    randomised: Condition | None = None
    eligible: Condition | None = None
    keep: fields.Conditions = ()
    varying_covariates: Literal["refuse", "mean", "first", "keep", "drop_clusters"] = "refuse"
    varying_tolerance: Annotated[float, Field(ge=0)] = 0.0
    missing: Literal["keep_peers", "drop_units", "drop_clusters"] = "keep_peers"
    keep_clusters: Condition | None = None


class Types(Section):
    by: Names = ()
    sizes: fields.Sizes = ()
    min_clusters: Annotated[int, Field(ge=1)] = 30


class Policy(Section):
    alpha: fields.Grid = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    reference: fields.Reference = "design"
    by: Name | None = None
    target: Names = ()
    reference_arm: Text | None = None

    @property
    def family(self) -> str:
        """A key of `policies.catalogue.FAMILIES`."""
        return "coverage" if self.alpha or self.target else "arms"

    @property
    def grid(self) -> tuple[float, ...]:
        """The values that figures draw curves over."""
        return self.alpha

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if isinstance(self.reference, dict) and self.by is None:
            raise ValueError("a 'reference' for each group needs 'by', the column of the groups")
        return self


class Estimand(Section):
    average: Literal["cluster", "person"] = "cluster"
    subgroups: dict[Name, Condition] = Field(default_factory=dict)
    type_shares: dict[Name, Annotated[float, Field(gt=0, le=1)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _shares_add_up(self) -> Self:
        total = sum(self.type_shares.values())
        if self.type_shares and abs(total - 1) > 1e-3:
            raise ValueError(f"'type_shares' must add up to 1, not {total:g}")
        return self


class Exposure(Section):
    kind: Literal["share", "count", "bins", "which_peer", "none"] = "share"
    order_by: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.kind == "which_peer") != (self.order_by is not None):
            raise ValueError(
                "'which_peer' and 'order_by' (the column that ranks a cluster's units) go "
                "together: {kind: which_peer, order_by: age}"
            )
        return self


class Fitting(Section):
    """What one cross-fit depends on: the `crossfit` section but for the number of repeats."""

    folds: Annotated[int, Field(ge=2, le=limits.FOLDS)] = 2
    learners: fields.Learners = fields.LEARNER_SETS["default"]
    ensemble: Literal["stack", "best"] = "stack"
    per_type: bool = False


class Crossfit(Fitting):
    repeats: Annotated[int, Field(ge=1, le=limits.REPEATS)] = 10


class Parametric(Section):
    terms: fields.Terms = ()
    per_type: bool = True


class Inference(Section):
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    draws: Annotated[int, Field(ge=100, le=limits.BOOTSTRAP_DRAWS)] = 2000
    small_sample: bool = False


class Wording(Section):
    title: str | None = None
    outcome: str | None = None
    units: str | None = None


class Batching(Section):
    repeats_per_job: Annotated[int, Field(ge=1)] = 10


def _in_order(chosen: tuple[Estimator, ...]) -> tuple[Estimator, ...]:
    return tuple(name for name in ESTIMATORS if name in chosen)


Estimators = Annotated[
    tuple[Estimator, ...],
    BeforeValidator(fields.as_list),
    Field(min_length=1),
    AfterValidator(_in_order),
]


_WITH_ARMS: dict[str, dict[str, Any]] = {
    "policy": {"alpha": ()},
    "inference": {"small_sample": True},
}


class Study(Section):
    """A whole study file."""

    data: Data
    sample: Sampling = Sampling()
    types: Types = Types()
    design: Design
    estimators: Estimators = ("ipw", "hajek", "crossfit")
    exposure: Exposure = Exposure()
    policy: Policy = Policy()
    estimand: Estimand = Estimand()
    crossfit: Crossfit = Crossfit()
    parametric: Parametric = Parametric()
    inference: Inference = Inference()
    report: Wording = Wording()
    workflow: Batching = Batching()
    seed: Annotated[int, Field(ge=0)] = 1

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        # A section whose keys are all commented out reads as null.
        given = {k: v for k, v in value.items() if v is not None or k not in cls.model_fields}
        design = given.get("design")
        if isinstance(design, dict) and design.get("kind") == "super_learner":
            given.setdefault("estimators", ["crossfit"])
        if isinstance(design, dict) and design.get("kind") == "arms":
            for section, keys in _WITH_ARMS.items():
                if isinstance(given.setdefault(section, {}), dict):
                    given[section] = keys | given[section]
        return given

    @model_validator(mode="after")
    def _policies_suit_the_design(self) -> Self:
        policy = self.policy
        if not isinstance(self.design, Arms):
            if policy.reference_arm is not None:
                raise ValueError("policy.reference_arm: this needs 'design: {kind: arms}'")
            if policy.family == "arms":
                raise ValueError("policy: give at least one 'alpha' or a 'target'")
            return self
        asked = policy.model_dump(exclude={"reference_arm"})
        unasked = Policy(alpha=()).model_dump()
        if others := [f"policy.{key}" for key, value in asked.items() if value != unasked[key]]:
            raise ValueError(
                f"{', '.join(others)}: this cannot be used with the arms design, whose policies "
                "are its own arms. Remove it; policy.reference_arm chooses the arm to compare with"
            )
        if self.exposure != Exposure():
            raise ValueError(
                "exposure: this cannot be used with the arms design, where a unit's exposure is "
                "its own treatment and its cluster's arm. Remove it"
            )
        return self

    @model_validator(mode="after")
    def _errors_are_valid(self) -> Self:
        others = [name for name in self.estimators if name != "crossfit"]
        if isinstance(self.design, Learned) and others:
            raise ValueError(
                f"estimators: {', '.join(others)} cannot be used with the super_learner design. A "
                "learned propensity converges too slowly for their standard errors to be valid; "
                "only crossfit cancels its error. Use 'estimators: [crossfit]', or a logistic or "
                "mixed_logistic design"
            )
        return self

    @property
    def models_outcome(self) -> bool:
        return "crossfit" in self.estimators or "parametric" in self.estimators

    @property
    def arms(self) -> Arms | None:
        """The part of a trial's design that shapes the sample, its folds and its exposures."""
        if not isinstance(self.design, Arms):
            return None
        return Arms(kind="arms", column=self.design.column, strata=self.design.strata)

    @property
    def interferes(self) -> bool:
        return self.exposure.kind != "none"

    @property
    def fitting(self) -> Fitting:
        return Fitting(**{key: getattr(self.crossfit, key) for key in Fitting.model_fields})

    @property
    def extra_covariates(self) -> tuple[str, ...]:
        """Columns that a parametric model names and `data` does not list."""
        named = list(self.design.covariates or ()) if isinstance(self.design, Logistic) else []
        if "parametric" in self.estimators:
            named += [
                factor.name
                for text in self.parametric.terms
                for term in terms.parse_term(text)
                for factor in term
                if not factor.is_built_in and factor.name != self.data.treatment
            ]
        listed = (*self.data.unit_covariates, *self.data.cluster_covariates)
        return tuple(name for name in dict.fromkeys(named) if name not in listed)
