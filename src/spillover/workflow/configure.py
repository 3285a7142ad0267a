"""From Snakemake's `config` to the plans that the rules read."""

import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import yaml

from spillover.base.errors import InputError
from spillover.simulation.catalogue import SIMULATIONS
from spillover.study.load import load_study, locate_data, parse_study
from spillover.study.settings import Study
from spillover.workflow.locations import DEMO
from spillover.workflow.simulation_plan import SimulationPlan
from spillover.workflow.study_plan import StudyPlan

# Keys of `--config` that say how to run, as opposed to keys of the study.
RUN_KEYS = ("study", "data_file", "out", "simulation", "replicates", "scenarios")
LOCK_HELD = "SPILLOVER_LOCK_HELD"


class Run:
    """Defaults live in the library, so nothing of the demo reaches a study that is given."""

    def __init__(self, config: Mapping[str, Any], configfiles: Sequence[str | Path]) -> None:
        _make_interpreter_safe_for_the_shell()
        self._locks: list[IO[str]] = []
        out, self._simulation = config.get("out"), config.get("simulation")
        study, name = _find_study(config, [Path(file) for file in configfiles])

        def folder(own: bool, default: str) -> Path:
            path = Path(str(out)) if out is not None and own else Path("results", default)
            if set("{}") & set(str(path)):
                raise InputError(f"out: Snakemake cannot write to a path with braces ({path}).")
            return path

        self.study = StudyPlan(study, folder(self._simulation is None, name))
        self.simulations = [
            SimulationPlan(
                each,
                folder(self._simulation == each, each),
                config.get("replicates"),
                config.get("scenarios"),
            )
            for each in SIMULATIONS
        ]

    def lock(self, rules: Sequence[str]) -> None:
        """Hold the folders that `rules` write to, unless the command has already."""
        if not os.environ.get(LOCK_HELD):
            folders = [each.folder for each in self.simulations if each.target in rules]
            if any(stage.name in rules for stage in self.study.stages):
                folders.append(self.study.folder)
            self._locks = [folder.lock() for folder in folders]


def _find_study(config: Mapping[str, Any], configfiles: list[Path]) -> tuple[Study, str]:
    keys = {key: value for key, value in config.items() if key not in RUN_KEYS}
    data_file = Path(str(config["data_file"])) if config.get("data_file") else None
    if "study" in config and keys:
        raise InputError(
            f"give either 'study' or a study's own keys, not both ({', '.join(keys)})."
        )
    if not keys:
        path = Path(str(config.get("study", DEMO)))
        return load_study(path, data_file), path.stem
    for path in reversed(configfiles):
        content = yaml.safe_load(path.read_bytes()) or {}
        if content == keys:
            # Read it again by the library's own rules, which also catch a repeated key.
            return load_study(path, data_file), path.stem
        if "data" in content and content["data"] == keys.get("data"):
            return locate_data(parse_study(keys, str(path)), path.parent, data_file), path.stem
    return locate_data(parse_study(keys, "config"), Path(), data_file), "study"


def _make_interpreter_safe_for_the_shell() -> None:
    """Snakemake pastes `sys.executable` into shell commands without quoting it."""
    if shlex.quote(sys.executable) != sys.executable:
        folder, name = os.path.split(sys.executable)
        os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
        sys.executable = name
