"""The keys of `exposure.links`: where each unit's named peers are listed."""

from typing import Self

from pydantic import create_model, model_validator

from spillover.study.fields import Name, Names, Section

_Ends = create_model("_Ends", __base__=Section, **{"from": (Name | None, None)})  # type: ignore[call-overload]


class Links(_Ends):  # type: ignore[misc, valid-type]
    """One of its keys, `from`, is a word that Python reserves."""

    path: Name | None = None
    to: Name | None = None
    table: Name | None = None
    columns: Names = ()
    directed: bool = True

    @property
    def ends(self) -> tuple[str, ...]:
        """An edge list's columns: who names, and who is named."""
        return tuple(filter(None, [getattr(self, "from"), self.to]))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.ends or self.path) if self.columns else len(self.ends) < 2:
            raise ValueError(
                "give an edge list, as in {path: friends.csv, from: id, to: friend}, or the data's "
                "own columns, as in {columns: [friend1, friend2]}"
            )
        return self
