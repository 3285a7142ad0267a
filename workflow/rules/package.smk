# The workflow catalog lints and draws a clone with nothing installed but Snakemake.
import sys
from importlib.util import find_spec
from pathlib import Path

if find_spec("spillover") is None:
    source = Path(str(workflow.current_basedir)).parents[1] / "src"
    advice = "The spillover package is not installed beside Snakemake. In its clone: pip install ."
    if not (source / "spillover").is_dir():
        sys.exit(advice)
    print(f"{advice} Until then, jobs may lack their libraries.", file=sys.stderr)
    sys.path.append(str(source.resolve()))
