"""`headline.tex` with labels in any script."""

import shutil
import subprocess
import unicodedata

import pytest
from support import fit, households

from spillover.report.tables.for_papers import latex_table
from spillover.report.tables.latex import escape, fragment

RANGES = ((0x21, 0x530), (0x900, 0x980), (0x1E00, 0x1F00), (0x2000, 0x2300), (0x4E00, 0x4E10))
LETTERS = [chr(code) for span in RANGES for code in range(*span)] + ["😀", "\ufeff", "\ue000"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Bogotá, Łódź", "Bogotá, Łódź"),
        (unicodedata.normalize("NFD", "Bogotá"), "Bogotá"),
        ("α ≥ -1", r"$\alpha${} $\geq${} $-$1"),
        ("þ", r"\UseTextSymbol{T1}{\th}"),
        ("Việt", r"Vi\spillovertext{ệ}{ệ}{\d{\^{e}}}t"),
        ("北", r"\spillovercjk{北}{北}{{[}U+5317{]}\allowbreak{}}"),
        ("a\x00\x7fb", "ab"),
    ],
)
def test_escaping(text, expected):
    assert escape(text) == expected


def test_a_table_defines_commands_only_if_it_uses_them():
    assert "providecommand" not in fragment([escape("Bogotá")])
    assert "providecommand" in fragment([escape("北京")])


@pytest.fixture(scope="module")
def table():
    report = {"outcome": "家庭收入 शिक्षा", "units": "α ≥ 5 «Việt» Москва"}
    return latex_table(fit(households(60), report=report, estimators=["hajek"])._results)


def compile_log(engine, folder, body, preamble=""):
    if shutil.which(engine) is None:
        pytest.skip(f"no {engine} on PATH")
    head = rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
    (folder / "paper.tex").write_text(f"{head}\n{body}\n\\end{{document}}\n", encoding="utf-8")
    command = [engine, "-interaction=batchmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "paper.log").read_text(encoding="utf-8", errors="replace")
    assert done.returncode == 0, log[-1500:]
    return log


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex", "lualatex"])
def test_the_table_and_every_letter_compile_and_none_vanishes(engine, table, tmp_path):
    letters = fragment([rf"x{escape(letter)}x\par" for letter in LETTERS])
    assert "Missing character" not in compile_log(engine, tmp_path, table + letters)


def test_the_caption_can_be_listed_before_the_table_defines_its_commands(table, tmp_path):
    for _ in range(2):
        compile_log("pdflatex", tmp_path, rf"\listoftables {table}")
    assert "U+5BB6" in (tmp_path / "paper.lot").read_text(encoding="utf-8")
