"""Starting Snakemake for the command, and showing progress instead of its log."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from spillover.base.errors import InputError
from spillover.base.files import write_text
from spillover.workflow.configure import LOCK_HELD
from spillover.workflow.folder import LOG, STATE, WORK, Folder
from spillover.workflow.job import REFUSAL
from spillover.workflow.locations import PROFILES, snakefile
from spillover.workflow.processes import end_with_parent

# With these, Snakemake's own output is what the user asked for.
_INSPECTING = {
    *("-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--filegraph", "--summary", "-S"),
    *("--detailed-summary", "--list", "-l", "--list-rules", "--lint", "--report", "--help", "-h"),
}


class RunFailed(Exception):
    """Snakemake failed for some reason other than the study's input."""


def is_inspection(arguments: Sequence[str]) -> bool:
    flags = {argument.partition("=")[0] for argument in arguments}
    return bool(flags & _INSPECTING) or any(
        re.fullmatch(r"-[pqkF]*n[pqkF]*", flag) for flag in flags
    )


def _with_profiles(arguments: Sequence[str]) -> list[str]:
    """`--profile slurm` and `--profile profiles/slurm` find the shipped profile from any folder."""
    found = list(arguments)
    for index, (flag, value) in enumerate(pairwise(arguments), start=1):
        if flag in ("--profile", "--workflow-profile"):
            shipped = PROFILES / value.removeprefix("profiles/")
            if Path(value).exists() or shipped.is_dir():
                found[index] = str(Path(value).resolve() if Path(value).exists() else shipped)
    return found


def launch(
    folder: Folder,
    config: Mapping[str, Any],
    cores: int,
    arguments: Sequence[str],
    target: str | None = None,
) -> None:
    """Run the workflow inside `folder`, so that no rule's path holds a user's text."""
    out = folder.path.resolve()
    with folder.lock():
        configfile = out / STATE / "config.yaml"
        write_text(configfile, yaml.safe_dump({**config, "out": "."}, sort_keys=False))
        command = [sys.executable, "-m", "snakemake", *([target] if target else [])]
        command += [
            "--snakefile",
            snakefile(),
            "--configfile",
            str(configfile),
            "--directory",
            str(out),
        ]
        command += ["--workflow-profile", str(PROFILES / "default"), "--cores", str(cores)]
        command += _with_profiles(arguments)
        for refusal in (out / WORK).rglob(f"*{REFUSAL}"):
            refusal.unlink()
        options: dict[str, Any] = {
            "env": os.environ | {LOCK_HELD: "1"},
            "preexec_fn": end_with_parent,
        }
        if is_inspection(arguments):
            code = subprocess.run(command, check=False, **options).returncode
        else:
            code = _follow(command, out / LOG, options)
    if code == 0:
        return
    refusals = {path.read_text(encoding="utf-8") for path in (out / WORK).rglob(f"*{REFUSAL}")}
    if refusals:
        raise InputError(min(refusals))
    raise RunFailed("Snakemake failed." if is_inspection(arguments) else _explain(out / LOG))


def _follow(command: list[str], log: Path, options: dict[str, Any]) -> int:
    started, rule, terminal = time.monotonic(), "", sys.stderr.isatty()
    streams: dict[str, Any] = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "stdin": subprocess.DEVNULL,
    }
    with (
        log.open("w", encoding="utf-8", buffering=1) as kept,
        subprocess.Popen(command, encoding="utf-8", errors="replace", **streams, **options) as run,
    ):
        assert run.stdout is not None
        for line in run.stdout:
            kept.write(line)
            if finished := re.match(r"Finished jobid: \d+ \(Rule: (\w+)\)", line):
                rule = finished[1].replace("_", " ")
            elif (steps := re.match(r"(\d+) of (\d+) steps", line)) and rule != "all":
                minutes, seconds = divmod(round(time.monotonic() - started), 60)
                text = f"[{steps[1]}/{steps[2]}] {minutes}:{seconds:02} done: {rule}"
                print(
                    f"\r{text}\033[K" if terminal else text,
                    end="" if terminal else "\n",
                    file=sys.stderr,
                    flush=True,
                )
            elif line.startswith("Nothing to be done"):
                print("Nothing to be done: the results are up to date.", file=sys.stderr)
    if terminal and rule:
        print("\r\033[K", end="", file=sys.stderr)
    return run.returncode


def _explain(log: Path) -> str:
    lines = log.read_text(encoding="utf-8").splitlines()
    causes = [line for line in lines if re.match(r"(?:\w+\.)*\w*Error\b|snakemake: error", line)]
    return "\n".join(
        [
            "the workflow failed.",
            *list(dict.fromkeys(causes or lines[-5:]))[:5],
            f"The full log is {log}.",
        ]
    )
