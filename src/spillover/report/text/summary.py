"""The findings in sentences, generated from the numbers."""

from collections.abc import Iterable, Iterator
from textwrap import fill

import numpy as np
import pandas as pd

from spillover.base.errors import Notice
from spillover.base.robustness import robustness_value
from spillover.report.results import (
    Panel,
    ResultTables,
    estimate_text,
    interval_text,
    number,
    p_text,
)
from spillover.report.tables import across, on_scales
from spillover.report.tables.headline import headline_cells, headline_note, total_is_overall
from spillover.report.tables.over_time import time_tables
from spillover.report.tables.per_peer import named_rows, per_peer_tables

COMPLIER_ASSUMPTIONS = (
    "Complier effects divide an effect on the outcome by the same effect on take-up. They assume "
    "that offers never lower anyone's take-up (monotonicity), and act on outcomes only through "
    "take-up (the exclusion restriction). The direct one also assumes that an offer which changes "
    "nobody's take-up affects no one. The total one includes the spillover from others' take-up, "
    "so it is not the effect of one's own. The intervals are Fieller's."
)
_MOST_SENTENCES, _MOST_COLUMNS = 4, 3
_SUBJECTS = {
    "indirect": "of untreated units",
    "indirect_treated": "of treated units",
    "total": "of the newly treated units",
    "overall": "over all units",
}


def _change(results: ResultTables, row: pd.Series, subject: str) -> str:
    """'raises X by 2.1 days (95% interval ...)', hedged where the interval includes zero."""
    units, error = f" {results.units}" * bool(results.units), row["std_error"]
    weak = "" if row["supported"] else " This estimate is poorly supported."
    if error == 0 and row["estimate"] == 0:
        return f"leaves {subject} exactly unchanged.{weak}"
    if np.isinf(row["conf_high"]):
        return (
            f"has an effect on {subject} that this study cannot size. The {results.level} interval "
            "is unbounded, because the matching effect on take-up is not clearly different from "
            "zero."
        )
    if row["conf_low"] <= 0 <= row["conf_high"]:
        interval = f"{results.level} interval {interval_text(row)}"
        found = f"the estimate is {estimate_text(row)}{units} ({interval})"
        return f"has no clear effect on {subject}: {found}.{weak}"
    verb = "raises" if row["estimate"] > 0 else "lowers"
    size, low, high = abs(row["estimate"]), *sorted(abs(row[["conf_low", "conf_high"]]))
    interval = f"{results.level} interval {number(low, error)} to {number(high, error)}"
    return f"{verb} {subject} by {number(size, error)}{units} ({interval}).{weak}"


def _p_phrase(p_value: float) -> str:
    text = p_text(p_value)
    return f"p < {text[1:]}" if text[0] == "<" else f"p = {text}"


def _joint_sentences(results: ResultTables) -> Iterator[str]:
    """With two arms, the test is that of the overall effect."""
    if (tests := results.tables.get("joint_tests")) is None:
        return
    own = tests[tests["estimator"] == results.lead]
    for test in own.query("effect == 'mean' and population == 'all' and df_num > 1").itertuples():
        clear = test.p_value < 1 - results.study.inference.level
        df = f"{test.df_num} and {test.df_denom:.0f}".replace("inf", "∞")
        yield (
            f"One test of all {test.df_num + 1} arms finds {'' if clear else 'no clear '}evidence "
            f"that their means differ (F = {test.statistic:.2f} on {df} degrees of freedom, "
            f"{_p_phrase(test.p_value)})."
        )


def _spillover_sentence(results: ResultTables) -> str:
    test, level = results.tables["spillover_test"].iloc[0], results.study.inference.level
    if not test["contrasts"]:
        return "Spillover could not be tested: no well-supported policy gives a contrast to test."
    p_value = _p_phrase(test["p_value"])
    verdict = "finds evidence of spillover"
    if test["p_value"] > 1 - level:
        verdict = "finds no clear evidence of spillover, which is not proof that there is none"
    if results.study.exposure.crosses:
        return f"One test over all well-supported policies {verdict} ({p_value})."
    reach = "along the links, within" if results.study.exposure.links else "over the whole of"
    limit = (
        f" It looks {reach} each cluster, so it can miss spillover that reaches only near "
        "neighbours, and is blind to any that crosses clusters."
    )
    return f"One test over all well-supported policies {verdict} ({p_value})." + (
        limit if test["p_value"] > 1 - level else ""
    )


