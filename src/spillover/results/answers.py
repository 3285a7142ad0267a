"""The tables of relative effects, contrasts and joint tests, and what had to be withheld."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillover.base.errors import Notice, listing, note, plural
from spillover.base.text import TEXT
from spillover.diagnostics.examine import Output
from spillover.inference.joint_test import JointTest, joint_test
from spillover.inference.scales.catalogue import DIFFERENCE
from spillover.inference.table import effects_table, long_table
from spillover.results.outcome import OutcomeEffects


def _with_scale(table: pd.DataFrame, scale: str, before: str = "estimate") -> pd.DataFrame:
    table = table.copy()
    table.insert(list(table).index(before), "scale", pd.array([scale] * len(table), dtype=TEXT))
    return table


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each for each in parts if len(each)] or parts[:1], ignore_index=True)


def _contrasts(effects: OutcomeEffects, level: float) -> pd.DataFrame:
    estimand, parts = effects.estimand, []
    for (name, asked), own in effects.answers.items():
        if asked.kind in ("arms", "populations"):
            table = effects_table(estimand, [(name, asked.population, own)], level)
            table.insert(0, "contrast", pd.array(own.labels["contrast"][own.reported], dtype=TEXT))
            table["df"] = own.df[own.reported]
            if asked.kind == "arms":
                table[list(estimand.labels)] = ""
            scaled = estimand.settings.scales
            parts.append(_with_scale(table, asked.scale.name) if scaled else table)
    return _stacked(parts)


def _joint_tests(effects: OutcomeEffects) -> pd.DataFrame:
    rows = [
        ("arms", name, asked.effect, asked.population.label, *test)
        for (name, asked), own in effects.answers.items()
        if asked.kind == "joint" and (test := joint_test(own))
    ]
    return pd.DataFrame(
        rows, columns=["test", "estimator", "effect", "population", *JointTest._fields]
    )


def _undefined(effects: OutcomeEffects, withheld: pd.DataFrame) -> Output:
    """What has a difference under some estimator, but no value on another scale."""
    parts, said = [_with_scale(withheld, DIFFERENCE.name, "reason")], []
    for scale in effects.questions.scales[1:]:
        lacking, tables = set(), []
        for (name, asked), own in effects.answers.items():
            if asked.scale is scale and (rows := own.identified & np.isnan(own.value)).any():
                lacking.add(name)
                if asked.kind == "effects":
                    reason = np.full(rows.sum(), f"needs {scale.needs}")
                    part = asked.population, own.take(rows), {"reason": reason}
                    tables.append(long_table(effects.estimand, [part]))
        if tables:
            parts.append(_with_scale(pd.concat(tables).drop_duplicates(), scale.name, "reason"))
        if lacking:
            message = (
                f"Some estimates by {listing(sorted(lacking), 5)} are withheld on the {scale.name} "
                f"scale, which needs {scale.needs}. Their differences are given."
            )
            said.append(note("undefined_ratios", message))
    return Output({"withheld": _stacked(parts)}, [*said, *_without_ratios(effects)])


def _without_ratios(effects: OutcomeEffects) -> Iterator[Notice]:
    names = [repr(each.name) for each in effects.questions.named if not each.has_ratio]
    if names and any(scale.relative for scale in effects.questions.scales):
        yield note(
            "undefined_ratios",
            f"{plural(len(names), 'contrast')} ({listing(names)}) can only be differences: a ratio "
            "compares two averages of arms, so its positive weights must add up to 1.",
        )


def with_answers(output: Output, effects: OutcomeEffects, level: float) -> Output:
    """`output` has the table of differences, and that of what is withheld on every scale."""
    estimand, tables = effects.estimand, {}
    if estimand.sample.arms is not None:
        tables["joint_tests"] = _joint_tests(effects)
    if effects.questions.named or estimand.settings.compare:
        tables["contrasts"] = _contrasts(effects, level)
    if estimand.settings.scales:
        parts = [_with_scale(output.tables["effects"], DIFFERENCE.name)]
        for scale in effects.questions.scales[1:]:
            rows = [
                (name, asked.population, own)
                for (name, asked), own in effects.answers.items()
                if asked.kind == "effects" and asked.scale is scale
            ]
            parts.append(_with_scale(effects_table(estimand, rows, level), scale.name))
        tables["effects"] = _stacked(parts)
        output |= _undefined(effects, output.tables["withheld"])
    return output | Output(tables, [])
