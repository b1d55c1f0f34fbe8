"""The types that the schema is built from, and its errors as one line each.

Values arrive from YAML as text, so these pydantic validators also do the conversion.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, WrapValidator
from pydantic_core import PydanticCustomError

from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.parser import constant
from stepsmith._expressions.spelling import plain_signs
from stepsmith._files.documents import Source

Model = TypeVar("Model", bound=pydantic.BaseModel)
_UNSIGNED = r"((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_MAYBE_RANGE = re.compile(f"{_UNSIGNED} *- *{_UNSIGNED}")  # 1-5 is hardly a way to write -4


def read_number(value: Any) -> Any:
    """Return the number that a text spells or that a formula such as pi/2 comes to.

    A value that is not text is left for pydantic to check.
    """
    if isinstance(value, bool) or value is None:
        raise ValueError("expected a number")
    if not isinstance(value, str):
        return value
    if "," in value and "(" not in value:
        raise ValueError(f"{quote(value)} is not a number; write decimals with a point")
    text = plain_signs(value)
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    ends = _MAYBE_RANGE.fullmatch(text)
    if ends and float(ends[1]) < float(ends[2]):
        raise ValueError(f"{quote(value)} is not a number; write a range as [low, high]")
    try:
        return constant(text)
    except StudyError as error:
        cause = "" if text.isidentifier() else f": {error}"
        raise ValueError(f"{quote(value)} is not a number{cause}") from None


class Computed(float):
    """A number that was given as a formula, such as pi/2."""

    formula: str  # as written, so that a proof can use its exact value


def _with_formula(given: Any, read: Callable[[Any], float]) -> float:
    """Return `read(given)`, as a `Computed` number if `given` is a formula."""
    value = read(given)
    if isinstance(given, str) and not re.fullmatch(f"[-+]?{_UNSIGNED}", plain_signs(given).strip()):
        value = Computed(value)
        value.formula = given
    return value


def _normalised_word(value: Any) -> Any:
    """Return text in lower case, with plain signs and no space around it."""
    return plain_signs(value).strip().lower() if isinstance(value, str) else value


def _checked_range(pair: tuple[float, float]) -> tuple[float, float]:
    """Return (low, high), or refuse a range that is empty or whose width overflows."""
    if pair[0] >= pair[1]:
        raise ValueError("expected [low, high] with low below high")
    if not math.isfinite(pair[1] - pair[0]):
        raise ValueError("the range is too wide to compute with")
    return pair


def _without_repeats(items: list[Any]) -> list[Any]:
    """Return the list, or refuse it if an item stands in it twice."""
    for item, count in Counter(items).items():
        if count > 1:
            raise ValueError(f"{quote(item)} is listed twice")
    return items


def as_list(value: Any) -> Any:
    """Return a list as it is, and any other value as a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def as_formula(value: Any) -> Any:
    """Return a number as the text of a formula, and any other value as it is."""
    return repr(value) if isinstance(value, int | float) else value


