"""The schema of one entry under `problems`. docs/reference/studies.md explains each key."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    WrapValidator,
    model_validator,
)

from stepsmith import _limits
from stepsmith._errors import quote
from stepsmith._settings.constraints import Constraints
from stepsmith._settings.fields import (
    Constant,
    Count,
    Distinct,
    Formula,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Range,
    Section,
    Word,
    at_most,
    by_shape,
    one_of,
    refuse,
)
from stepsmith._settings.likelihoods import LOSSES, NOISES

# Instances are drawn apart: to tune constants on, to choose among finalists, and to report on.
SPLITS = ("tune", "select", "test")
# The keys that state a problem. Each problem has exactly one of them.
KINDS = (
    "objective",
    "equations",
    "least_squares",
    "logistic",
    "quadratic",
    "fit",
    "python",
    "curves",
    "functions",
)


class Distribution(Section):
    """A distribution of numbers, named by the one key that is given. `fill` is a constant."""

    uniform: Range | None = None
    log_uniform: Range | None = None
    normal: tuple[Number, NonNegative] | None = None
    choice: Annotated[list[Number], Field(min_length=1)] | None = None
    fill: Constant | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse anything but exactly one distribution that can be drawn from."""
        if sum(value is not None for _, value in self) != 1:
            raise refuse("", "give one of " + ", ".join(type(self).model_fields))
        if self.log_uniform and self.log_uniform[0] <= 0:
            raise refuse("log_uniform", "both ends must be above 0")
        return self

    @property
    def is_random(self) -> bool:
        return self.fill is None

    def draw(self, rng: np.random.RandomState, size: int) -> np.ndarray:
        """Return `size` independent numbers.

        The generator is a RandomState, because NumPy promises that its streams never change.
        """
        if self.uniform:
            return rng.uniform(*self.uniform, size)
        if self.log_uniform:
            low, high = self.log_uniform
            return np.exp(rng.uniform(np.log(low), np.log(high), size))
        if self.normal:
            return rng.normal(*self.normal, size)
        if self.choice:
            return rng.choice(self.choice, size)
        return np.full(size, self.fill)


class RightHandSide(Distribution):
    """The distribution of a vector b. `samples` names a file with a row for each instance."""

    samples: str | None = None


def _checked_function(given: Any) -> Any:
    """Return a function or a text that may name one, and refuse anything else."""
    if not (isinstance(given, str) or callable(given)):
        raise ValueError("expected file.py:function")
    return given


def _function_name(given: Any) -> str:
    """Return the text that stands for a function in stored settings."""
    return given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)


PythonFunction = Annotated[
    str | Callable[..., Any],
    PlainValidator(_checked_function),
    PlainSerializer(_function_name, when_used="json"),
]


def _noise(given: Any, _: Any) -> float | str:
    """Return a kind of noise by its name, or a standard deviation."""
    if str(given).strip().lower() in NOISES:
        return str(given).strip().lower()
    try:
        return TypeAdapter(Positive).validate_python(given)
    except ValueError:
        kinds = ", ".join(NOISES)
        raise ValueError(f"expected a standard deviation above 0, or one of {kinds}") from None


# `by_shape` builds types at run time, which a type checker cannot follow.
if TYPE_CHECKING:
    MatrixSource = str | list[list[float]]
    VectorSource = str | list[float] | RightHandSide
    Parameter = float | Distribution
    Starts = list[list[str]] | Distribution
    Points = str | dict[str, str | list[float]]
    Weights = str | list[float]
    Known = str | Distribution
    Noise = float | str
else:
    MatrixSource = by_shape(text=str, list=Annotated[list[list[Number]], Field(min_length=1)])
    VectorSource = by_shape(text=str, list=list[Number], mapping=RightHandSide)
    Parameter = by_shape("{uniform: [0, 1]}", text=Constant, mapping=Distribution)
    Starts = by_shape(
        list=Annotated[list[Annotated[list[Formula], OneOrMore]], Field(min_length=1)],
        mapping=Distribution,
    )
    Points = by_shape(text=str, mapping=dict[str, by_shape(text=str, list=list[Number])])
    Weights = by_shape(text=Formula, list=list[NonNegative])
    Known = by_shape(text=str, mapping=Distribution)
    Noise = Annotated[Positive | str, WrapValidator(_noise)]


