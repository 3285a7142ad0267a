"""The kinds of value that a study file's keys take."""

import math
import re
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
)

from spillover.base import limits
from spillover.base.errors import suggestion
from spillover.study import expressions, schema, terms
from spillover.study.meaning import as_number

LEARNER_SETS: dict[str, tuple[str, ...]] = {
    "default": ("linear", "ridge", "additive", "mars", "lightgbm"),
    "fast": ("linear", "lightgbm"),
    "paper": (
        *("linear", "lasso", "elastic_net", "ridge", "mars", "polynomial_splines", "additive"),
        *("xgboost", "lightgbm", "random_forest", "neural_network"),
    ),
}
# MARS extrapolates boldly, and one wild chance of treatment becomes one wild weight.
DESIGN_LEARNER_SETS = LEARNER_SETS | {"default": ("linear", "ridge", "additive", "lightgbm")}
LEARNERS = ("mean", *LEARNER_SETS["paper"], "kernel")


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @classmethod
    def model_json_schema(cls, *arguments: Any, **options: Any) -> dict[str, Any]:
        options.setdefault("schema_generator", schema.StudySchema)
        return super().model_json_schema(*arguments, **options)


def as_list(value: Any) -> Any:
    """One value stands for a list of one."""
    if value is None:
        return ()
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else (value,)


def _unwrapped(value: Any) -> Any:
    return value if value is None or len(listed := as_list(value)) != 1 else listed[0]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def _as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _name(value: Any) -> Any:
    if isinstance(value, float):
        raise ValueError(
            f"give the name as text, in quotes. As a number, {value} could also be {value}0"
        )
    return value


def _derivation(text: str) -> str:
    expressions.parse(text)
    return text


def _expression(text: str) -> str:
    if expressions.is_crossing(expressions.parse(text).tree):
        raise ValueError(
            f"'{text}' is a list of columns, not a condition. Join conditions by 'and'"
        )
    return text


def _contrast(weights: dict[str, float]) -> dict[str, float]:
    size = sum(map(abs, weights.values()))
    if not 0 < size < math.inf:
        raise ValueError("give each arm a weight, as in {sms: 1/2, canvass: 1/2, control: -1}")
    if abs(total := sum(weights.values())) > 1e-3 * size:
        raise ValueError(f"the weights must add up to 0, not {total:g}. A third is written 1/3")
    return weights


def _term(text: str) -> str:
    terms.parse_term(text)
    return text


def _number(value: Any, what: str) -> float:
    try:
        if not isinstance(value, bool):
            return float(Fraction(value) if isinstance(value, str) and "/" in value else value)
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise ValueError(f"{what} must be a number, not {value!r}")


def _share(value: Any) -> float:
    share = _number(value, "this")
    if not 0 <= share <= 1:
        raise ValueError(f"{value} is outside [0, 1]. Write a share, such as 0.25 for 25%")
    return share


def _chance_or_column(value: Any) -> float | str:
    if isinstance(value, str) and as_number(value) is None:
        return value
    probability = _number(value, "the probability")
    if not 0 < probability < 1:
        raise ValueError(
            f"the chance {value} is outside (0, 1). Every unit needs some chance of each arm "
            "(positivity)"
        )
    return probability


def _grid(value: Any) -> Any:
    if not isinstance(value, dict):
        return as_list(value)
    if set(value) != {"from", "to", "step"}:
        raise ValueError("write a list of shares, or {from: 0, to: 1, step: 0.1}")
    start, stop, step = _share(value["from"]), _share(value["to"]), _number(value["step"], "step")
    if not step > 0 or stop < start:
        raise ValueError("'step' must be positive, and 'to' at least 'from'")
    if (stop - start) / step >= limits.POLICIES:
        raise ValueError(f"the grid exceeds the limit of {limits.POLICIES:,} policies")
    count = math.floor((stop - start) / step + 1e-9) + 1
    return [round(start + index * step, 12) for index in range(count)]


def _sorted_grid(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) > limits.POLICIES:
        raise ValueError(f"the grid exceeds the limit of {limits.POLICIES:,} policies")
    return tuple(sorted(set(values)))


def _reference(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(_as_text(group)): _share(share) for group, share in value.items()}
    if isinstance(value, str) and as_number(value) is None:
        if value != "design":
            raise ValueError(f"write a share, 'design', or a share for each group, not '{value}'")
        return value
    return _share(value)


