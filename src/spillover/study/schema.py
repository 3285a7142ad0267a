"""The JSON schema of what may be typed, which is more than what the settings end up holding.

An editor checks a study after its own YAML reader has guessed at types. So a name may arrive as a
number, a truth value or a date, and a number or a yes as text.
"""

from typing import Any, get_args

from pydantic import ValidationError
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue

from spillover.study.meaning import NUMBER
from spillover.study.yaml_file import Bare

_NULL = {"type": "null"}
_TRUTHS = ("true", "false", "yes", "no", "on", "off", "y", "n", "t", "f", "1", "0")


def _any_case(word: str) -> str:
    return "".join(f"[{c}{c.upper()}]" if c.isalpha() else c for c in word)


def number(**bounds: Any) -> JsonSchemaValue:
    """A number, or text such as `2/3` and `1e-3`."""
    kind = bounds.pop("type", "number")
    pattern = NUMBER.replace(r"\d", r"[\d_]")
    return {"type": [kind, "string"], "pattern": rf"^\s*{pattern}\s*$", **bounds}


def one_or_list(item: JsonSchemaValue, *others: JsonSchemaValue) -> JsonSchemaValue:
    return {"anyOf": [{"type": "array", "items": item}, item, *others, _NULL]}


class StudySchema(GenerateJsonSchema):
    def generate(self, schema: Any, mode: JsonSchemaMode = "validation") -> JsonSchemaValue:
        study = super().generate(schema, mode)
        for key, section in study["properties"].items():
            # A section whose keys are all commented out reads as null.
            if key not in study.get("required", ()):
                notes = {
                    note: section.pop(note) for note in ("title", "default") if note in section
                }
                study["properties"][key] = {"anyOf": [section, _NULL], **notes}
        return {"$schema": self.schema_dialect, **study}

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        text = super().str_schema(schema)
        del text["type"]
        return {"not": {"type": ["array", "object"]}, **text}

    def int_schema(self, schema: Any) -> JsonSchemaValue:
        whole = number(**super().int_schema(schema))
        # As in `header_row: true`, which counts as 1.
        return whole | {"type": [*whole["type"], "boolean"]}

    def float_schema(self, schema: Any) -> JsonSchemaValue:
        return number(**super().float_schema(schema))

    def bool_schema(self, schema: Any) -> JsonSchemaValue:
        words = {"type": "string", "pattern": f"^(?:{'|'.join(map(_any_case, _TRUTHS))})$"}
        return {"anyOf": [{"type": "boolean"}, {"enum": [0, 1]}, words]}

    def literal_schema(self, schema: Any) -> JsonSchemaValue:
        choices = schema["expected"]
        guesses = [Bare(choice).guess() for choice in choices if isinstance(choice, str)]
        return {"enum": list(dict.fromkeys([*choices, *guesses]))}

    def dict_schema(self, schema: Any) -> JsonSchemaValue:
        values = self.generate_inner(schema["values_schema"]) if "values_schema" in schema else {}
        return {"type": "object", "additionalProperties": values}

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        # With a value allowed in place of a list, the alternatives may overlap.
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        return one_or_list(inner.get("items", {})) if inner.get("type") == "array" else inner

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        section = super().model_schema(schema)
        field = schema["cls"].model_fields.get("kind")
        kinds = get_args(field.annotation) if field else ()
        if shorthands := [kind for kind in kinds if _stands_alone(schema["cls"], kind)]:
            section["type"] = ["object", "string"]
            section["anyOf"] = [{"type": "object"}, {"enum": shorthands}]
        return section


def _stands_alone(section: Any, kind: str) -> bool:
    """Whether a kind may be written for its whole section, as in `exposure: count`."""
    try:
        section.model_validate(kind)
    except ValidationError:
        return False
    return True
