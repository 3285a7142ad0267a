"""Starting Snakemake for the command, and showing progress instead of its log."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from spillover.base.errors import InputError
from spillover.base.files import write_text
from spillover.base.search_path import SNAKEMAKE_PACKAGES, safe_environment
from spillover.workflow.locations import PACKAGE, PROFILES, snakefile
from spillover.workflow.plan.configure import LOCK_HELD
from spillover.workflow.plan.libraries import findings
from spillover.workflow.process.arguments import is_inspection, with_profiles
from spillover.workflow.process.processes import (
    cancel_slurm_jobs,
    end_with_parent,
    passing_on_stops,
)
from spillover.workflow.process.warm import warm_environment
from spillover.workflow.store.folder import LOG, REFUSAL, STATE, WORK, Folder

NOTHING_TO_DO = "Nothing to be done: the results are up to date."


class RunFailed(Exception):
    """Snakemake failed for some reason other than the study's input."""


def ask_snakemake(arguments: Sequence[str]) -> int:
    """For its version or help, which need no study and no folder.

    Not in the working folder, where it would load `profiles/default`: a profile can hold code.
    """
    command, env = [sys.executable, "-m", "snakemake", *arguments], os.environ | safe_environment()
    return subprocess.run(command, cwd=PACKAGE, env=env, check=False).returncode


def launch(
    folder: Folder,
    config: Mapping[str, Any],
    cores: int,
    arguments: Sequence[str],
    modules: Sequence[str],
    target: str | None = None,
) -> None:
    """Run the workflow inside `folder`, so that no rule's path holds a user's text.

    `modules` are those that its jobs will import.
    """
    out = folder.path.resolve()
    if (out / SNAKEMAKE_PACKAGES).exists():
        raise InputError(
            f"{out / SNAKEMAKE_PACKAGES} is no part of a study's results, and Snakemake's jobs "
            "would import any code in it. Delete it, or name another folder with --out."
        )
    with folder.lock():
        configfile = out / STATE / "config.yaml"
        write_text(configfile, yaml.safe_dump({**config, "out": "."}, sort_keys=False))
        command = [sys.executable, "-m", "spillover.workflow.process.stoppable"]
        command += [target] if target else []
        command += [
            "--snakefile",
            snakefile(),
            "--configfile",
            str(configfile),
            "--directory",
            str(out),
        ]
        command += ["--workflow-profile", str(PROFILES / "default"), "--cores", str(cores)]
        command += with_profiles(arguments)
        for refusal in (out / WORK).rglob(f"*{REFUSAL}"):
            refusal.unlink()
        warm = warm_environment(() if is_inspection(arguments) else modules)
        options: dict[str, Any] = {
            "env": {**os.environ, **safe_environment(), **findings(), **warm, LOCK_HELD: "1"},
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
    streams: dict[str, Any] = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "stdin": subprocess.DEVNULL,
    }
    slurm_names: list[str] = []

    def logged(lines: Iterable[str]) -> Iterator[str]:
        with log.open("w", encoding="utf-8", buffering=1) as kept:
            for line in lines:
                kept.write(line)
                slurm_names.extend(re.findall(r"SLURM run ID: ([\w-]+)", line))
                yield line

    with (
        subprocess.Popen(command, encoding="utf-8", errors="replace", **streams, **options) as run,
        passing_on_stops(run),
    ):
        assert run.stdout is not None
        try:
            _show_progress(logged(run.stdout))
            run.wait()
        finally:
            run.kill()
            if run.wait() != 0:
                for name in slurm_names:
                    cancel_slurm_jobs(name)
    return run.returncode


def _show_progress(lines: Iterable[str]) -> None:
    started, rule, terminal = time.monotonic(), "", sys.stderr.isatty()
    for line in lines:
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
            print(NOTHING_TO_DO, file=sys.stderr)
    if terminal and rule:
        print("\r\033[K", end="", file=sys.stderr)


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