def size_range(text: str) -> tuple[int, int]:
    """The smallest and largest cluster size that `2`, `2-4` or `5+` stands for."""
    match = re.fullmatch(r"(\d+)(?:(\+)|-(\d+))?", text.replace(" ", ""))
    if match:
        low = int(match[1])
        high = 2**31 if match[2] else int(match[3] or low)
        if 1 <= low <= high:
            return low, high
    raise ValueError(f"cannot read the size '{text}'. Write sizes like 2, 3-5 or 6+")


def _sizes(texts: tuple[str, ...]) -> tuple[str, ...]:
    ordered = sorted((text.replace(" ", "") for text in texts), key=size_range)
    for lower, upper in pairwise(ordered):
        if size_range(lower)[1] >= size_range(upper)[0]:
            raise ValueError(f"the sizes '{lower}' and '{upper}' overlap")
    return tuple(ordered)


def _learners(sets: dict[str, tuple[str, ...]], value: Any) -> tuple[Any, ...]:
    chosen: list[Any] = []
    for learner in as_list(value):
        if isinstance(learner, str):
            if learner not in LEARNERS and learner not in sets:
                known = (*sets, *LEARNERS)
                raise ValueError(f"unknown learner '{learner}'. {suggestion(learner, known)}")
            chosen += [name for name in sets.get(learner, [learner]) if name not in chosen]
        elif hasattr(learner, "fit") and hasattr(learner, "predict"):
            chosen.append(learner)
        else:
            raise ValueError(f"{learner!r} is neither a learner's name nor has fit and predict")
    if not chosen:
        raise ValueError("name at least one learner")
    return tuple(chosen)


def _learner_schema(sets: dict[str, tuple[str, ...]]) -> WithJsonSchema:
    return WithJsonSchema(schema.one_or_list({"enum": [*sets, *LEARNERS]}))


_SHARE = schema.number(minimum=0, maximum=1)
_RANGE = {
    "type": "object",
    "properties": {"from": _SHARE, "to": _SHARE, "step": schema.number(exclusiveMinimum=0)},
    "required": ["from", "to", "step"],
    "additionalProperties": False,
}

# A Name is of a column or a population. A Text is a label or a code, which may be any value.
Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list), AfterValidator(_distinct)]
OneOrMore = Annotated[
    Annotated[Name, Tag("one")]
    | Annotated[tuple[Name, ...], Field(min_length=1, max_length=limits.OUTCOMES), Tag("several")],
    Discriminator(lambda value: "several" if isinstance(value, list | tuple) else "one"),
    BeforeValidator(_unwrapped),
]
Text = Annotated[str, BeforeValidator(_as_text)]
Derivation = Annotated[str, AfterValidator(_derivation)]
_Weight = Annotated[
    float,
    BeforeValidator(lambda value: _number(value, "a weight")),
    WithJsonSchema({"type": ["number", "string"]}),
]
ArmWeights = Annotated[dict[Text, _Weight], AfterValidator(_contrast)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
MissingValues = Annotated[
    Annotated[Texts, Tag("everywhere")] | Annotated[dict[Name, Texts], Tag("by column")],
    Discriminator(lambda value: "by column" if isinstance(value, dict) else "everywhere"),
]
Condition = Annotated[str, AfterValidator(_expression)]
Conditions = Annotated[tuple[Condition, ...], BeforeValidator(as_list)]
Terms = Annotated[tuple[Annotated[str, AfterValidator(_term)], ...], BeforeValidator(as_list)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_share)]
Shares = Annotated[tuple[Share, ...], BeforeValidator(as_list), Field(min_length=1)]
ChanceOrColumn = Annotated[float | str, BeforeValidator(_chance_or_column)]
Grid = Annotated[
    tuple[Share, ...],
    BeforeValidator(_grid),
    AfterValidator(_sorted_grid),
    WithJsonSchema(schema.one_or_list(_SHARE, _RANGE)),
]
Odds = Annotated[
    tuple[Annotated[float, Field(ge=1e-3, le=1e3)], ...],
    BeforeValidator(as_list),
    AfterValidator(_sorted_grid),
]
Reference = Annotated[
    float | str | dict[str, float],
    BeforeValidator(_reference),
    WithJsonSchema(
        {"anyOf": [_SHARE, {"const": "design"}, {"type": "object", "additionalProperties": _SHARE}]}
    ),
]
Sizes = Annotated[tuple[str, ...], BeforeValidator(as_list), AfterValidator(_sizes)]
Learners = Annotated[
    tuple[Any, ...],
    BeforeValidator(lambda v: _learners(LEARNER_SETS, v)),
    _learner_schema(LEARNER_SETS),
]
DesignLearners = Annotated[
    tuple[Any, ...],
    BeforeValidator(lambda v: _learners(DESIGN_LEARNER_SETS, v)),
    _learner_schema(DESIGN_LEARNER_SETS),
]
