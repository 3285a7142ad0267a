"""The command's arguments and exit codes. Each subcommand imports what it needs when it runs."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from spillover.base.errors import InputError
from spillover.base.garbage import collect_seldom
from spillover.base.search_path import ignore_snakemake_packages
from spillover.simulation.harness.catalogue import SIMULATIONS
from spillover.workflow.process.arguments import is_about_snakemake, is_inspection


def _positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")
    return int(text)


def _tolerance(text: str) -> float:
    if not 0 <= float(text) < 1:
        raise argparse.ArgumentTypeError("the tolerance must be at least 0 and below 1")
    return float(text)


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="spillover",
        description="Direct and spillover effects in households, classes and villages.",
        epilog="Start with 'spillover demo', or with 'spillover init' on your own data file.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if "study" in shared:
            sub.add_argument("study", type=Path, metavar="STUDY.yaml")
        if "data" in shared:
            sub.add_argument(
                "--data", type=Path, metavar="FILE", help="read this file instead of data.path"
            )
        if "out" in shared:
            sub.add_argument(
                "--out", type=Path, metavar="DIR", help="where results go (default: results/NAME)"
            )
        if "cores" in shared:
            sub.add_argument(
                "--cores",
                type=_positive,
                default=_available_cores(),
                metavar="N",
                help="default: all",
            )
            sub.epilog = "Arguments after -- go to Snakemake, as in: -- --profile slurm"
        return sub

    command("run", "run a study", "study", "data", "out", "cores")
    command("demo", "run a synthetic household lottery", "out", "cores")
    command("check", "check a study and its data, without fitting outcomes", "study", "data")
    init = command("init", "write a commented study file for a data file")
    init.add_argument("datafile", type=Path, metavar="DATAFILE")
    init.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the file to write (default: the data file's name, ending in .yaml)",
    )
    init.add_argument(
        "--table", metavar="NAME", help="the sheet or data frame, if there are several"
    )
    plan = command("plan", "find the effects that a planned trial could detect", "out")
    plan.add_argument("plan", type=Path, metavar="PLAN.yaml")
    simulate = command("simulate", "run a simulation study", "out", "cores")
    simulate.add_argument("name", choices=SIMULATIONS, metavar="NAME", help=", ".join(SIMULATIONS))
    simulate.add_argument("--replicates", type=_positive, metavar="N", help="in each scenario")
    simulate.add_argument(
        "--scenarios", metavar="PATTERN", help="run only those that match, such as 'households,*'"
    )
    verify = command(
        "verify", "run a finished study again and compare its results", "data", "cores"
    )
    verify.add_argument("folder", type=Path, metavar="DIR")
    verify.add_argument(
        "--tolerance",
        type=_tolerance,
        default=1e-9,
        metavar="T",
        help="allowed difference, as a share of each column's largest value (default: 1e-9)",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 2 for bad input, and 1 if a run fails or `verify` finds a difference."""
    if arguments is None:
        collect_seldom()
    given = list(sys.argv[1:] if arguments is None else arguments)
    cut = given.index("--") if "--" in given else len(given)
    parser = _parser()
    options = parser.parse_args(given[:cut])
    options.snakemake = given[cut + 1 :]
    if options.version:
        from spillover.base.versions import package_version

        print(f"spillover {package_version('spillover')}")
        return 0
    if is_about_snakemake(options.snakemake):
        from spillover.workflow.process.launch import ask_snakemake

        return ask_snakemake(options.snakemake)
    if options.command is None:
        parser.print_help(sys.stderr)
        return 2
    if options.snakemake and "cores" not in options:
        parser.error(f"'{options.command}' takes no Snakemake arguments")
    if options.command == "verify" and is_inspection(options.snakemake):
        parser.error("'verify' must run the study, and with these arguments Snakemake would not")
    # Work is shared between processes; numerical libraries' own threads would oversubscribe.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    ignore_snakemake_packages()
    from spillover.cli import commands
    from spillover.workflow.process.launch import RunFailed

    try:
        return int(getattr(commands, options.command)(options))
    except (InputError, RunFailed) as error:
        for message in str(error).split("\n\n"):
            print(f"Error: {message}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print(
            "Error: the data need more memory than this machine allows. Keep only the rows and "
            "columns that the study needs, or use a machine with more.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes the run.", file=sys.stderr)
        return 130
