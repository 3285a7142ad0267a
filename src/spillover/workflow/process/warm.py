"""Starting a workstation's jobs from one process that has already imported their libraries.

Each job is still its rule's script in a process of its own, but a small study's jobs would spend
most of their time on imports. Snakemake has no setting for this, so the command replaces the one
method by which it starts a Python script. Any other way of running the workflow is untouched.
"""

import json
import multiprocessing
import os
import runpy
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing import forkserver
from multiprocessing.connection import wait
from multiprocessing.context import ForkServerContext
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any

MODULES = "SPILLOVER_WARM_MODULES"
# Starting a process polls all the others. Of two threads that read one exit code, one gets 255.
_POLLING = threading.Lock()


def warm_environment(modules: Sequence[str]) -> dict[str, str]:
    """What asks Snakemake's process for warm jobs. Elsewhere than on Linux, forking is unsafe."""
    return {MODULES: json.dumps(list(modules))} if modules and sys.platform == "linux" else {}


def run_warm(context: ForkServerContext, script: str, record: Any = None) -> None:
    """`record` is Snakemake's, for the job's timing."""
    from psutil import NoSuchProcess
    from snakemake.benchmark import benchmarked

    job = context.Process(
        target=runpy.run_path, args=(str(Path(script).resolve()), None, "__main__")
    )
    with _POLLING:
        job.start()
    with ExitStack() as timing:
        if record is not None:
            # On a busy machine, a short job may have ended before it can be watched.
            record.running_time = 0.0
            with suppress(NoSuchProcess):
                timing.enter_context(benchmarked(job.pid, record))
        wait([job.sentinel])
    with _POLLING:
        job.join()
    if job.exitcode:
        raise CalledProcessError(job.exitcode, script)


def keep_jobs_warm() -> None:
    """Call before importing Snakemake, so that the two sets of imports run side by side."""
    if MODULES not in os.environ:
        return
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["spillover.workflow.process.warm_parent"])
    try:
        forkserver.ensure_running()
    except OSError:  # The temporary folder's path is too long for a socket.
        return
    finally:
        del os.environ[MODULES]
    from snakemake.script import PythonScript

    cold = PythonScript.execute_script

    def execute_script(script: Any, fname: str, edit: bool = False) -> None:
        if script.conda_env or script.container_img or script.env_modules or script.shadow_dir:
            return cold(script, fname, edit)
        run_warm(context, fname, script.bench_record)
        return None

    PythonScript.execute_script = execute_script
