"""`manifest.json`: what a finished study was, in enough detail to run it again."""

import math
from pathlib import Path
from typing import Any

from spillover.base.errors import InputError
from spillover.base.files import read_json, sha256
from spillover.base.names import ALL_ROUNDS
from spillover.base.versions import versions
from spillover.report import catalogue
from spillover.report.results import ResultTables
from spillover.report.text.summary import text_summary
from spillover.workflow.store.layout import MANIFEST
from spillover.workflow.store.revisions import LATEST


def make_manifest(
    results: ResultTables, checksum: str, links: str | None, out: Path
) -> dict[str, Any]:
    study = results.study
    test = results.tables["spillover_test"]
    test = (test[test["period"] == ALL_ROUNDS] if "period" in test else test).to_dict("records")[0]
    tables = map(catalogue.table_path, catalogue.table_names(study))
    return {
        "format_version": catalogue.FORMAT_VERSION,
        "revision": LATEST,
        "seed": study.seed,
        "input": {"path": study.data.path, "sha256": checksum}
        | ({"links_sha256": links} if links else {}),
        "warnings": [{"code": each.code, "message": each.message} for each in results.warnings],
        "notes": [{"code": each.code, "message": each.message} for each in results.notes],
        "spillover_test": {
            k: None if isinstance(v, float) and math.isnan(v) else v for k, v in test.items()
        },
        "summary": text_summary(results).splitlines(),
        "settings": study.model_dump(mode="json"),
        "tables": {name: sha256(out / name) for name in tables},
        "versions": versions(),
    }


def read_manifest(out: Path) -> dict[str, Any]:
    path = out / MANIFEST
    try:
        manifest = read_json(path)
    except OSError:
        raise InputError(f"{path} is missing, so {out} does not hold a finished study.") from None
    except ValueError:
        manifest = None
    needed = {"format_version", "settings", "input", "tables", "versions"}
    if not isinstance(manifest, dict) or not needed <= manifest.keys():
        raise InputError(f"{path} is damaged, or is not a manifest that spillover wrote.")
    if manifest["format_version"] != catalogue.FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {manifest['format_version']}, and this spillover reads "
            f"version {catalogue.FORMAT_VERSION}. Upgrade spillover."
        )
    return manifest
