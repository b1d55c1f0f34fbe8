"""The kernel goal's settings, their defaults, and the checks of a study that asks for a kernel.

A kernel is straight-line code that takes the parameters of a small equation or system, and returns
its root to within a given error, anywhere in a box of parameters.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from stepsmith._errors import StudyError, quote
from stepsmith._expressions.parser import constant
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.kernel.algorithm.forms import ARITIES, FOLD, OPERANDS, TABLES
from stepsmith._goals.kernel.export.targets.roster import objection
from stepsmith._program.precision import FLOAT32
from stepsmith._settings.fields import (
    Computed,
    Formula,
    NonNegative,
    Positive,
    Word,
    at_most,
    one_of,
    refuse,
)
from stepsmith._settings.problems import Distribution, ProblemSettings
from stepsmith._settings.schema import Given, Goal, Settings

MOST_PARAMETERS = 12
MOST_UNKNOWNS = 6
_TABLE_KILOBYTES = 1024  # the default; a larger table saves arithmetic, but misses the cache
_USE_A_SOLVER = "for more, use `goal: {kind: solver}`"
_ITERATIONS = 60  # of the search
_LARGE = 4  # unknowns times parameters; from here on a form takes seconds to tune
_ITERATIONS_IF_LARGE = 24
_DEPTH = 4  # of the grammar's trees
_LOOSEST_RELATIVE = 0.1  # the largest relative error that a study may allow


def _is_value_of(formula: str, value: object) -> bool:
    """Return whether `formula` is a valid constant formula that evaluates to `value`."""
    try:
        return constant(formula) == value
    except StudyError:
        return False


def _as_named_formulas(given: Any) -> Any:
    """Return `outputs` as a list of pairs (name, formula), which keeps its order when stored.

    A bare name, such as that of an unknown, is its own formula.
    """
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, list):
        return [(each, each) if isinstance(each, str) else each for each in given]
    return [(given, given)]


def _unless_double(precision: str) -> str | None:
    """Return None for the default, so that spelling it out does not change a study's digest."""
    return None if precision == "float64" else precision


