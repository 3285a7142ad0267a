"""Locks that a killed process does not keep."""

import atexit
import fcntl
import os
import re
import socket
import tempfile
from pathlib import Path
from typing import IO


class Held(Exception):
    """Another process has the lock. `ticket` is its claim, where the system keeps no locks."""

    def __init__(self, ticket: Path | None = None) -> None:
        self.ticket = ticket


def take_lock(path: Path) -> IO[str]:
    """Held while the returned file is open."""
    handle = path.open("w")
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        handle.close()
        if isinstance(error, BlockingIOError):
            raise Held from None
        # Lustre mounted without flock, and NFS without its lock daemon.
        return _take_ticket(path)
    return handle


def _take_ticket(path: Path) -> IO[str]:
    """Leave a file that names this process, then look for others': two cannot both see none."""
    host = socket.gethostname()
    handle = tempfile.NamedTemporaryFile(  # noqa: SIM115
        "w", dir=path.parent, prefix=f"{path.name}@{host}@{os.getpid()}@"
    )
    for other in path.parent.iterdir():
        owner = re.fullmatch(rf"{re.escape(path.name)}@(.*)@(\d+)@\w+", other.name)
        if owner is None or other.name == Path(handle.name).name:
            continue
        if owner[1] != host or _is_running(int(owner[2])):
            handle.close()
            raise Held(other)
        other.unlink(missing_ok=True)
    atexit.register(handle.close)
    return handle


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