class Regression(Section):
    """The data of `least_squares` or `logistic`: A and b, or a table and its response column."""

    A: MatrixSource | None = None
    b: VectorSource | None = None
    table: str | None = None
    response: str | None = None
    standardize: bool = False
    intercept: bool = False
    ridge: Formula | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse data that is given in neither of the two ways, or in both."""
        given = {key for key in ("A", "b", "table", "response") if getattr(self, key) is not None}
        if given not in ({"A", "b"}, {"table", "response"}):
            raise refuse("", "give A and b, or table and response")
        return self


class Quadratic(Section):
    """The objective x'Ax/2 - b'x, plus the sum over coordinates of the formula `plus` in x."""

    A: MatrixSource
    b: VectorSource = Field(default_factory=lambda: RightHandSide(fill=0))
    plus: Formula | None = None


class ModelFit(Section):
    """A least-squares fit of the formula `model`, in a table's columns, to its `response`."""

    table: str
    model: Formula
    response: str


def _open_end(end: Any) -> Any:
    """Return None for an infinite end of a range, since JSON has no infinity."""
    return None if str(end).strip().lower().lstrip("+-.") in ("inf", "infinity") else end


def _open_ends(ends: Any) -> Any:
    """Return a range's two ends, with None for one that is open."""
    if isinstance(ends, list | tuple) and any(isinstance(end, list | tuple) for end in ends):
        raise ValueError(
            "expected one [low, high]; where a problem's limits differ by variable, write"
            " {low: [...], high: [...]}"
        )
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("expected [low, high]; write inf for an open end")
    low, high = map(_open_end, ends)
    low_is_negative, high_is_negative = (str(end).strip().startswith("-") for end in ends)
    low_is_plus_infinity = low is None and ends[0] is not None and not low_is_negative
    high_is_minus_infinity = high is None and high_is_negative
    if low_is_plus_infinity or high_is_minus_infinity:
        raise ValueError("expected [low, high] with low below high")
    return low, high


Limit = Annotated[tuple[Number | None, Number | None], BeforeValidator(_open_ends)]


def _open_entries(sign: str) -> BeforeValidator:
    """Return a validator that takes the infinity of this sign, in a list of limits, as None."""

    def read(entry: Any) -> Any:
        is_negative = str(entry).strip().startswith("-")
        if entry is not None and _open_end(entry) is None and is_negative != (sign == "-"):
            raise ValueError(f"only {sign}inf leaves this end open")
        return _open_end(entry)

    return BeforeValidator(read)


def _open_list() -> list[float | None]:
    """Return the limits that leave one end open for all variables."""
    return [None]


class LimitsByVariable(Section):
    """The two ends for each variable. One number serves all variables, and None is an open end."""

    low: Annotated[
        list[Annotated[Number | None, _open_entries("-")]], Field(min_length=1), OneOrMore
    ] = Field(default_factory=_open_list)
    high: Annotated[
        list[Annotated[Number | None, _open_entries("+")]], Field(min_length=1), OneOrMore
    ] = Field(default_factory=_open_list)


if TYPE_CHECKING:
    Limits = tuple[float | None, float | None] | LimitsByVariable
else:
    Limits = by_shape(list=Limit, mapping=LimitsByVariable)


class FunctionClass(Section):
    """All convex functions whose curvature lies between `mu` and `L`."""

    L: Positive = 1.0
    mu: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse a class that is empty, or that holds a single quadratic."""
        if self.mu >= self.L:
            raise refuse("mu", f"this must be below L, which is {self.L:g}")
        return self


class CurveFamily(Section):
    """One model, to be fitted to each of many curves."""

    model: Formula
    at: Points
    typical: dict[str, Parameter] | None = None
    noise: Noise | None = None
    examples: str | None = None
    mask: str | None = None
    limits: dict[str, Limit] = Field(default_factory=dict)
    weights: Weights | None = None
    saturation: Number | None = None
    known: dict[str, Known] | None = None
    sigma: Weights | None = None
    absolute_sigma: bool | None = None
    loss: Annotated[str, one_of(*LOSSES), Word] | None = None
    f_scale: Positive | None = None
    nan_policy: Annotated[str, one_of("omit", "propagate"), Word] | None = None

    @property
    def noise_kind(self) -> str:
        """The name of the likelihood."""
        return self.noise if isinstance(self.noise, str) else "gaussian"

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that lack each other, or do not go together."""
        is_sized = isinstance(self.noise, float)
        is_drawable = is_sized or self.sigma is not None or self.noise == "poisson"
        for key, is_given in (("typical", self.typical is not None), ("noise", is_drawable)):
            if self.examples is None and not is_given:
                raise refuse(key, "give `typical` and `noise`, or else `examples`")
        for key, is_given in (("typical", self.typical is not None), ("noise", is_sized)):
            if self.examples is not None and is_given:
                raise refuse(key, "`examples` stand in for this; keep one of the two")
        if self.mask is not None and self.examples is None:
            raise refuse("mask", "this picks among `examples`, and there are none")
        if self.sigma is not None and self.weights is not None:
            raise refuse("sigma", "`weights` is 1/sigma^2; keep one of the two")
        if self.noise == "poisson" and (self.sigma, self.weights) != (None, None):
            raise refuse("noise", "counts have their own weights; leave out `sigma` and `weights`")
        if self.noise == "rician" and self.sigma is None:
            raise refuse("sigma", "Rician noise needs this")
        if self.noise_kind != "gaussian" and self.loss not in (None, "linear"):
            raise refuse("loss", "a robust loss is for Gaussian noise with outliers")
        return self

    @model_validator(mode="after")
    def _check_entries(self) -> Self:
        """Refuse a known value of the wrong kind, and limits in the wrong order."""
        for name, given in (self.known or {}).items():
            if isinstance(given, str) != (self.examples is not None):
                cause = "give a file beside `examples`, and a distribution beside `typical`"
                raise refuse(f"known.{name}", cause)
        for name, (low, high) in self.limits.items():
            if low is not None and high is not None and low >= high:
                raise refuse(f"limits.{name}", "expected [low, high] with low below high")
        return self


