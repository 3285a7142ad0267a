"""Write the report and then the manifest, and clear away earlier studies' work."""

from typing import Any

from spillover.base.files import sha256, write_json, write_text
from spillover.report.catalogue import figure_names
from spillover.report.html.page import render_page
from spillover.workflow.process.job import job
from spillover.workflow.store.layout import study_folder
from spillover.workflow.store.manifest import make_manifest
from spillover.workflow.store.publish import out_of, read_results, withdraw_stamps, write_stamp


def main(snakemake: Any) -> None:
    with job(snakemake) as settings:
        results, stamp = read_results(snakemake, settings.study), snakemake.output.stamp
        folder = study_folder(out_of(stamp))
        withdraw_stamps(folder, stamp, "write_report")
        checksum = settings.checksum or sha256(snakemake.input.data)
        pictures = (folder.path / "figures" / f"{name}.png" for name in figure_names(results.study))
        figures = {path.stem: path.read_bytes() for path in pictures if path.exists()}
        write_text(snakemake.output.report, render_page(results, figures, checksum))
        folder.remove_stages(settings.stages, keep=settings.current)
        folder.remove_partial_files()
        manifest = make_manifest(results, checksum, settings.links_checksum, folder.path)
        write_json(snakemake.output.manifest, manifest)
        write_stamp(stamp, snakemake.output)


main(globals()["snakemake"])
