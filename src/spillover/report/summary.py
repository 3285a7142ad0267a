"""The findings in sentences, generated from the numbers."""

from textwrap import fill

import pandas as pd

from spillover.base.errors import Notice, counted
from spillover.base.policy_names import policy_names
from spillover.report.headline import headline_cells, headline_note
from spillover.report.results import Results, p_text


def _change(results: Results, row: pd.Series, subject: str) -> str:
    """'raises X by 2.1 days (95% interval ...)', hedged where the interval includes zero."""
    units = f" {results.study.report.units}" if results.study.report.units else ""
    weak = "" if row["supported"] else " Few clusters support this estimate."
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


def findings(results: Results) -> list[str]:
    headline = results.tables["headline"].assign(name=policy_names(results.tables["headline"]))
    interference = results.study.exposure.kind != "none"
    sentences = []
    direct = headline[headline["effect"] == "direct"]
    if len(direct):
        distance = (direct[results.alphas] - pd.Series(results.reference)).abs().mean(axis=1)
        row = direct.loc[distance.fillna(2).idxmin()]
        change = _change(results, row, results.outcome)
        lead = f"With coverage {'at ' * row['name'][0].isdigit()}{row['name']}, being"
        sentences.append(f"{lead if interference else 'Being'} treated {change}")
    subjects = {
        "indirect": f"{results.outcome} of untreated units",
        "overall": f"{results.outcome} over all units",
    }
    for _, row in headline[headline["focus"]].iterrows():
        if row["effect"] == "overall" or (row["effect"] == "indirect" and interference):
            to = row["name"] if row["name"][0].isdigit() else f"the policy {row['name']}"
            move = f"Moving coverage from {results.reference_name} to {to}"
            sentences.append(f"{move} {_change(results, row, subjects[row['effect']])}")
    if interference:
        return [*sentences, _spillover_sentence(results)]
    return [*sentences, "The study assumes that there is no spillover."]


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
    cells = headline_cells(results, ("direct", "indirect"))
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
