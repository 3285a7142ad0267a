"""A result as text, for a terminal."""

from collections.abc import Iterable
from textwrap import fill

from spillover.base.errors import Notice
from spillover.report.results import ResultTables
from spillover.report.tables import across, on_scales
from spillover.report.tables.headline import headline_cells, headline_note
from spillover.report.tables.journal import journal_table
from spillover.report.tables.over_time import time_tables
from spillover.report.tables.per_peer import per_peer_tables
from spillover.report.tables.referee import icc_sentence, referee_tables
from spillover.report.text.findings import (
    COMPLIER_ASSUMPTIONS,
    averaging_sentence,
    complier_sentences,
    effect_sentences,
    findings,
)

_MOST_COLUMNS = 3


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


def _of_several(results: ResultTables) -> list[str]:
    cells, note = across.leading_cells(results), across.leading_note(results)
    if len(results.each) <= _MOST_COLUMNS:
        cells, note = across.column_cells(results), across.column_note(results)
    sentences = [said for each in results.each.values() for said in findings(each, briefly=True)]
    return [_bullets([*sentences, averaging_sentence(results)]), text_table(cells, note)]


def _of_one(results: ResultTables) -> list[str]:
    blocks, panels = [_bullets(findings(results))], results.main_panels
    if sentences := list(complier_sentences(results)):
        blocks.append(f"{_bullets(sentences)}\n{fill(COMPLIER_ASSUMPTIONS, 96)}")
    # A grid of coverages reads better with the effects side by side.
    table = headline_cells(results, panels), headline_note(results, panels)
    table = journal_table(results) if results.study.compares_arms else table
    return [*blocks, text_table(*table)] if len(table[0]) > 1 else blocks


def text_summary(results: ResultTables) -> str:
    """Warnings first, then the findings, the tables and the notes."""
    first, outcomes = results.first, results.each.values()
    blocks = [fill(sample_sentence(first), 96), *map(warning_text, results.warnings)]
    if results.study.data.take_up:
        blocks.append(_bullets(effect_sentences(first.take_up)))
    blocks += _of_several(results) if len(outcomes) > 1 else _of_one(first)
    tables = [*per_peer_tables(results), *time_tables(results), *on_scales.scaled_tables(results)]
    tables += [table for each in outcomes for table in referee_tables(each).values()]
    blocks += [text_table(*each) for each in tables]
    blocks += [fill(said, 96) for said in map(icc_sentence, outcomes) if said]
    return "\n\n".join([*blocks, *map(warning_text, results.notes)])