# Modifiers for `Annotated`. `OneOrMore` lets a single value stand for a list of one.
Word = BeforeValidator(_normalised_word)
OneOrMore = BeforeValidator(as_list)
Distinct = AfterValidator(_without_repeats)
# Types of setting. A `Constant` is a `Number` that remembers any formula it was given as.
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(read_number)]
Constant = Annotated[Number, WrapValidator(_with_formula)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(read_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(read_number)]
Count = Annotated[int, Field(ge=1, le=10**9), BeforeValidator(read_number)]
Whole = Annotated[int, Field(ge=0, lt=2**32), BeforeValidator(read_number)]
Range = Annotated[tuple[Number, Number], AfterValidator(_checked_range)]
Formula = Annotated[str, BeforeValidator(as_formula)]


def at_most(limit: int) -> BeforeValidator:
    """Return a validator that limits a number, or the length of a list."""

    def check(value: Any) -> Any:
        if isinstance(value, list | tuple):
            if len(value) > limit:
                raise ValueError(f"the limit is {limit:,} entries")
        elif isinstance(value, str | Real) and read_number(value) > limit:
            raise ValueError(f"the limit is {limit:,}")
        return value

    return BeforeValidator(check)


@dataclass(frozen=True)
class Choices:
    """A check that takes only these `words`, and suggests the nearest to any other."""

    words: tuple[str, ...]

    def __call__(self, word: str) -> str:
        if word not in self.words:
            raise ValueError(f"unknown value {quote(word)}; {suggest(word, self.words)}")
        return word


def one_of(*words: str) -> AfterValidator:
    """Return a validator that takes only these words."""
    return AfterValidator(Choices(words))


def refuse(key: str, cause: str) -> PydanticCustomError:
    """Return an error about `key`, which is a dotted path below the section being checked."""
    return PydanticCustomError("refused", "{cause}", {"key": key, "cause": cause})


class Section(pydantic.BaseModel):
    """A group of settings, which cannot be changed once it is read.

    Keys match in any letter case. An unknown key is refused, and an empty one keeps its default.
    """

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        """Return the given keys as the fields spell them, less those without a value."""
        if not isinstance(given, Mapping):
            return given
        known = {name.lower(): name for name in cls.model_fields}
        matched = {}
        for key, value in given.items():
            name = known.get(str(key).lower())
            if name is None:
                hint = suggest(str(key).lower(), cls.model_fields)
                if str(key).isdigit():  # YAML reads {a: 0,5} as a: 0 and the key 5
                    hint = "write decimals with a point"
                raise refuse(str(key)[:60], f"unknown key; {hint}")
            if name in matched:
                raise refuse(key, "duplicate key; keep one of the two")
            matched[name] = value
        return {name: value for name, value in matched.items() if value is not None}


def by_shape(example: str = "", **variants: Any) -> Any:
    """Return the type of a setting that may be written as `text`, a `list` or a `mapping`.

    Each keyword gives the type for that shape. Only that type is tried, so an error speaks of the
    shape that the user wrote, and not of all the others. `example` ends the error for any other
    shape.
    """

    def shape(value: Any) -> str:
        """Return the tag of the variant that the value is written as."""
        if isinstance(value, Mapping | pydantic.BaseModel):
            return "<mapping>"
        return "<list>" if isinstance(value, list | tuple) else "<text>"

    union, *others = (Annotated[kind, pydantic.Tag(f"<{name}>")] for name, kind in variants.items())
    for other in others:
        union |= other
    in_words = {"text": "one value", "list": "a list", "mapping": "keys and values"}
    wanted = " or ".join(in_words[name] for name in variants)
    if example:
        wanted += f", such as {example}"
    return Annotated[
        union,
        pydantic.Discriminator(
            shape, custom_error_type="shape", custom_error_message=f"expected {wanted}"
        ),
    ]


# Our own words for pydantic's kinds of error.
_CAUSES = {
    "missing": "this is required",
    "model_type": "expected keys and values",
    "dict_type": "expected keys and values",
    "list_type": "expected a list, such as [a, b]",
    "tuple_type": "expected a list of two numbers",
    "string_type": "expected text",
    "too_short": "this list is too short",
    "too_long": "this list is too long; write decimals with a point",
}


def _without_numpy(value: Any) -> Any:
    """Return the value with lists and Python's numbers in place of NumPy's arrays and numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value


def validate(model: type[Model], given: Any, source: Source, context: Any = None) -> Model:
    """Return `given` as a checked `model`, or raise a StudyError for its first fault.

    `source` supplies the file and the line. `context` is handed to the validators.
    """
    try:
        return model.model_validate(_without_numpy(given), context=context)
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
        key = [part for part in error["loc"] if part not in ("<text>", "<list>", "<mapping>")]
        if error["type"] == "refused":
            key += filter(None, error["ctx"]["key"].split("."))
        cause = _CAUSES.get(error["type"], error["msg"].removeprefix("Value error, "))
        raise source.error(key, cause.replace("Input should", "it should")) from None
