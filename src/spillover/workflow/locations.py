"""Where the workflow's own files are: inside the wheel, or in the checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]
SCRIPTS = ROOT / "scripts"
PROFILES = ROOT / "profiles"
DEMO = ROOT / "config" / "demo.yaml"


def snakefile() -> str:
    """The path of the workflow's Snakefile, for use as a Snakemake module."""
    return str(ROOT / "workflow" / "Snakefile")
