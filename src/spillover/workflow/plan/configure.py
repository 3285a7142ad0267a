"""From Snakemake's `config` to the plans that the rules read."""

import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from spillover.base.errors import InputError
from spillover.simulation.harness.catalogue import SIMULATIONS
from spillover.study.load import load_study, locate_data, parse_study, refuse_if_vast
from spillover.study.settings import Study
from spillover.study.spelling import agreement, mappings, restore
from spillover.study.yaml_file import Bare, read_yaml
from spillover.workflow.locations import DEMO
from spillover.workflow.plan.simulation import SimulationPlan
from spillover.workflow.plan.study import StudyPlan

# Keys of `--config` that say how to run, as opposed to keys of the study.
RUN_KEYS = ("study", "data_file", "out", "simulation", "replicates", "scenarios")
LOCK_HELD = "SPILLOVER_LOCK_HELD"


class Run:
    """Defaults live in the library, so nothing of the demo reaches a study that is given."""

    def __init__(
        self, config: Mapping[str, Any], configfiles: Sequence[str | Path], command: Any = None
    ) -> None:
        """`command` is Snakemake's `config_settings`: its `--configfile` and `--config`."""
        _make_interpreter_safe_for_the_shell()
        self._locks: list[IO[str]] = []
        refuse_if_vast(config, str(configfiles[-1]) if configfiles else "config")
        # A later file outranks an earlier one, and the command's outrank a Snakefile's.
        given = list(map(Path, command.configfiles)) if command else []
        files = sorted(map(Path, configfiles), key=given.__contains__)[::-1]
        config = _with_typed_paths(config, files, command.config_args if command else None)
        out, self._simulation = config.get("out"), config.get("simulation")
        study, name = _find_study(config, files)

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
            if set(self.study.names) & set(rules):
                folders.append(self.study.folder)
            self._locks = [folder.lock() for folder in folders]


def _with_typed_paths(
    config: Mapping[str, Any], files: list[Path], arguments: Sequence[str] | None
) -> dict[str, Any]:
    """Snakemake reads `out=2019_20` as the number 201920."""
    typed = dict(argument.partition("=")[::2] for argument in arguments or ())
    restored = dict(config)
    for key in ("study", "data_file", "out"):
        if not isinstance(config.get(key), str | Path | None):
            if key in typed:
                restored[key] = typed[key].strip("'\"")
            for path in files:
                for part in mappings(read_yaml(path, unique_keys=False)):
                    if isinstance(part.get(key), Bare):
                        restored[key] = restore(restored[key], part[key])
    return restored


def _find_study(config: Mapping[str, Any], files: list[Path]) -> tuple[Study, str]:
    """Snakemake has guessed at the types in `config`, so `files` are read again as typed."""
    keys = {key: value for key, value in config.items() if key not in RUN_KEYS}
    data_file = Path(str(config["data_file"])) if config.get("data_file") else None
    if "study" in config and keys:
        raise InputError(
            f"give either 'study' or a study's own keys, not both ({', '.join(keys)})."
        )
    if not keys:
        path = Path(str(config.get("study", DEMO)))
        return load_study(path, data_file), path.stem
    home, readings = None, [keys]
    for path in files:
        written = read_yaml(path, unique_keys=False)
        if isinstance(written, dict) and written.keys() <= {*Study.model_fields, *RUN_KEYS}:
            written = read_yaml(path)
        if home is None and isinstance(written, dict) and "data" in written:
            matched, count = agreement(keys.get("data"), written["data"])
            home = path if matched == count else None
        readings = [restore(each, part) for each in readings for part in _sources(keys, written)]
        readings = list({repr(each): each for each in readings}.values())
    source = str(home or "config")
    study, *others = (parse_study(each, source) for each in readings)
    if any(other != study for other in others):
        raise InputError(
            "config: Snakemake reads two studies in the config alike, as it does 3.1 and 3.10. "
            "Put their names and labels in quotes."
        )
    folder, name = (home.parent, home.stem) if home else (Path(), "study")
    return locate_data(study, folder, data_file), name


def _sources(keys: dict[str, Any], written: Any) -> list[Mapping[Any, Any]]:
    """The parts of a file likeliest to be `keys`. A module's study may be nested anywhere in it."""
    parts = [part for part in mappings(written) if part.keys() & keys.keys()]
    scores = [agreement({key: keys[key] for key in part if key in keys}, part)[0] for part in parts]
    best = max(scores, default=0)
    return [part for part, score in zip(parts, scores, strict=True) if score == best > 0] or [{}]


def _make_interpreter_safe_for_the_shell() -> None:
    """Snakemake pastes `sys.executable` into shell commands without quoting it."""
    if shlex.quote(sys.executable) != sys.executable:
        folder, name = os.path.split(sys.executable)
        os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
        sys.executable = name
