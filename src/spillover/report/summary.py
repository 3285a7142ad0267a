"""The findings in sentences, generated from the numbers."""

from collections.abc import Iterator
from textwrap import fill

import numpy as np
import pandas as pd

from spillover.base.errors import Notice, counted
from spillover.report.headline import headline_cells, headline_note
from spillover.report.results import Results, p_text

_MOST_SENTENCES = 4
_SUBJECTS = {
    "indirect": "of untreated units",
    "indirect_treated": "of treated units",
    "total": "of the newly treated units",
    "overall": "over all units",
}


def _change(results: Results, row: pd.Series, subject: str) -> str:
    """'raises X by 2.1 days (95% interval ...)', hedged where the interval includes zero."""
    units = f" {results.study.report.units}" if results.study.report.units else ""
    weak = "" if row["supported"] else " This estimate is poorly supported."
    if row["std_error"] == 0 and row["estimate"] == 0:
        return f"leaves {subject} exactly unchanged.{weak}"
    if row["conf_low"] <= 0 <= row["conf_high"]:
        estimate = results.number(row["estimate"])
        found = (
            f"the estimate is {estimate}{units} ({results.level} interval {results.interval(row)})"
        )
        return f"has no clear effect on {subject}: {found}.{weak}"
    verb = "raises" if row["estimate"] > 0 else "lowers"
    size, low, high = abs(row["estimate"]), *sorted(abs(row[["conf_low", "conf_high"]]))
    interval = f"{results.level} interval {results.number(low)} to {results.number(high)}"
    return f"{verb} {subject} by {results.number(size)}{units} ({interval}).{weak}"


def _spillover_sentence(results: Results) -> str:
    test, level = results.tables["spillover_test"].iloc[0], results.study.inference.level
    if not test["contrasts"]:
        return "Spillover could not be tested: no well-supported policy gives a contrast to test."
    p_value = p_text(test["p_value"])
    p_value = f"p {p_value[0]} {p_value[1:]}" if p_value[0] == "<" else f"p = {p_value}"
    verdict = "finds evidence of spillover"
    if test["p_value"] > 1 - level:
        verdict = "finds no clear evidence of spillover, which is not proof that there is none"
    return f"One test over all well-supported policies {verdict} ({p_value})."


def _direct_sentences(results: Results, headline: pd.DataFrame) -> Iterator[str]:
    """At the policy nearest the reference; in a trial, in every arm."""
    direct = headline[headline["effect"] == "direct"]
    if results.axes and len(direct):
        distance = (direct[results.axes] - pd.Series(results.reference)).abs().mean(axis=1)
        direct = direct.loc[[distance.fillna(np.inf).idxmin()]]
    for _, row in direct.iloc[:_MOST_SENTENCES].iterrows():
        lead = (
            f"{results.words.setting(row['name'])}, being" if results.study.interferes else "Being"
        )
        yield f"{lead} treated {_change(results, row, results.outcome)}"


def _moves(results: Results, headline: pd.DataFrame) -> Iterator[str]:
    """What moving to the policy in focus does; to the treated, if only another policy can say."""
    effects = ["indirect", "indirect_treated"] * results.study.interferes
    effects += ["total"] * (not results.panels("direct"))
    headline = headline[~results.is_reference(headline)].sort_values("focus", kind="stable")
    for panel in results.panels(*effects, "overall"):
        rows = headline[
            (headline["effect"] == panel.effect) & (headline["population"] == panel.population)
        ]
        if len(rows):
            row, subject = rows.iloc[-1], _SUBJECTS[panel.effect]
            if panel.population != "all":
                subject = subject.replace(" units", f" {panel.population} units")
                subject = subject.replace("untreated ineligible", "ineligible")
            move = results.words.move(results.reference_name, row["name"])
            yield f"{move} {_change(results, row, f'{results.outcome} {subject}')}"


def findings(results: Results) -> list[str]:
    headline = results.tables["headline"]
    headline = headline.assign(name=results.words.names(headline))
    sentences = [*_direct_sentences(results, headline), *_moves(results, headline)]
    if not results.study.interferes:
        return [*sentences, "The study assumes that there is no spillover."]
    return sentences + [_spillover_sentence(results)] * bool(
        results.panels("indirect", "indirect_treated")
    )


def sample_sentence(results: Results) -> str:
    last = results.tables["sample"].iloc[-1]
    synthetic = " The data are synthetic." * results.study.data.is_synthetic
    return (
        f"{counted(last['units'], 'unit')} in {counted(last['clusters'], 'cluster')}; "
        f"{results.study.design.kind} design; {results.lead} estimator.{synthetic}"
    )


def warning_text(notice: Notice) -> str:
    return fill(f"Warning: {notice.message}", 96, subsequent_indent="  ")


def text_summary(results: Results) -> str:
    """For a terminal: warnings first, then the findings and the headline table."""
    cells = headline_cells(results, results.main_panels)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    blocks = [
        fill(sample_sentence(results), 96),
        *map(warning_text, results.notices),
        "\n".join(
            fill(f"- {sentence}", 96, subsequent_indent="  ") for sentence in findings(results)
        ),
        f"{table}\n{fill(headline_note(results), 96)}",
    ]
    return "\n\n".join(blocks)
