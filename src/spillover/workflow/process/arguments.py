"""The arguments that a user gives for Snakemake, after `--`."""

import re
from collections.abc import Sequence
from pathlib import Path

from spillover.workflow.locations import PROFILES

_ABOUT_SNAKEMAKE = {"--version", "-v", "--help", "-h"}
# With these Snakemake runs no job, and its own output is what the user asked for.
_INSPECTING = {
    *_ABOUT_SNAKEMAKE,
    *("-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--filegraph", "--d3dag"),
    *("--summary", "-S", "--detailed-summary", "-D", "--lint", "--print-compilation"),
    *("--list", "-l", "--list-rules", "--list-target-rules", "--lt", "--list-conda-envs"),
    *("--list-changes", "--lc", "--list-input-changes", "--li", "--list-params-changes", "--lp"),
    *("--list-untracked", "--lu", "--report", "--reporter", "--containerize", "--archive"),
    *("--generate-unit-tests", "--unlock", "--cleanup-metadata", "--cm", "--cleanup-shadow"),
    *("--delete-all-output", "--delete-temp-output"),
}


def _has(arguments: Sequence[str], flags: set[str]) -> bool:
    """Snakemake takes the start of a long flag for the whole."""
    given = {argument.partition("=")[0] for argument in arguments}
    starts = [flag for flag in given if re.fullmatch(r"--.+", flag)]
    return bool(given & flags) or any(flag.startswith(s) for flag in flags for s in starts)


def is_about_snakemake(arguments: Sequence[str]) -> bool:
    return _has(arguments, _ABOUT_SNAKEMAKE)


def is_inspection(arguments: Sequence[str]) -> bool:
    return _has(arguments, _INSPECTING) or any(
        re.fullmatch(r"-[pqkF]*n[pqkF]*", argument) for argument in arguments
    )


def _find_profile(flag: str, name: str) -> str:
    """The user's own profile, from wherever Snakemake looks for one, or else the shipped one."""
    from snakemake.cli import get_profile_dir
    from snakemake.common import get_appdirs

    if name in ("", "none"):
        return name
    nearby = [Path(name), *([Path("profiles", name)] if flag == "--workflow-profile" else [])]
    # A folder called slurm in the working directory is as likely to hold logs.
    found = [path for path in nearby if get_profile_dir(str(path.resolve()))]
    folders = get_appdirs()
    found += [Path(folders.user_config_dir, name), Path(folders.site_config_dir, name)]
    found += [PROFILES / name.removeprefix("profiles/")]
    return next((str(path.resolve()) for path in found if path.exists()), name)


def with_profiles(arguments: Sequence[str]) -> list[str]:
    """The arguments with each profile as an absolute path."""
    found = list(arguments)
    for index, argument in enumerate(arguments):
        flag, joined, name = argument.partition("=")
        if flag not in ("--profile", "--workflow-profile"):
            continue
        if joined:
            found[index] = f"{flag}={_find_profile(flag, name)}"
        elif index + 1 < len(arguments):
            found[index + 1] = _find_profile(flag, arguments[index + 1])
    return found