class KernelGoal(Goal):
    """The `goal` section of a kernel's study.

    Attributes:
        max_error: the error allowed in each output, which is relative or absolute by `error`.
        proof_effort: the work allowed for a proof, in units of about one second.
        arguments: the order of the parameters.
        constants: the formulas of fixed parameters, such as `pi/3`, before they are rounded.
        outputs: a name and a formula for each value to return; by default, the unknowns.
        table_kilobytes: the most that the kernel's tables may hold.
        name: the name of the export.
        precision: "float32", or None for doubles.

    `arguments` and `constants` are filled in from the problem. What they record would otherwise be
    lost on the way to a job, and from a result's key.
    """

    max_error: Positive = 1e-8
    error: Annotated[str, one_of("relative", "absolute"), Word] = "relative"
    proof_effort: NonNegative = 60.0
    arguments: list[str] | None = None
    constants: dict[str, Formula] | None = None
    outputs: (
        Annotated[
            list[tuple[str, Formula]],
            BeforeValidator(_as_named_formulas, json_schema_input_type=dict | list | str),
            Field(min_length=1),
        ]
        | None
    ) = None
    table_kilobytes: Annotated[NonNegative, at_most(16 * _TABLE_KILOBYTES)] | None = None
    name: str | None = None
    precision: (
        Annotated[str, one_of("float64", "float32"), Word, AfterValidator(_unless_double)] | None
    ) = None

    covers_domain: ClassVar[bool] = True
    cosmetic: ClassVar[tuple[str, ...]] = ("name",)
    former_defaults: ClassVar[dict[str, Any]] = {
        "search": {"method": "guided_bo", "iterations": _ITERATIONS}
    }
    ignores: ClassVar[tuple[str, ...]] = (
        *Goal.ignores,
        *("steps", "metric", "aggregate", "tolerance", "first_step", "baselines"),
    )

    @property
    def table_bytes(self) -> int:
        """The most bytes that the kernel's tables may hold."""
        kilobytes = _TABLE_KILOBYTES if self.table_kilobytes is None else self.table_kilobytes
        return int(1024 * kilobytes)

    def defaults(self, given: Given) -> dict[str, Any]:
        """Return the settings that a kernel's study gets where it gives none of its own."""
        parameters = given.problems[0].parameters
        # A fixed parameter may be written as {fill: value}. One that was given as a formula keeps
        # its text, so that a proof can use its exact value.
        values = {name: getattr(value, "fill", value) for name, value in parameters.items()}
        formulas = {name: v.formula for name, v in values.items() if isinstance(v, Computed)}
        ranged = sum(isinstance(value, Distribution) for value in parameters.values())
        is_large = ranged * len(given.problems[0].equations or ()) >= _LARGE
        return {
            "task": "root",
            "goal": {"arguments": list(parameters), "constants": formulas or None},
            "bounds": {"x": [-1e300, 1e300]},
            "grammar": {"max_size": 13},
            "minlp": {"solvers": []},
            "search": {
                "method": "evolution",
                "guesses": ["classical"],
                "initial": 18,
                "iterations": _ITERATIONS_IF_LARGE if is_large else _ITERATIONS,
                "batch": 4,
                "block": 60,
                "shards": 1,
            },
            "vae": {"hidden": [128], "latent": 24, "iterations": 800, "batch": 128},
        }

    def grammar(self, settings: Settings) -> Grammar:
        """Return the grammar of forms, which is the same for every study."""
        return Grammar(_DEPTH, tuple(ARITIES), OPERANDS, tuple(ARITIES.values()))

    def first_grammar(self, settings: Settings) -> Grammar:
        """Return the first release's grammar, which had no tables and no `fold`."""
        arities = {op: arity for op, arity in ARITIES.items() if op not in (*TABLES, FOLD)}
        return Grammar(_DEPTH, tuple(arities), OPERANDS, tuple(arities.values()))

    def check(self, settings: Settings) -> None:
        """Raise an error that names the setting, if the study does not describe a kernel."""
        if self.error == "relative" and self.max_error > _LOOSEST_RELATIVE:
            raise refuse("goal.max_error", f"a relative error may be {_LOOSEST_RELATIVE} at most")
        if self.name is not None and (fault := objection(self.name)):
            raise refuse("goal.name", f"{quote(self.name)} cannot name the export: {fault}")
        if len(settings.problems) > 1:
            raise refuse("problems", "a kernel solves one problem; give each its own study")
        (problem,) = settings.problems
        if not problem.equations:
            raise refuse("problems.0", "a kernel needs `equations`")
        if len(problem.equations) > MOST_UNKNOWNS:
            cause = f"a kernel solves up to {MOST_UNKNOWNS} equations; {_USE_A_SOLVER}"
            raise refuse("problems.0.equations", cause)
        if problem.parameter_table:
            raise refuse("problems.0.parameter_table", "a kernel needs a range for each parameter")
        has_one_start = isinstance(problem.starts, list) and len(problem.starts) == 1
        if not (has_one_start or (problem.bracket and problem.starts is None)):
            raise refuse(
                "problems.0.starts", "a kernel needs one start or a `bracket`, which picks the root"
            )
        # `defaults` fills in `arguments` and `constants`. A study that sets them itself must agree
        # with its problem.
        if self.arguments is not None and sorted(self.arguments) != sorted(problem.parameters):
            raise refuse("goal.arguments", "name each of the problem's parameters once")
        for name, formula in (self.constants or {}).items():
            value = problem.parameters.get(name)
            if not _is_value_of(formula, getattr(value, "fill", value)):
                raise refuse(f"goal.constants.{name}", "give it under `parameters` instead")
        names = [name for name, _ in self.outputs or ()]
        for name in names:
            if not name.isidentifier() or names.count(name) > 1:
                cause = "give each a name of its own, as in {s: sin(x)}"
                raise refuse("goal.outputs", f"{quote(name)} cannot name an output; {cause}")
        _check_ranges(problem, self.precision)


def _check_ranges(problem: ProblemSettings, precision: str | None) -> None:
    """Raise an error unless 1 to MOST_PARAMETERS parameters vary, each in a bounded range."""
    ranged = 0
    for name, given in problem.parameters.items():
        if not (isinstance(given, Distribution) and given.is_random):
            continue
        key = f"problems.0.parameters.{name}"
        ends = given.uniform or given.log_uniform
        if not ends:
            raise refuse(key, "a kernel needs a bounded range; give `uniform` or `log_uniform`")
        if ends[0] == ends[1]:
            raise refuse(key, "the range is empty; give a number")
        if precision:
            for end in ends:
                _check_fits_float32(key, end)
        ranged += 1
    if not 1 <= ranged <= MOST_PARAMETERS:
        cause = f"a kernel takes 1 to {MOST_PARAMETERS} parameters with a range, not {ranged}"
        if ranged > MOST_PARAMETERS:
            cause += f"; {_USE_A_SOLVER}"
        raise refuse("problems.0.parameters", cause)


def _check_fits_float32(key: str, end: float) -> None:
    """Raise an error if the end of a range would overflow or underflow in float32."""
    if end and not FLOAT32.smallest <= abs(end) <= FLOAT32.largest:
        sizes = f"{FLOAT32.smallest:.2g} to {FLOAT32.largest:.2g}"
        cause = f"float32 cannot hold {end:g}: its sizes run from {sizes}"
        raise refuse(key, f"{cause}; rescale the parameter, or use `precision: float64`")


GOAL = KernelGoal
