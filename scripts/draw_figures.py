"""Draw every figure, as PNG and PDF."""

from typing import Any

from spillover.report.catalogue import figure_names
from spillover.workflow.process.drawing import write_figures
from spillover.workflow.process.job import job
from spillover.workflow.store.layout import study_folder
from spillover.workflow.store.publish import out_of, read_results, withdraw_stamps, write_stamp


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        results, stamp = read_results(snakemake, settings.study), snakemake.output.stamp
        withdraw_stamps(study_folder(out_of(stamp)), stamp, "draw_figures")
        write_figures(results, figure_names(results.study), out_of(stamp), snakemake.threads)
        write_stamp(stamp, snakemake.output)


main(globals()["snakemake"])
