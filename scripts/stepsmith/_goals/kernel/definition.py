"""The kernel goal's settings."""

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

MOST_PARAMETERS, MOST_UNKNOWNS = 12, 6
_TABLE_KILOBYTES = 1024
_TOO_LARGE = "for more, use `goal: {kind: solver}`"
_ITERATIONS, _FEWER_ITERATIONS = 60, 24
_LARGE = 4  # unknowns times parameters; from here on a form takes seconds to tune
_DEPTH = 4
_LOOSEST_RELATIVE = 0.1


def _is_value_of(formula: str, value: object) -> bool:
    try:
        return constant(formula) == value
    except StudyError:
        return False


def _pairs(given: Any) -> Any:
    """A mapping's order must survive; a plain list of unknowns names itself."""
    if isinstance(given, Mapping):
        return list(given.items())
    return (
        [(each, each) if isinstance(each, str) else each for each in given]
        if isinstance(given, list)
        else [(given, given)]
    )


def _unless_double(precision: str) -> str | None:
    """Spelling out the default leaves a study what it was."""
    return None if precision == "float64" else precision


class KernelGoal(Goal):
    """`proof_effort` is work that takes about so many seconds. `arguments` holds the parameters'
    order, and `constants` the formulas of fixed ones. Both would else be lost on the way to a job
    and into a result's key."""

    max_error: Positive = 1e-8
    error: Annotated[str, one_of("relative", "absolute"), Word] = "relative"
    proof_effort: NonNegative = 60.0
    arguments: list[str] | None = None
    constants: dict[str, Formula] | None = None
    outputs: (
        Annotated[list[tuple[str, Formula]], BeforeValidator(_pairs), Field(min_length=1)] | None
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
        return int(
            1024 * (_TABLE_KILOBYTES if self.table_kilobytes is None else self.table_kilobytes)
        )

    def defaults(self, given: Given) -> dict[str, Any]:
        parameters = given.problems[0].parameters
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
                "iterations": _FEWER_ITERATIONS if is_large else _ITERATIONS,
                "batch": 4,
                "block": 60,
                "shards": 1,
            },
            "vae": {"hidden": [128], "latent": 24, "iterations": 800, "batch": 128},
        }

    def grammar(self, settings: Settings) -> Grammar:
        return Grammar(_DEPTH, tuple(ARITIES), OPERANDS, tuple(ARITIES.values()))

    def first_grammar(self, settings: Settings) -> Grammar:
        arities = {op: arity for op, arity in ARITIES.items() if op not in (*TABLES, FOLD)}
        return Grammar(_DEPTH, tuple(arities), OPERANDS, tuple(arities.values()))

    def check(self, settings: Settings) -> None:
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
            cause = f"a kernel solves up to {MOST_UNKNOWNS} equations; {_TOO_LARGE}"
            raise refuse("problems.0.equations", cause)
        if problem.parameter_table:
            raise refuse("problems.0.parameter_table", "a kernel needs a range for each parameter")
        is_one = isinstance(problem.starts, list) and len(problem.starts) == 1
        if not (is_one or (problem.bracket and problem.starts is None)):
            raise refuse(
                "problems.0.starts", "a kernel needs one start or a `bracket`, which picks the root"
            )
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
    ranged = 0
    for name, given in problem.parameters.items():
        if isinstance(given, Distribution) and given.is_random:
            if not (ends := given.uniform or given.log_uniform):
                raise refuse(
                    f"problems.0.parameters.{name}",
                    "a kernel needs a bounded range; give `uniform` or `log_uniform`",
                )
            if ends[0] == ends[1]:
                raise refuse(f"problems.0.parameters.{name}", "the range is empty; give a number")
            for end in ends if precision else ():
                if end and not FLOAT32.smallest <= abs(end) <= FLOAT32.largest:
                    sizes = f"{FLOAT32.smallest:.2g} to {FLOAT32.largest:.2g}"
                    cause = f"float32 cannot hold {end:g}: its sizes run from {sizes}"
                    advice = "rescale the parameter, or use `precision: float64`"
                    raise refuse(f"problems.0.parameters.{name}", f"{cause}; {advice}")
            ranged += 1
    if not 1 <= ranged <= MOST_PARAMETERS:
        raise refuse(
            "problems.0.parameters",
            f"a kernel takes 1 to {MOST_PARAMETERS} parameters with a range, not {ranged}"
            + f"; {_TOO_LARGE}" * bool(ranged),
        )


GOAL = KernelGoal