def _direct_rows(
    results: ResultTables, headline: pd.DataFrame, effect: str = "direct"
) -> pd.DataFrame:
    """At the policy nearest the reference; in a trial, in every arm."""
    direct = headline[headline["effect"] == effect]
    if results.axes and len(direct):
        distance = (direct[results.axes] - pd.Series(results.reference)).abs().mean(axis=1)
        direct = direct.loc[[distance.fillna(np.inf).idxmin()]]
    return direct.iloc[:_MOST_SENTENCES]


def _direct_sentences(results: ResultTables, headline: pd.DataFrame) -> Iterator[str]:
    act = "being offered treatment" if "take_up" in results.tables else "being treated"
    for _, row in _direct_rows(results, headline).iterrows():
        yield f"{_lead(results, row, act)} {_change(results, row, results.outcome)}"


def _lead(results: ResultTables, row: pd.Series, act: str) -> str:
    if results.shows_spillover:
        return f"{results.words.setting(row['name'])}, {act}"
    return act.capitalize()


def _named(results: ResultTables) -> pd.DataFrame:
    return results.tables["headline"].assign(name=results.words.names)


def _at_focus(results: ResultTables, *effects: str) -> Iterator[tuple[Panel, pd.Series]]:
    """Each effect's row in every arm; or at the policy in focus, or another if that has none."""
    headline = _named(results)
    headline = headline[~results.is_reference(headline)].sort_values("focus", kind="stable")
    for panel in results.panels(*effects):
        own = (headline["effect"] == panel.effect) & (headline["population"] == panel.population)
        # Each of a trial's arms is a question of its own.
        rows = (
            headline[own].sort_index() if results.study.compares_arms else headline[own].iloc[-1:]
        )
        for _, row in rows.iterrows():
            yield panel, row


def _moves(results: ResultTables) -> Iterator[str]:
    effects = ["indirect", "indirect_treated"] * results.study.interferes
    effects += ["total"] * (not results.panels("direct") and not total_is_overall(results))
    for panel, row in _at_focus(results, *effects, "overall"):
        subject = _SUBJECTS[panel.effect]
        if panel.population != "all":
            subject = subject.replace(" units", f" {panel.population} units")
            subject = subject.replace("untreated ineligible", "ineligible")
        move = results.words.move(results.reference_name, row["name"])
        if share := results.coverage(row["name"]):
            move += f", which takes coverage from {results.coverage('')} to {share},"
        yield f"{move} {_change(results, row, f'{results.outcome} {subject}')}"


def _subgroup_sentences(results: ResultTables) -> Iterator[str]:
    """The first few that the study names, whatever their estimates."""
    effect = results.main_panels[-1].effect if results.main_panels else "direct"
    for name in list(results.study.estimand.subgroups)[:_MOST_SENTENCES]:
        rows = results.rows(Panel(effect, name))
        rows = rows[(results.words.names(rows) == results.focus_name) & ~results.is_reference(rows)]
        for _, row in rows.iterrows():
            act, subject = "Being treated", results.outcome
            if effect != "direct":
                act = results.words.move(results.reference_name, results.focus_name)
                subject += f" {_SUBJECTS[effect]}"
            subject += f" in the subgroup '{name}'"
            yield f"{act} {_change(results, row, subject)}"


def effect_sentences(results: ResultTables) -> list[str]:
    return [*_direct_sentences(results, _named(results)), *_moves(results)]


def findings(results: ResultTables) -> list[str]:
    """Those of one outcome."""
    sentences = [
        f"{name} {_change(results, row, results.outcome)}" for name, row in named_rows(results)
    ]
    sentences += effect_sentences(results)
    if not results.study.interferes:
        sentences.append("The study assumes that there is no spillover.")
    elif results.panels("indirect", "indirect_treated"):
        sentences.append(_spillover_sentence(results))
    sentences += [
        *_joint_sentences(results),
        *_subgroup_sentences(results),
        *_robustness_sentences(results),
    ]
    return [*sentences, averaging_sentence(results)]


def averaging_sentence(results: ResultTables) -> str:
    rounds = len(results.rounds)
    said = f" They are also averages over {rounds} rounds, each by its size." if rounds > 1 else ""
    return _averaged_over(results) + said


