"""From a study file or a mapping to settings, or to a message about every faulty key."""

import codecs
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from spillover.base import limits
from spillover.base.errors import InputError, suggestion
from spillover.study.settings import SYNTHETIC, Study


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would resolve in silence by keeping the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_whole_number(self, node: yaml.ScalarNode) -> int | str:
        # YAML 1.1 reads 010 as octal and 1:30 as base 60; a study file means them as written.
        text = node.value
        if ":" in text or (len(text) > 1 and text.startswith("0")):
            return str(text)
        return self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole_number)


def read_study_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot open the study file ({error.strerror}). "
            "'spillover init DATAFILE' writes one."
        ) from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        content = yaml.load(raw.decode("utf-16" if wide else "utf-8-sig"), _Loader)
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
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"{path}: not a YAML study file.") from None
    if not isinstance(content, dict):
        raise InputError(
            f"{path}: the study file is empty or is not a set of keys. It needs at least 'data' "
            "and 'design'; 'spillover init DATAFILE' writes one."
        )
    return content


def load_study(path: Path, data_file: Path | None = None) -> Study:
    """The study in the file at `path`, with its data path made absolute."""
    return locate_data(parse_study(read_study_file(path), str(path)), path.parent, data_file)


def locate_data(study: Study, folder: Path, data_file: Path | None) -> Study:
    if data_file is not None:
        location = str(data_file.expanduser().resolve())
    elif study.data.path in (None, SYNTHETIC):
        return study
    else:
        location = str((folder / Path(str(study.data.path)).expanduser()).resolve())
    return study.model_copy(update={"data": study.data.model_copy(update={"path": location})})


def parse_study(content: Mapping[str, Any], source: str = "study") -> Study:
    _refuse_if_vast(content, source)
    try:
        return Study.model_validate(dict(content))
    except ValidationError as error:
        found = error.errors()
    # A list whose items are all faulty is also reported as too short, which adds nothing.
    causes = [e for e in found if e["type"] != "too_short" or _is_empty(e["input"])] or found
    messages = dict.fromkeys(f"{source}: {_explain(cause)}" for cause in causes)
    raise InputError("\n\n".join(messages))


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple | str) and len(value) == 0)


def _refuse_if_vast(content: Any, source: str) -> None:
    """YAML aliases can make a short file stand for billions of values, or for a cycle."""
    pending = [content]
    for _ in range(limits.STUDY_VALUES):
        if not pending:
            return
        value = pending.pop()
        if isinstance(value, Mapping):
            pending.extend(value.values())
        elif isinstance(value, list | tuple):
            pending.extend(value)
    raise InputError(f"{source}: the study exceeds the limit of {limits.STUDY_VALUES:,} values.")


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _kinds(section: type[BaseModel]) -> tuple[str, ...]:
    field = section.model_fields.get("kind")
    return get_args(field.annotation) if field else ()


def _locate(location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """The dotted key at `location`, and the keys allowed beside it."""
    sections: list[type[BaseModel]] = [Study]
    path, allowed = [], []
    for part in location:
        if len(sections) > 1 and (chosen := [s for s in sections if part in _kinds(s)]):
            sections = chosen
        elif isinstance(part, str) and part not in ("[key]", "everywhere", "by column"):
            path.append(part)
            allowed = [key for section in sections for key in section.model_fields]
            sections = [
                inner
                for section in sections
                if part in section.model_fields
                for inner in _sections(section.model_fields[part].annotation)
            ]
    return ".".join(path), allowed


def _explain(error: ErrorDetails) -> str:
    key, allowed = _locate(error["loc"])
    given = error["input"]
    shown = reprlib.repr(given)
    kinds = [k for s in _sections(Study.model_fields["design"].annotation) for k in _kinds(s)]
    match error["type"]:
        case "extra_forbidden":
            name = str(error["loc"][-1])
            homes = [
                section
                for section, field in Study.model_fields.items()
                if any(name in inner.model_fields for inner in _sections(field.annotation))
                and not key.startswith(f"{section}.")
            ]
            hint = f" ('{name}' is a key of '{homes[0]}'.)" if homes else ""
            return f"unknown key '{key}'. {suggestion(name, allowed)}{hint}"
        case "missing" | "union_tag_not_found" if key == "design":
            return f"design.kind is required: say how treatment was assigned ({', '.join(kinds)})."
        case "union_tag_invalid" if given["kind"] is None:
            return f"design.kind is required: say how treatment was assigned ({', '.join(kinds)})."
        case "union_tag_invalid":
            kind = str(given["kind"])
            return f"design.kind: unknown design '{kind}'. {suggestion(kind, kinds)}"
        case "missing":
            return f"the key '{key}' is required. Add it to the study."
        case "too_short" | "string_type" if _is_empty(given):
            return f"'{key}' is empty. Give it a value."
        case "string_type" if isinstance(given, bool):
            return f"{key}: YAML reads yes, no, on and off as truth values. Put the name in quotes."
        case "model_type" | "model_attributes_type":
            return f"'{key}' must be a section with keys indented under it, not {shown}."
        case "value_error":
            reason = error["msg"].removeprefix("Value error, ")
            return f"{key}{': ' if key else ''}{reason}{'' if reason[-1] in '.?' else '.'}"
    return f"{key}: {error['msg'].replace('Input should', 'this should')}, not {shown}."
