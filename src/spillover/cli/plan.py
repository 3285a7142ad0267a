"""`spillover plan`: the table, the figure and the page of a planned trial."""

from pathlib import Path
from textwrap import fill

from spillover.base.files import write_bytes, write_text
from spillover.planning.power import plan_table, read_plan
from spillover.report.catalogue import FIGURE_FORMATS
from spillover.report.figures.catalogue import render
from spillover.report.html import plan_page
from spillover.report.tables.csv_text import csv_text
from spillover.report.text.summary import text_table
from spillover.workflow.store.folder import Folder
from spillover.workflow.store.layout import REPORT, figure_paths

TABLE = "plan.csv"


def write_plan(path: Path, out: Path) -> str:
    """Returns what to print."""
    settings, figures = read_plan(path), figure_paths(["power"])
    table, folder = plan_table(settings), Folder(out, "plan", (TABLE, REPORT, *figures))
    folder.check([path])
    figure = plan_page.draw_power(table, settings)
    pictures = dict(zip(FIGURE_FORMATS, render(figure, *FIGURE_FORMATS), strict=True))
    with folder.lock():
        write_text(out / TABLE, csv_text(table))
        for name, picture in zip(figures, pictures.values(), strict=True):
            write_bytes(out / name, picture)
        write_text(out / REPORT, plan_page.render_plan(table, settings, pictures["png"]))
    blocks = [
        fill(plan_page.plan_sentence(table, settings), 96),
        text_table(plan_page.plan_cells(table), plan_page.plan_note(settings)),
        f"Table: {out / TABLE}\nReport: {out / REPORT}",
    ]
    return "\n\n".join(blocks)
