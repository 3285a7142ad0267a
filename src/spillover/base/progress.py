"""A line that shows how far long work has come, once it has gone on for a few seconds."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
QUIET_SECONDS = 3.0


def with_progress(items: Iterable[T], count: int, doing: str) -> Iterator[T]:
    """A terminal or a notebook rewrites one line; a log gets one for each tenth."""
    started, shown = time.monotonic(), 0
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    for done, item in enumerate(items, start=1):
        elapsed = time.monotonic() - started
        due = live or 10 * done // count > 10 * shown // count
        if elapsed > QUIET_SECONDS and due and (shown or done < count):
            left = f", about {elapsed * (count - done) / done:.0f} s left" * (done < count)
            end = "\r" if live and done < count else "\n"
            print(f"{doing}: {done} of {count}{left}".ljust(60 * live), end=end, file=sys.stderr)
            shown = done
        yield item
