"""Refusals and warnings, in words meant for the person who wrote the study."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple, TypeVar

from spillover.base.names import canonical

T = TypeVar("T")


class InputError(ValueError):
    """The study or its data cannot be analysed as given. The message says why and what to do."""


class StudyWarning(UserWarning):
    """The study ran, but something limits how far its results can be trusted."""


class Notice(NamedTuple):
    """A stable code for programs, and a message for people.

    A warning means that a number may be wrong. A note says what is normal for the design.
    """

    code: str
    message: str
    is_note: bool = False


def note(code: str, message: str) -> Notice:
    return Notice(code, message, is_note=True)


class Problems:
    """Collects refusals, so that one attempt reports all of them."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def add(self, message: str) -> None:
        self._messages.extend(line for line in message.split("\n\n") if line not in self._messages)

    @contextmanager
    def collect(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def attempt(self, step: Callable[[], T]) -> T | None:
        with self.collect():
            return step()
        return None

    def raise_any(self) -> None:
        if self._messages:
            raise InputError("\n\n".join(self._messages))


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that points from an unknown name to the nearest known one."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), 20)}."


def chosen(name: str, known: Sequence[str], what: str) -> str:
    if name not in known:
        raise InputError(f"this result has no {what} '{name}'. {suggestion(name, known)}")
    return name


def by_label(given: dict[str, float], labels: list[str], key: str, noun: str) -> list[float]:
    """The values that a study's `key` gives to `labels`, each of which must have one."""
    folded = {canonical(label): value for label, value in given.items()}
    for label in given:
        if canonical(label) not in map(canonical, labels):
            raise InputError(f"{key}: there is no {noun} '{label}'. {suggestion(label, labels)}")
    if absent := [f"'{label}'" for label in labels if canonical(label) not in folded]:
        raise InputError(f"{key}: give a value for every {noun}; {listing(absent)} has none.")
    return [folded[canonical(label)] for label in labels]
