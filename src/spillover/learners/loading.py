"""The libraries that learners load on first use, and how to repair one that does not load."""

import re
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from spillover.base.errors import InputError
from spillover.study.designs import Learned
from spillover.study.settings import Study

_LIBRARIES = {
    **{name: name for name in ("lightgbm", "xgboost")},
    **dict.fromkeys(("lasso", "elastic_net", "random_forest", "neural_network"), "sklearn"),
}


def learners_of(study: Study) -> dict[str, Sequence[Any]]:
    """The learners that will be fitted, by the key that names them."""
    return {
        "crossfit.learners": study.crossfit.learners if "crossfit" in study.estimators else (),
        "design.learners": study.design.learners if isinstance(study.design, Learned) else (),
    }


def libraries_of(learners: Iterable[Any]) -> list[str]:
    names = {learner for learner in learners if isinstance(learner, str)}
    return sorted({_LIBRARIES[name] for name in names & _LIBRARIES.keys()})


def require_installed(key: str, learners: Iterable[Any]) -> None:
    """XGBoost is an extra, and a study that ran without it would give other numbers."""
    if "xgboost" in libraries_of(learners) and find_spec("xgboost") is None:
        lighter = " (or xgboost-cpu, which is far smaller)" * (sys.platform == "linux")
        raise InputError(
            f"{key}: the learner 'xgboost', which the 'paper' set includes, needs a package that "
            f"is not installed. Install it with: pip install xgboost{lighter}."
        )


def _repair(library: str, error: Exception) -> str:
    if not re.search(r"lib[gi]?omp", str(error)):
        package = "scikit-learn" if library == "sklearn" else library
        return f"reinstall {package}"
    if sys.platform == "darwin":
        return "install OpenMP with 'brew install libomp'"
    return "install OpenMP, as with 'apt install libgomp1' or 'conda install libgomp'"


def load_failure(library: str) -> str:
    """Why the library does not load and what to do, or nothing if it does."""
    try:
        import_module(library)
    except Exception as error:  # XGBoost raises a ValueError, and LightGBM an OSError.
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"[:200].rstrip(".")
        return (
            f"{library} cannot be loaded: {cause}. To repair it, {_repair(library, error)}, and "
            "run the study again"
        )
    return ""