class ProblemSettings(Section):
    """One problem: its formula, data or function, its parameters and its starts."""

    name: Formula = ""
    objective: Formula | None = None
    equations: Annotated[list[Formula], Field(min_length=1), OneOrMore] | None = None
    least_squares: Regression | None = None
    logistic: Regression | None = None
    quadratic: Quadratic | None = None
    fit: ModelFit | None = None
    python: PythonFunction | None = None
    curves: CurveFamily | None = None
    functions: FunctionClass | None = None
    limits: Limits | None = None
    l1: NonNegative | None = None
    vectorized: bool | None = None
    define: dict[str, Formula] | None = None
    valid: Annotated[list[Formula], OneOrMore] | None = None
    bracket: tuple[Formula, Formula] | None = None
    starts: Starts | None = None
    unknowns: Annotated[list[str], Field(min_length=1), Distinct, OneOrMore] | None = None
    variables: Annotated[Count, at_most(_limits.VARIABLES)] | None = None
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    parameter_table: str | None = None
    rows: Count | None = None
    split: Annotated[str, one_of(*SPLITS), Word] | None = None
    decimal: Annotated[str, one_of(".", ",")] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that do not go together, and names that no formula can hold."""
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise refuse("", "give exactly one of " + ", ".join(KINDS))
        self._check_starts()
        for name in self.define or ():
            if not name.isidentifier():
                raise refuse("define", f"{quote(name)} is not a name that a formula can hold")
        if self.rows and self.kind not in ("least_squares", "logistic", "fit"):
            raise refuse("rows", "only least_squares, logistic and fit have rows to sample")
        if self.limits or self.l1:
            _ = self.constraints  # this refuses limits that leave no room
        if self.vectorized and self.kind != "python":
            raise refuse("vectorized", "only a `python` problem takes this")
        for name in self.unknowns or ():
            if not name.isidentifier():
                raise refuse("unknowns", f"{quote(name)} is not a name that a formula can hold")
            if name in self.parameters:
                raise refuse("unknowns", f"{quote(name)} is a parameter too; rename one")
        if self.unknowns and self.variables not in (None, len(self.unknowns)):
            raise refuse("variables", f"`unknowns` names {len(self.unknowns)}")
        return self

    def _check_starts(self) -> None:
        """Refuse a problem with no start, and a class of functions with one."""
        if self.functions:
            for key in (
                "starts",
                "parameters",
                "parameter_table",
                "variables",
                "unknowns",
                "split",
            ):
                if getattr(self, key):
                    raise refuse(key, "`functions` covers every size and start; leave this out")
        elif self.starts is None and not self.bracket:
            raise refuse("starts", "this is required")

    @property
    def kind(self) -> str:
        """The one key of `KINDS` that this problem has."""
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def constraints(self) -> Constraints | None:
        """The problem's limits and L1 term, or None if it has neither."""
        if isinstance(self.limits, LimitsByVariable):
            low, high = self.limits.low, self.limits.high
        else:
            low, high = ([end] for end in self.limits or (None, None))
        return Constraints.of(low, high, self.l1 or 0.0)
