"""Reading YAML as it was typed, and only if it is of a size that a person could have meant."""

import codecs
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from spillover.base import limits
from spillover.base.errors import InputError

_BARE = "!bare"
_LONGEST_NUMBER = 400


class Bare(str):
    """A value without quotes. YAML would guess its type; here the key that holds it decides."""

    def guess(self) -> Any:
        """What other readers of YAML 1.1, Snakemake among them, make of it."""
        text = str(self)
        if len(text) > _LONGEST_NUMBER:
            return text
        tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (True, False))
        try:
            return yaml.constructor.SafeConstructor().construct_object(yaml.ScalarNode(tag, text))
        except (yaml.YAMLError, ValueError, ArithmeticError):
            return text


class _Loader(yaml.SafeLoader):
    def resolve(self, kind: type[yaml.Node], value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and implicit[0] and value not in ("", "<<"):
            return _BARE
        return super().resolve(kind, value, implicit)


for _tag in (_BARE, "tag:yaml.org,2002:merge"):
    _Loader.add_constructor(_tag, lambda _, node: Bare(node.value))


class _UniqueLoader(_Loader):
    """Refuses a repeated key, which YAML would resolve in silence by keeping the last."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return node


def read_yaml(path: Path, unique_keys: bool = True) -> Any:
    """Mappings, lists and text, which is `Bare` unless it was quoted. A blank value is None."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.STUDY_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot open the study file ({error.strerror}). "
            "'spillover init DATAFILE' writes one."
        ) from None
    if len(raw) > limits.STUDY_BYTES:
        raise InputError(
            f"{path}: the study file exceeds the limit of {limits.STUDY_BYTES / 1e6:g} MB. If this "
            "is the data, 'spillover init' writes a study file for it."
        )
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        _refuse_if_vast(text, str(path))
        return yaml.load(text, _UniqueLoader if unique_keys else _Loader)
    except InputError:
        raise
    except UnicodeDecodeError:
        raise InputError(f"{path}: the study file is not UTF-8 text. Save it as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "Indent with spaces, and quote values that hold ':' or '#' or start with a backtick."
        if "twice" in str(error.problem):
            hint = "Merge the two."
        elif path.suffix.lower() not in (".yaml", ".yml"):
            hint = "If this is the data, 'spillover init' writes a study file for it."
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}. {hint}") from None
    # PyYAML raises any of these for a tag that does not suit its value, as in `!!bool 7`.
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError, ArithmeticError):
        raise InputError(f"{path}: not a YAML study file.") from None


def check_size(source: str, values: float, characters: float, depth: float) -> None:
    if values > limits.STUDY_VALUES:
        limit = f"{limits.STUDY_VALUES:,} values"
    elif characters > limits.STUDY_BYTES:
        limit = f"{limits.STUDY_BYTES / 1e6:g} MB"
    elif depth > limits.STUDY_DEPTH:
        limit = f"{limits.STUDY_DEPTH} levels of nesting"
    else:
        return
    raise InputError(
        f"{source}: the study exceeds the limit of {limit}, counting each use of an alias in "
        "full. Put long lists of values in the data file, as a column."
    )


def _refuse_if_vast(text: str, source: str) -> None:
    try:
        # libyaml is twenty times as fast, but does not accept quite the same texts.
        _measure(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), source)
    except yaml.YAMLError:
        _measure(yaml.parse(text, yaml.SafeLoader), source)


def _measure(events: Iterable[yaml.Event], source: str) -> None:
    """Add up what aliases and merge keys stand for, without building it."""
    values: float = 0
    characters: float = 0
    anchored: dict[str | None, tuple[float, float, float]] = {}
    opened: list[tuple[str | None, float, float]] = []
    heights: list[float] = [0]
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            # An alias inside its own anchor never ends.
            anchored[event.anchor] = (float("inf"), 0, 0)
            opened.append((event.anchor, values, characters))
            heights.append(0)
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, characters_before = opened.pop()
            height = heights.pop() + 1
            anchored[anchor] = (values - values_before, characters - characters_before, height)
            heights[-1] = max(heights[-1], height)
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = (1, len(event.value), 0)
            values, characters = values + 1, characters + len(event.value)
        elif isinstance(event, yaml.AliasEvent):
            count, length, height = anchored.get(event.anchor, (1, 0, 0))
            values, characters = values + count, characters + length
            heights[-1] = max(heights[-1], height)
        check_size(source, values, characters, len(opened) + heights[-1])
