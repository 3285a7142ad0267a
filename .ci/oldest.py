"""Print each lower bound in pyproject.toml as a pin, for `make test-oldest`."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
python = project["requires-python"].removeprefix(">=")
if python != f"{sys.version_info.major}.{sys.version_info.minor}":
    sys.exit(f"The oldest versions need the oldest Python: make test-oldest PYTHON=python{python}")

extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["xgboost"], *extras["slurm"]):
    bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml: {requirement} has no lower bound.")
    name, version = bound.groups()
    if name == "xgboost" and sys.platform == "linux":
        name = "xgboost-cpu"  # The same library, without the GPU code.
    print(f"{name}=={version}")
