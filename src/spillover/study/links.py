"""The keys of `exposure.links` and `exposure.distance`: who each unit's peers are."""

from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from spillover.base import limits
from spillover.study.fields import Condition, Name, Names, OneOrMore, Section, as_list

_Ends = create_model("_Ends", __base__=Section, **{"from": (OneOrMore | None, None)})  # type: ignore[call-overload]


class Pairs(_Ends):  # type: ignore[misc, valid-type]
    """A second file, with a row for each pair. One of its keys, `from`, is Python's own word."""

    key: ClassVar[str]
    noun: ClassVar[str]

    path: Name | None = None
    to: OneOrMore | None = None
    table: Name | None = None

    @property
    def ends(self) -> list[tuple[str, ...]]:
        """The file's columns: those of the unit that names, and those of the one named."""
        return [tuple(as_list(end)) for end in (getattr(self, "from"), self.to) if end]


class Links(Pairs):
    key: ClassVar[str] = "exposure.links"
    noun: ClassVar[str] = "edge list"

    columns: Names = ()
    keep: Condition | None = None
    directed: bool = True
    across_clusters: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.ends or self.path) if self.columns else len(self.ends) < 2:
            raise ValueError(
                "give an edge list, as in {path: friends.csv, from: id, to: friend}, or the data's "
                "own columns, as in {columns: [friend1, friend2]}"
            )
        if self.keep and self.columns:
            raise ValueError("'keep' chooses rows of an edge list, so it cannot go with 'columns'")
        return self


Radii = Annotated[
    tuple[Annotated[float, Field(gt=0)], ...],
    BeforeValidator(as_list),
    Field(max_length=limits.RINGS),
    AfterValidator(lambda radii: tuple(sorted(set(radii)))),
]


class Distance(Pairs):
    """`within` has the outer radius of each ring."""

    key: ClassVar[str] = "exposure.distance"
    noun: ClassVar[str] = "file of distances"

    latitude: Name | None = None
    longitude: Name | None = None
    x: Name | None = None
    y: Name | None = None
    column: Name | None = None
    within: Radii = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the data, with the one that runs north first."""
        return tuple(filter(None, (self.latitude, self.longitude, self.y, self.x)))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [
            (self.latitude, self.longitude),
            (self.x, self.y),
            (getattr(self, "from"), self.to, self.column),
        ]
        used = [each for each in sources if any(each)]
        if len(used) != 1 or not all(used[0]) or (self.path and self.columns):
            raise ValueError(
                "give {latitude: lat, longitude: lon}, or {x: east, y: north}, or {path: "
                "distances.csv, from: id, to: other, column: km}. If one column holds the whole "
                "point, name it as both latitude and longitude"
            )
        if not self.within:
            raise ValueError(
                "'within' is required: the farthest that the effect could travel, or several "
                "radii for rings, as in [3, 6]. If in doubt be generous, since the table 'radius' "
                "gives the answer for each shorter one"
            )
        return self
