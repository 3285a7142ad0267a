"""Keeping a run's processes together, and stopping them."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

# Not SIGINT, which a run in a script's background must go on ignoring.
STOP = signal.SIGUSR1

_SET_PARENT_DEATH_SIGNAL = 1
# `timeout` and some launchers send one request twice.
_SAME_REQUEST_SECONDS = 1
_REMINDER_SECONDS = 0.5
_STOPPING = b"\nStopping the jobs. Press Ctrl-C again to stop waiting for them.\n"


def end_with_parent() -> None:
    """On Linux, a killed run takes its jobs along, so none writes into the next run's folder."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def _ask_to_stop(snakemake: subprocess.Popen[str]) -> None:
    """Until it ends: it may drop a signal, or sleep through one that lands on another thread."""
    while snakemake.returncode is None:
        snakemake.send_signal(STOP)
        time.sleep(_REMINDER_SECONDS)


@contextmanager
def passing_on_stops(snakemake: subprocess.Popen[str]) -> Iterator[None]:
    """Turn a request to stop into an interrupt for Snakemake, and a second one into a kill.

    Only an interrupt makes Snakemake cancel its jobs; on SIGTERM it waits for them. The block goes
    on meanwhile, and `KeyboardInterrupt` is raised when it ends.
    """
    requests: list[float] = []

    def stop(number: int, frame: FrameType | None) -> None:
        requests.append(time.monotonic())
        if len(requests) == 1:
            threading.Thread(target=_ask_to_stop, args=[snakemake], daemon=True).start()
            with suppress(OSError):  # After a hang-up there is no terminal.
                os.write(2, _STOPPING)
        elif requests[-1] - requests[0] > _SAME_REQUEST_SECONDS:
            snakemake.kill()
            raise KeyboardInterrupt

    before = {
        number: signal.signal(number, stop)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if signal.getsignal(number) != signal.SIG_IGN  # As under nohup.
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if requests:
        raise KeyboardInterrupt


def cancel_slurm_jobs(name: str) -> None:
    """Snakemake misses the jobs that it is submitting or polling when it is interrupted."""
    command = ["scancel", f"--name={name}"]
    try:
        subprocess.run(command, check=True, capture_output=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        print(f"Slurm may still hold jobs. To cancel them: {' '.join(command)}", file=sys.stderr)
