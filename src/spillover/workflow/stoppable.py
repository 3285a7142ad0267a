"""Snakemake's own command, which here heeds only its first interrupt.

Ctrl-C reaches it from the terminal, and repeatedly from `spillover`. A second interrupt would break
into its cancelling of jobs.
"""

import gc
import signal
import threading
from types import FrameType

from spillover.workflow.processes import STOP
from spillover.workflow.warm import keep_jobs_warm


def _interrupt(number: int, frame: FrameType | None) -> None:
    for each in (signal.SIGINT, STOP):
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def heed_one_interrupt() -> None:
    signal.signal(STOP, _interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)


def _leave_quickly() -> None:
    """Python would wait a second for the scheduler's last alarms, and then collect its garbage."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()
    gc.freeze()


if __name__ == "__main__":
    heed_one_interrupt()
    keep_jobs_warm()
    from snakemake.cli import main

    try:
        main()
    finally:
        _leave_quickly()
