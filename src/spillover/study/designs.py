"""The `design` section: how treatment was assigned."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spillover.study.fields import (
    DESIGN_LEARNER_SETS,
    ChanceOrColumn,
    DesignLearners,
    Name,
    Names,
    Section,
    Share,
    Shares,
)


class Bernoulli(Section):
    kind: Literal["bernoulli"]
    probability: ChanceOrColumn


class Stratified(Section):
    kind: Literal["stratified"]
    strata: Names


class TwoStage(Section):
    kind: Literal["two_stage"]
    saturations: Shares
    shares: Shares

    @model_validator(mode="after")
    def _one_share_each(self) -> Self:
        if len(self.saturations) != len(self.shares):
            raise ValueError("give one of 'shares' for each of 'saturations'")
        if abs(sum(self.shares) - 1) > 1e-3:
            raise ValueError(f"'shares' must add up to 1, not {sum(self.shares):g}")
        return self


class ClusterProbability(Section):
    kind: Literal["cluster_probability"]
    column: Name


class Logistic(Section):
    kind: Literal["logistic", "mixed_logistic"]
    covariates: Names | None = None
    peers: Literal["sum", "mean", "none"] = "none"
    per_type: bool = False
    participation: Name | None = None
    randomisation: Annotated[Share, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _both_stages(self) -> Self:
        if (self.participation is None) != (self.randomisation is None):
            raise ValueError(
                "'participation' (the column saying who took part) and 'randomisation' (the share "
                "of those then treated) go together: give both or neither"
            )
        return self


class Learned(Section):
    kind: Literal["super_learner"]
    learners: DesignLearners = DESIGN_LEARNER_SETS["default"]


Design = Annotated[
    Bernoulli | Stratified | TwoStage | ClusterProbability | Logistic | Learned,
    Field(discriminator="kind"),
]


def design_columns(design: Design) -> tuple[str, ...]:
    """The columns that describe the assignment itself, as opposed to covariates."""
    match design:
        case Bernoulli(probability=str(column)) | ClusterProbability(column=column):
            return (column,)
        case Logistic(participation=str(column)):
            return (column,)
        case Stratified(strata=strata):
            return strata
    return ()
