"""Draw every figure, as PNG and PDF."""

from itertools import groupby
from pathlib import Path
from typing import Any

from spillover.base.files import write_bytes
from spillover.report.figures import draw, render
from spillover.workflow.job import job
from spillover.workflow.layout import study_folder
from spillover.workflow.publish import out_of, read_results, withdraw_stamps, write_stamp


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        results, stamp = read_results(snakemake, settings.study), snakemake.output.stamp
        withdraw_stamps(study_folder(out_of(stamp)), stamp, "draw_figures")
        for name, paths in groupby(map(Path, snakemake.output.figures), key=lambda path: path.stem):
            figure = draw(results, name)
            for path in paths:
                write_bytes(path, render(figure, path.suffix[1:]))
        write_stamp(stamp, snakemake.output)


main(globals()["snakemake"])
