"""Reading a file in a process of its own, so that no file can take the caller down.

The readers measure a file before they expand it, but a damaged one can lie to them. Compiled
libraries then abort or crash, which no `except` can catch.
"""

import ctypes
import faulthandler
import gc
import os
import pickle
import resource
import select
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, NoReturn, TypeVar

from spillover.base import limits
from spillover.base.errors import InputError
from spillover.reading.allowance import Allowance, PastLimit

T = TypeVar("T")
_POLL_MILLISECONDS = 10
_SET_PARENT_DEATH_SIGNAL = 1
_ADVICE = "Check that it opens in the program that made it, and save the data alone as CSV."


def isolated(read: Callable[[], T], allowance: Allowance) -> T:
    """What `read` returns or raises. Elsewhere than on Linux, forking is unsafe."""
    if sys.platform != "linux":
        return read()
    source, sink = os.pipe()
    with os.fdopen(source, "rb") as answers, os.fdopen(sink, "wb") as answering:
        try:
            with warnings.catch_warnings():
                # Python warns of other threads' locks, but the child takes only the allocators'.
                warnings.simplefilter("ignore", DeprecationWarning)
                child = os.fork()
        except OSError:  # The system allows no more processes.
            return read()
        if child == 0:
            answers.close()
            _answer(read, answering, allowance)
        try:
            answering.close()
            _watch(child, answers, allowance)
            value, error = pickle.load(answers)
        except (EOFError, pickle.UnpicklingError):
            raise InputError(
                f"stopped its reader: it is damaged, or past the limit of memory or time. {_ADVICE}"
            ) from None
        finally:
            # A caller that ignores SIGCHLD has its children reaped for it.
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if error is not None:
        raise error
    return value


def _answer(read: Callable[[], object], sink: IO[bytes], allowance: Allowance) -> NoReturn:
    try:
        # With its parent gone, nothing would watch its memory.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        # The refusal is the whole report: no library's last words, and no core file.
        faulthandler.disable()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # The system's own limit is lower.
            resource.setrlimit(resource.RLIMIT_CPU, (allowance.of(limits.READING_SECONDS),) * 2)
        gc.disable()  # It would copy the parent's objects, and search millions of new ones.
        answer: tuple[object, BaseException | None]
        try:
            answer = read(), None
        except (InputError, MemoryError) as error:
            answer = None, error.with_traceback(None)
        except BaseException as error:  # A library's own error may not pickle.
            answer = None, RuntimeError(str(error))
        pickle.dump(answer, sink, pickle.HIGHEST_PROTOCOL)
        sink.flush()
    finally:
        os._exit(0)


def _watch(child: int, answers: IO[bytes], allowance: Allowance) -> None:
    """Until it answers. A cap on address space would count what allocators only reserve."""
    most, before = allowance.of(limits.READING_BYTES), _resident(os.getpid())
    ready = select.poll()
    ready.register(answers, select.POLLIN)
    while not ready.poll(_POLL_MILLISECONDS):
        if _resident(child) - before > most:
            raise PastLimit(
                f"expands past the limit of {most // 10**6:,} MB of memory for a file of its "
                f"size. {_ADVICE}"
            )


def _resident(process: int) -> int:
    """Without the pages of its libraries, which a child does not inherit."""
    try:
        resident, shared = map(int, Path(f"/proc/{process}/statm").read_text().split()[1:3])
    except OSError:
        return 0
    return (resident - shared) * resource.getpagesize()
