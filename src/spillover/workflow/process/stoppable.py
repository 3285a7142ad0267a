"""Snakemake's own command, which here heeds exactly one interrupt.

Ctrl-C reaches it from the terminal, and repeatedly from `spillover`. A second interrupt would break
into its cancelling of jobs.
"""

import gc
import signal
import sys
import threading
import traceback
from types import FrameType

from spillover.base.garbage import collect_seldom
from spillover.base.search_path import ignore_snakemake_packages
from spillover.workflow.process.processes import STOP
from spillover.workflow.process.warm import keep_jobs_warm


def _interrupt_if_still_scheduling(number: int, frame: FrameType | None) -> None:
    """Snakemake's logger drops an interrupt that lands in it, and so does any finaliser.

    Its scheduler cancels jobs while it handles the interrupt, and then returns.
    """
    if frame is None:  # A signal that came with the interrupt may be handled only as Python exits.
        return
    running = (each.f_code.co_qualname for each, _ in traceback.walk_stack(frame))
    if sys.exception() is None and "JobScheduler.schedule" in running:
        raise KeyboardInterrupt


def _interrupt(number: int, frame: FrameType | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(STOP, _interrupt_if_still_scheduling)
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
    collect_seldom()
    heed_one_interrupt()
    ignore_snakemake_packages()
    keep_jobs_warm()
    from snakemake.cli import main

    try:
        main()
    finally:
        _leave_quickly()
