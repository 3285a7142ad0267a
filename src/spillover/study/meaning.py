"""What a value means, given the type of the setting that holds it.

`no` is a word where a name is expected and false where a yes or no is; `3.10` is a column's name or
a number. The settings' annotations decide, so a new key needs nothing here.
"""

import datetime
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from fractions import Fraction
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from spillover.base.errors import InputError
from spillover.study.yaml_file import Bare

NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|\d+/\d+)"
# Marks a key that may be left out, but not by writing `null`.
NULL_IS_A_NAME = "null is a name"
_NULLS = ("null", "Null", "NULL", "~")


def interpret(value: Any, annotation: Any, where: str = "") -> Any:
    """`value` with each of its parts made the type that `annotation` asks for there."""
    return _interpret(value, list(_forms(annotation)), where)


def _forms(*annotations: Any) -> Iterator[Any]:
    """The alternatives among `annotations`, without their validators."""
    for annotation in annotations:
        if get_origin(annotation) is Annotated:
            yield from _forms(get_args(annotation)[0])
        elif get_origin(annotation) in (Union, UnionType):
            yield from _forms(*get_args(annotation))
        elif get_origin(annotation) is Literal:
            yield from (type(choice) for choice in get_args(annotation))
        else:
            yield annotation


def _inside(forms: list[Any], containers: tuple[type, ...], position: int = 0) -> list[Any]:
    return list(_forms(*(get_args(f)[position] for f in forms if get_origin(f) in containers)))


def _sections(forms: list[Any]) -> list[type[BaseModel]]:
    return [form for form in forms if get_origin(form) is None and _is_section(form)]


def _is_section(form: Any) -> bool:
    return isinstance(form, type) and issubclass(form, BaseModel)


def _interpret(value: Any, forms: list[Any], where: str) -> Any:
    items = _inside(forms, (tuple, list))
    if isinstance(value, list | tuple):
        return [_interpret(item, items, where) for item in value]
    if not isinstance(value, Mapping):
        # One value may stand for a list of one.
        return _scalar(value, forms + items)
    sections = _sections(forms + items)
    sections = [s for s in sections if _is_of_kind(s, value.get("kind"))] or sections
    keys, values = (_inside(forms, (dict,), position) for position in (0, 1))
    result: dict[Any, Any] = {}
    spellings = set()
    for written, item in value.items():
        key = _scalar(written, keys)
        if str(key) in spellings:
            raise InputError(f"{where or 'study'}: the key '{key}' appears twice. Merge the two.")
        spellings.add(str(key))
        fields = [s.model_fields[key] for s in sections if key in s.model_fields]
        if isinstance(item, Bare) and item in _NULLS and any(map(_may_be_unset, fields)):
            item = None
        expected = [*values, *_forms(*(field.annotation for field in fields))]
        result[key] = _interpret(item, expected, f"{where}.{key}".removeprefix("."))
    return result


def _is_of_kind(section: type[BaseModel], kind: Any) -> bool:
    field = section.model_fields.get("kind")
    return field is not None and isinstance(kind, str) and kind in get_args(field.annotation)


def _may_be_unset(field: Any) -> bool:
    """Whether `null` says "none" here. Where a name must be given, it is that name."""
    if NULL_IS_A_NAME in field.metadata:
        return False
    if not field.is_required() or get_origin(field.annotation) is Literal:
        return True
    forms = list(_forms(field.annotation))
    if NoneType in forms or _sections(forms):
        return True
    try:
        TypeAdapter(field.rebuild_annotation()).validate_python(None)
    except ValidationError:
        return False
    return True


def _scalar(value: Any, forms: list[Any]) -> Any:
    # Not imported, since the workflow catalog reads a study with only Snakemake installed.
    np = sys.modules.get("numpy")
    if np and isinstance(value, np.bool_ | np.integer | np.str_):
        value = value.item()
    if str in forms and isinstance(value, datetime.date | os.PathLike):
        return str(value)
    if not isinstance(value, str):
        return value
    text = _whole_characters(value)
    if (int in forms or float in forms) and (number := as_number(text)) is not None:
        return number
    if isinstance(value, Bare) and str not in forms and {int, float, bool} & set(forms):
        guess = value.guess()
        # YAML 1.1 also reads 0x10 as sixteen and 1:30 as ninety, which nobody means.
        if isinstance(guess, bool):
            return guess
        if "_" in text and (number := as_number(text.replace("_", ""))) is not None:
            return number
    return text


def _whole_characters(text: str) -> str:
    """PyYAML leaves an escaped pair of surrogates, as JSON writes an emoji, in two halves."""
    try:
        return text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise InputError(f"{text[:60]!a} holds half of a character. Type it again.") from None


def as_number(text: str) -> int | float | None:
    """A decimal number or a fraction, in which 010 is ten. None for anything else."""
    if not re.fullmatch(NUMBER, text):
        return None
    try:
        if text.lstrip("+-").isdigit():
            return int(text)
        number = float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        return None
    return number if math.isfinite(number) else None
