"""Recovering what was typed from values that another program has already read as YAML."""

from collections.abc import Iterator, Mapping
from typing import Any

from spillover.study.yaml_file import Bare


def _guess(written: Any) -> Any:
    return written.guess() if isinstance(written, Bare) else written


def _reads_as(written: Any, value: Any) -> bool:
    guess = _guess(written)
    if isinstance(value, float) and isinstance(guess, str) and isinstance(written, Bare):
        # JSON has 1e3 for a number, and YAML 1.1 does not.
        try:
            guess = float(guess)
        except ValueError:
            return False
    return type(guess) is type(value) and (guess is value or guess == value)


def _spellings(written: Mapping[Any, Any]) -> dict[Any, list[Any]]:
    """The keys by what YAML makes of them: `3.1` and `3.10` are one key, as are `no` and `0`."""
    found: dict[Any, list[Any]] = {}
    for key in written:
        found.setdefault(_guess(key), []).append(key)
    return found


def restore(value: Any, written: Any) -> Any:
    """`value`, spelled as in `written` (from `read_yaml`) wherever it could be from there."""
    if isinstance(value, Mapping) and isinstance(written, Mapping):
        spellings, restored = _spellings(written), {}
        for key, item in value.items():
            if isinstance(key, Bare):
                # Restored already, from a file that outranks this one.
                for other in spellings.get(key.guess(), []):
                    if other != key and other not in value:
                        restored[other] = written[other]
                restored[key] = restore(item, written[key]) if key in written else item
            elif len(keys := spellings.get(key, [])) > 1:
                restored |= {each: written[each] for each in keys}
            elif keys:
                restored[keys[0]] = restore(item, written[keys[0]])
            else:
                restored[key] = item
        return restored
    if isinstance(value, list) and isinstance(written, list) and len(value) == len(written):
        return list(map(restore, value, written))
    return written if not isinstance(value, str) and _reads_as(written, value) else value


def agreement(value: Any, written: Any) -> tuple[int, int]:
    """How many of `value`'s single values `written` accounts for, and how many there are."""
    if isinstance(value, Mapping):
        known = {_guess(k): v for k, v in written.items()} if isinstance(written, Mapping) else {}
        parts = [agreement(item, known.get(key, ...)) for key, item in value.items()]
    elif isinstance(value, list):
        alike = isinstance(written, list) and len(written) == len(value)
        parts = list(map(agreement, value, written if alike else [...] * len(value)))
    else:
        return int(_reads_as(written, value)), 1
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


def mappings(written: Any) -> Iterator[Mapping[Any, Any]]:
    """Every mapping in `written`, the outermost first."""
    if isinstance(written, Mapping):
        yield written
    if isinstance(written, Mapping | list):
        for item in written.values() if isinstance(written, Mapping) else written:
            yield from mappings(item)
