"""The versions of the packages that results depend on."""

import platform
from functools import cache
from importlib import metadata

# Import name -> the distributions that may provide it.
PACKAGES = {
    "spillover": ("spillover",),
    "numpy": ("numpy",),
    "scipy": ("scipy",),
    "pandas": ("pandas",),
    "pyarrow": ("pyarrow",),
    "sklearn": ("scikit-learn",),
    "lightgbm": ("lightgbm",),
    "xgboost": ("xgboost-cpu", "xgboost"),
    "pyreadstat": ("pyreadstat",),
    "python_calamine": ("python-calamine",),
    "rdata": ("rdata",),
    "matplotlib": ("matplotlib",),
    "snakemake": ("snakemake",),
}


@cache
def package_version(import_name: str) -> str:
    for distribution in PACKAGES[import_name]:
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "not installed"


def versions() -> dict[str, str]:
    found = {names[-1]: package_version(name) for name, names in PACKAGES.items()}
    return {"python": platform.python_version(), **found}
