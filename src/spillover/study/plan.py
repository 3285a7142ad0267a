"""Every key of a plan: a trial that has yet to be run. `docs/planning.md` explains them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spillover.base import limits
from spillover.study.fields import Section, Share, Shares, as_list

Counts = Annotated[
    tuple[Annotated[int, Field(ge=1, le=10**7)], ...], BeforeValidator(as_list), Field(min_length=1)
]


def _best_as_none(value: Any) -> Any:
    return None if isinstance(value, str) and value == "best" else as_list(value)


class Baseline(Section):
    """Correlations between baseline and outcome: of clusters' levels, and of a unit's own part."""

    clusters: Annotated[Share, Field(lt=1)] = 0.0
    units: Annotated[Share, Field(lt=1)] = 0.0


def _for_both(value: Any) -> Any:
    return {"clusters": value, "units": value} if isinstance(value, int | float) else value


class Plan(Section):
    """`shares` is empty for equal ones, and None for the best."""

    clusters: Annotated[Counts, Field(max_length=100)]
    size: Annotated[
        tuple[Annotated[float, Field(ge=1, le=10**7)], ...],
        BeforeValidator(as_list),
        Field(min_length=1),
    ]
    icc: Share
    explained: Annotated[Share, Field(lt=1)] = 0.0
    saturations: Annotated[Shares, Field(min_length=2, max_length=limits.ARMS)]
    shares: Annotated[
        tuple[Annotated[Share, Field(gt=0)], ...] | None, BeforeValidator(_best_as_none)
    ] = ()
    within: Literal["fixed", "independent"] = "fixed"
    average: Literal["cluster", "person"] = "cluster"
    power: Annotated[float, Field(ge=0.5, lt=1)] = 0.8
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    sd: Annotated[float, Field(gt=0)] = 1.0
    block_size: Annotated[int, Field(ge=2)] | None = None
    block_explained: Annotated[Share, Field(lt=1)] = 0.0
    baseline: Annotated[Baseline | None, BeforeValidator(_for_both)] = None
    take_up: Annotated[Share, Field(gt=0)] | None = None
    attrition: Annotated[Share, Field(lt=1)] = 0.0

    def spare(self, clusters: int) -> int:
        """The clusters' degrees of freedom, once arms, blocks and the baseline have theirs."""
        blocks = clusters // (self.block_size or clusters)
        return clusters - blocks - len(self.saturations) + 1 - (self.baseline is not None)

    @model_validator(mode="after")
    def _blocks_fit(self) -> Self:
        size, arms = self.block_size, len(self.saturations)
        if size is None and self.block_explained:
            raise ValueError("block_explained: give block_size too, the clusters in each block")
        if size is not None:
            if self.within != "fixed":
                raise ValueError("block_size: blocks cannot be planned with 'within: independent'")
            if self.shares is None:
                raise ValueError("shares: with block_size, list them in place of 'best'")
            counts = [size * share for share in self.shares or [1 / arms] * arms]
            if any(abs(count - round(count)) > 0.02 or count < 0.5 for count in counts):
                raise ValueError(f"block_size: {size} clusters cannot be split in the arms' shares")
            if odd := [count for count in self.clusters if count % size]:
                raise ValueError(f"clusters: {odd[0]} is not a whole number of blocks of {size}")
        if (size or self.baseline) and self.spare(min(self.clusters)) < 2:
            raise ValueError(f"clusters: {min(self.clusters)} are too few for blocks or a baseline")
        return self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        arms = len(self.saturations)
        if len(set(self.saturations)) < arms:
            raise ValueError("saturations: each may be listed only once")
        if self.shares and len(self.shares) != arms:
            raise ValueError("shares: give one for each of 'saturations', or write 'best'")
        if self.shares and abs(sum(self.shares) - 1) > 1e-3:
            raise ValueError(f"shares: these must add up to 1, not {sum(self.shares):g}")
        if min(self.clusters) * min(self.shares or [1 / arms]) < 2 - 1e-9:
            raise ValueError("clusters: every arm needs at least 2, for a standard error")
        for rate in self.saturations if self.within == "fixed" else ():
            if 0 < min(rate, 1 - rate) * max(self.size) < 0.5 + 1e-9 * (1 if rate > 0.5 else -1):
                raise ValueError(
                    f"saturations: {rate:g} rounds to {'everyone' if rate > 0.5 else 'nobody'} in "
                    f"a cluster of {max(self.size):g}. Use 'within: independent', or another share"
                )
        if sum(set(self.size)) * arms > limits.PLANNED_UNITS:
            raise ValueError("size: there are too many different large sizes. Round them")
        return self
