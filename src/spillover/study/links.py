"""The keys of `exposure.links`: where each unit's named peers are listed."""

from typing import Self

from pydantic import create_model, model_validator

from spillover.study.fields import Condition, Name, Names, OneOrMore, Section, as_list

_Ends = create_model("_Ends", __base__=Section, **{"from": (OneOrMore | None, None)})  # type: ignore[call-overload]


class Links(_Ends):  # type: ignore[misc, valid-type]
    """One of its keys, `from`, is a word that Python reserves."""

    path: Name | None = None
    to: OneOrMore | None = None
    table: Name | None = None
    columns: Names = ()
    keep: Condition | None = None
    directed: bool = True

    @property
    def ends(self) -> list[tuple[str, ...]]:
        """An edge list's columns: those of the unit that names, and those of the one named."""
        return [tuple(as_list(end)) for end in (getattr(self, "from"), self.to) if end]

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
