"""How a family's policies are named and drawn, from the label columns of a result table alone."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import pandas as pd


class Words(ABC):
    # The heading over a column of names, and what the word means.
    heading: ClassVar[str]
    meaning: ClassVar[str]
    # The effects that a short table shows, where they are identified.
    tabled: ClassVar[tuple[str, ...]] = ("direct", "indirect", "overall")
    # For curves: the scale of the horizontal axis.
    scale: ClassVar[str] = "linear"

    @abstractmethod
    def names(self, table: pd.DataFrame) -> pd.Series:
        """The name of each row's policy."""

    @abstractmethod
    def reference_name(self, table: pd.DataFrame) -> str: ...

    @abstractmethod
    def setting(self, name: str) -> str:
        """'With coverage at 60%'"""

    @abstractmethod
    def move(self, reference: str, name: str) -> str:
        """'Moving coverage from 50% to 60%'"""

    @abstractmethod
    def definition(self, reference: str) -> str:
        """What ends 'Effects are defined for ...' in a paper's methods."""

    def reference(self, table: pd.DataFrame) -> dict[str, float]:
        """The columns that curves run along, each with the reference's value. None: draw points."""
        return {}

    def axis_label(self, column: str) -> str:
        return self.heading

    def tick(self, value: float) -> str:
        return f"{value:g}"

    def off_grid(self, table: pd.DataFrame) -> Any:
        """Marks the rows whose policy lies on no curve."""
        axes = list(self.reference(table))
        return table[axes].isna().all(axis=1).to_numpy()
