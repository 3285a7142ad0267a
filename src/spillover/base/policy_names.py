"""Naming the policy of each row of a result table."""

import pandas as pd

from spillover.base.text import TEXT


def alpha_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table.columns if column.partition("_")[0] == "alpha"]


def reference_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table.columns if column.partition("_")[0] == "reference"]


def group_of(column: str) -> str:
    return column.partition("_")[2]


def group_name(column: str) -> str:
    group = group_of(column)
    return f"group {group}" if group[:1].isdigit() else group


def percent(share: float) -> str:
    return f"{100 * share:.4g}%" if round(share, 4) == share else f"{share:.1%}"


def coverage_name(shares: dict[str, float]) -> str:
    """'60%', or '60% in north, 40% in south', from a row's alpha or reference columns."""
    if len(set(shares.values())) == 1:
        return percent(next(iter(shares.values())))
    return ", ".join(
        f"{percent(share)} in {group_name(column)}" for column, share in shares.items()
    )


def policy_names(table: pd.DataFrame) -> pd.Series:
    targets = table["target"] if "target" in table else [""] * len(table)
    names = [
        f"targeted by {target}" if target else coverage_name(shares)
        for shares, target in zip(
            table[alpha_columns(table)].to_dict("records"), targets, strict=True
        )
    ]
    return pd.Series(names, index=table.index, dtype=TEXT)
