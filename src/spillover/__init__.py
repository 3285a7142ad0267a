"""Direct and spillover effects in households, classes and villages.

The names below are the whole public interface; the submodules may change between releases.
"""

from importlib import import_module

TYPE_CHECKING = False  # Under `python -m`, importing `typing` would search the working folder.
if TYPE_CHECKING:
    from typing import Any

    from spillover.base.errors import InputError, StudyWarning
    from spillover.pipeline.estimate import estimate
    from spillover.pipeline.result import Result
    from spillover.planning.power import plan
    from spillover.simulation.demo.data import demo_data
    from spillover.workflow.locations import snakefile

__all__ = ["InputError", "Result", "StudyWarning", "demo_data", "estimate", "plan", "snakefile"]
_HOMES = {
    "InputError": "base.errors",
    "Result": "pipeline.result",
    "StudyWarning": "base.errors",
    "demo_data": "simulation.demo.data",
    "estimate": "pipeline.estimate",
    "plan": "planning.power",
    "snakefile": "workflow.locations",
}


def __getattr__(name: str) -> "Any":
    """Imports on first use, so that `import spillover` and `spillover --help` are quick."""
    if name == "__version__":
        return import_module("spillover.base.versions").package_version("spillover")
    if name not in _HOMES:
        raise AttributeError(f"module 'spillover' has no attribute '{name}'")
    return getattr(import_module(f"spillover.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
