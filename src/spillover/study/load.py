"""From a study file or a mapping to settings, or to a message about every faulty key."""

import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from spillover.base.errors import InputError, suggestion
from spillover.study.meaning import interpret
from spillover.study.settings import SYNTHETIC, Study
from spillover.study.yaml_file import check_size, read_yaml

Keys = TypeVar("Keys", bound=BaseModel)
_MOST_FAULTS = 30
# Parts of an error's location that are no keys.
_TAGS = ("[key]", "everywhere", "by column", "one", "several")


def read_study_file(path: Path) -> dict[str, Any]:
    """The file's keys and values as typed. `parse_study` gives them their meaning."""
    content = read_yaml(path)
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
    study = locate_links(study, folder)
    if data_file is not None:
        location = str(data_file.expanduser().resolve())
    elif study.data.path in (None, SYNTHETIC):
        return study
    else:
        location = str((folder / Path(str(study.data.path)).expanduser()).resolve())
    return study.model_copy(update={"data": study.data.model_copy(update={"path": location})})


def locate_links(study: Study, folder: Path) -> Study:
    links = study.exposure.peers
    if links is None or links.path is None:
        return study
    return study.with_links_at(str((folder / Path(links.path).expanduser()).resolve()))


def parse_study(content: Mapping[str, Any], source: str = "study") -> Study:
    return parse_keys(content, Study, source)


def parse_keys(content: Mapping[str, Any], model: type[Keys], source: str) -> Keys:
    refuse_if_vast(content, source)
    try:
        return model.model_validate(interpret(content, model))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except ValidationError as error:
        found = error.errors()
    # A list whose items are all faulty is also reported as too short, which adds nothing.
    causes = [e for e in found if e["type"] != "too_short" or _is_empty(e["input"])] or found
    messages = dict.fromkeys(
        f"{source}: {_explain(cause, model)}" for cause in causes[:_MOST_FAULTS]
    )
    if len(causes) > _MOST_FAULTS:
        messages[f"{source}: and {len(causes) - _MOST_FAULTS:,} more faults."] = None
    raise InputError("\n\n".join(messages))


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple | str) and len(value) == 0)


def refuse_if_vast(content: Any, source: str) -> None:
    """Shared parts can make a small mapping stand for billions of values, or for a cycle."""
    pending, values, characters = [(content, 0)], 1, 0
    while pending:
        value, depth = pending.pop()
        parts = value.values() if isinstance(value, Mapping) else value
        if nested := isinstance(value, Mapping | list | tuple):
            values += len(parts)
        elif isinstance(value, str):
            characters += len(value)
        check_size(source, values, characters, depth)
        if nested:
            pending.extend((part, depth + 1) for part in parts)


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _kinds(section: type[BaseModel]) -> tuple[str, ...]:
    field = section.model_fields.get("kind")
    return get_args(field.annotation) if field else ()


def _locate(location: tuple[int | str, ...], model: type[BaseModel]) -> tuple[str, list[str]]:
    """The dotted key at `location`, and the keys allowed beside it."""
    sections: list[type[BaseModel]] = [model]
    path, allowed = [], []
    for part in location:
        if len(sections) > 1 and (chosen := [s for s in sections if part in _kinds(s)]):
            sections = chosen
        elif isinstance(part, str) and part not in _TAGS:
            path.append(part)
            allowed = [key for section in sections for key in section.model_fields]
            sections = [
                inner
                for section in sections
                if part in section.model_fields
                for inner in _sections(section.model_fields[part].annotation)
            ]
    return ".".join(path), allowed


def _explain(error: ErrorDetails, model: type[BaseModel]) -> str:
    key, allowed = _locate(error["loc"], model)
    given = error["input"]
    shown = reprlib.repr(given)
    kinds = [k for s in _sections(Study.model_fields["design"].annotation) for k in _kinds(s)]
    match error["type"]:
        case "extra_forbidden":
            name = str(error["loc"][-1])
            homes = [
                section
                for section, field in model.model_fields.items()
                if any(name in inner.model_fields for inner in _sections(field.annotation))
                and not key.startswith(f"{section}.")
            ]
            hint = f" ('{name}' is a key of '{homes[0]}'.)" if homes else ""
            return f"unknown key '{key}'. {suggestion(name[:100], allowed)}{hint}"
        case "missing" | "union_tag_not_found" if key == "design":
            return f"design.kind is required: say how treatment was assigned ({', '.join(kinds)})."
        case "union_tag_invalid" if given["kind"] is None:
            return f"design.kind is required: say how treatment was assigned ({', '.join(kinds)})."
        case "union_tag_invalid":
            kind = str(given["kind"])
            return f"design.kind: unknown design '{kind}'. {suggestion(kind, kinds)}"
        case "missing":
            return f"the key '{key}' is required. Add it to the {model.__name__.lower()}."
        case "too_short" | "string_type" if _is_empty(given):
            return f"'{key}' is empty. Give it a value."
        case "string_type" if isinstance(given, bool):
            return f"{key}: {given} is a truth value, not text. Put the name in quotes."
        case "model_type" | "model_attributes_type":
            return f"'{key}' must be a section with keys indented under it, not {shown}."
        case "value_error":
            reason = error["msg"].removeprefix("Value error, ")
            return f"{key}{': ' if key else ''}{reason}{'' if reason[-1] in '.?' else '.'}"
    return f"{key}: {error['msg'].replace('Input should', 'this should')}, not {shown}."
