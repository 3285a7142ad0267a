"""The names of everything that a study or a simulation may write among its results."""

from collections.abc import Iterable
from pathlib import Path

from spillover.report import catalogue
from spillover.workflow.store.folder import Folder

SYNTHETIC_DATA = "synthetic_data.csv"
HEADLINES = ("headline.md", "headline.tex", "headline.docx")
REPORT, MANIFEST = "report.html", "manifest.json"
SUMMARY = "summary.csv"
SIMULATION_FIGURES = tuple(f"summary.{ending}" for ending in catalogue.FIGURE_FORMATS)


def figure_paths(names: Iterable[str]) -> list[str]:
    return [f"figures/{name}.{ending}" for name in names for ending in catalogue.FIGURE_FORMATS]


def study_folder(path: Path) -> Folder:
    tables = map(catalogue.table_path, (*catalogue.MAIN_TABLES, *catalogue.DIAGNOSTIC_TABLES))
    names = (
        *tables,
        *HEADLINES,
        *figure_paths(catalogue.every_figure()),
        SYNTHETIC_DATA,
        REPORT,
        MANIFEST,
    )
    return Folder(path, "study", names)


def simulation_folder(path: Path) -> Folder:
    return Folder(path, "simulation", (SUMMARY, *SIMULATION_FIGURES))
