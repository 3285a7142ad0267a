"""Drawing a study's figures on several cores."""

import multiprocessing
import sys
from pathlib import Path

from spillover.base.files import write_bytes
from spillover.report.catalogue import FIGURE_FORMATS, may_be_empty
from spillover.report.figures.catalogue import draw, is_empty, render
from spillover.report.results import ResultTables
from spillover.workflow.process.processes import end_with_parent
from spillover.workflow.store.layout import figure_paths


def write_figures(results: ResultTables, names: list[str], out: Path, cores: int) -> None:
    def write(names: list[str]) -> None:
        end_with_parent()
        for name in names:
            if is_empty(figure := draw(results, name)) and may_be_empty(results.study, name):
                for path in figure_paths([name]):
                    (out / path).unlink(missing_ok=True)
                continue
            files = render(figure, *FIGURE_FORMATS)
            for path, content in zip(figure_paths([name]), files, strict=True):
                write_bytes(out / path, content)

    # A fork has the results and the libraries already. Elsewhere than on Linux, it is unsafe.
    count = cores if sys.platform == "linux" else 1
    others = [
        multiprocessing.get_context("fork").Process(target=write, args=(names[first::count],))
        for first in range(1, count)
    ]
    for other in others:
        other.start()
    write(names[::count])
    for other in others:
        other.join()
        if other.exitcode:
            raise RuntimeError("a figure could not be drawn")