def _averaged_over(results: ResultTables) -> str:
    data = results.study.data
    if results.study.estimand.average == "person":
        weighted = "by their survey weight" if data.weights or data.cluster_weights else "equally"
        return f"These are averages over people: each person counts {weighted}."
    weighted = "equally, whatever its size"
    if data.cluster_weights or data.weights:
        weighted = "by its own weight" if data.cluster_weights else "by its units' mean weight"
    return f"These are averages over clusters: each cluster counts {weighted}."


def _robustness_sentences(results: ResultTables) -> Iterator[str]:
    if (table := results.tables.get("sensitivity")) is None:
        return
    names = results.words.names(table)
    shown = [row for _, row in _direct_rows(results, _named(results)).iterrows()]
    shown += [row for _, row in _at_focus(results, "indirect", "indirect_treated")]
    parts = []
    for row in shown:
        panel = Panel(row["effect"], row["population"])
        own = (table["effect"] == panel.effect) & (table["population"] == panel.population)
        for found in table[own & (names == row["name"])][:1].itertuples():
            value = robustness_value(row["estimate"], np.sqrt(found.sigma2 * found.nu2))
            parts.append(f"{value:.1%} for the {panel.title[0].lower()}{panel.title[1:]}")
    if parts:
        values = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        yield (
            f"The robustness value is {values}. To bring such an estimate to zero, "
            "unmeasured confounding would have to explain that share both of the outcome's "
            "remaining variance and of the variance of the weights, or more of one and less of "
            "the other."
        )


def complier_sentences(results: ResultTables) -> Iterator[str]:
    direct = _direct_rows(results, _named(results), "complier_direct")
    for _, row in direct.iterrows():
        subject = f"{results.outcome} of those who do so only if offered it"
        yield f"{_lead(results, row, 'taking up the treatment')} {_change(results, row, subject)}"
    others = ["complier_indirect", "complier_indirect_treated"] + ["complier_total"] * direct.empty
    for panel, row in _at_focus(results, *others):
        who = "not offered it" if panel.effect == "complier_indirect" else "offered it"
        move = results.words.move(results.reference_name, row["name"])
        yield (
            f"{move} leads some to take up the treatment. Counted for each of them, that "
            f"{_change(results, row, f'{results.outcome} of units {who}')}"
        )


def sample_sentence(results: ResultTables) -> str:
    synthetic = " The data are synthetic." * results.study.data.is_synthetic
    return (
        f"{results.analysed}; "
        f"{results.study.design.kind} design; {results.lead} estimator; errors "
        f"{results.variance[0]}.{synthetic}"
    )


def warning_text(notice: Notice) -> str:
    kind = "Note" if notice.is_note else "Warning"
    return fill(f"{kind}: {notice.message}", 96, subsequent_indent="  ", break_on_hyphens=False)


def text_table(cells: list[list[str]], note: str) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return f"{table}\n{fill(note, 96)}"


def _bullets(sentences: Iterable[str]) -> str:
    return "\n".join(fill(f"- {sentence}", 96, subsequent_indent="  ") for sentence in sentences)


def text_summary(results: ResultTables) -> str:
    """For a terminal: warnings first, then the findings, the headline table and the notes."""
    first = results.first
    blocks = [fill(sample_sentence(first), 96), *map(warning_text, results.warnings)]
    notes = [
        text_table(*each)
        for each in (
            *per_peer_tables(results),
            *time_tables(results),
            *on_scales.scaled_tables(results),
        )
    ]
    notes += map(warning_text, results.notes)
    if results.study.data.take_up:
        blocks.append(_bullets(effect_sentences(first.take_up)))
    if len(results.each) > 1:
        cells, note = across.leading_cells(results), across.leading_note(results)
        if len(results.each) <= _MOST_COLUMNS:
            cells, note = across.column_cells(results), across.column_note(results)
        return "\n\n".join(
            [*blocks, text_table(cells, f"{note} {averaging_sentence(first)}"), *notes]
        )
    results = first
    blocks.append(_bullets(findings(results)))
    if sentences := list(complier_sentences(results)):
        blocks.append(f"{_bullets(sentences)}\n{fill(COMPLIER_ASSUMPTIONS, 96)}")
    panels = results.main_panels
    if len(cells := headline_cells(results, panels)) > 1:
        blocks.append(text_table(cells, headline_note(results, panels)))
    return "\n\n".join([*blocks, *notes])
