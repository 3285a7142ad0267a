"""Replace an earlier study's results with this one's tables."""

from pathlib import Path
from typing import Any

from spillover.base.files import write_bytes, write_text
from spillover.report.catalogue import table_path
from spillover.report.tables.csv_text import csv_text
from spillover.report.tables.for_papers import tables_file
from spillover.workflow.process.job import job
from spillover.workflow.store import layout
from spillover.workflow.store.publish import out_of, read_results, withdraw_stamps, write_stamp


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        results, stamp = read_results(snakemake, settings.study), snakemake.output.stamp
        out = out_of(stamp)
        folder = layout.study_folder(out)
        withdraw_stamps(folder, stamp, "export_tables")
        folder.remove_results()
        for name, table in results.tables.items():
            write_text(out / table_path(name), csv_text(table))
        for name in layout.HEADLINES:
            write_bytes(out / name, tables_file(results, Path(name).suffix))
        if settings.study.data.is_synthetic:
            write_bytes(out / layout.SYNTHETIC_DATA, Path(snakemake.input.data).read_bytes())
        write_stamp(stamp, snakemake.output)


main(globals()["snakemake"])
