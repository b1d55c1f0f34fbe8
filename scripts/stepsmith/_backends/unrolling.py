"""The whole iteration written out as one scalar expression, for the solvers that need algebra.

Beyond the operator table it uses these nodes:

iterate(a)             a, which must lie within the bounds on x
signal(a)              a, a gradient or the like: solvers do far better with a variable for it
first(step, instead)   `instead` where the first step is undefined
stay(step, g)          0 where the step is undefined and g is within the tolerance
magnitude(a), largest(a, b)   abs and max, in places where the score only grows with them
"""

from collections.abc import Callable
from functools import reduce

from stepsmith import _limits
from stepsmith._algorithm.rules import SIGNALS, Rule
from stepsmith._errors import CannotModelError
from stepsmith._expressions.evaluation import integer_power
from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, fold, number, substitute, total
from stepsmith._expressions.operators import OPERATORS
from stepsmith._problems.family import Run
from stepsmith._problems.instances import variable_names
from stepsmith._problems.study import Study
from stepsmith._settings.schema import Settings

Vector = list[Expr]
# The operands and the step number to the step.
StepBuilder = Callable[[dict[str, Vector], int], Vector]


def require_algebra(study: Study, solver: str) -> None:
    settings = study.settings
    if any(problem.python for problem in settings.problems):
        raise CannotModelError(
            f"{solver} cannot model a Python function; it needs formulas or matrices"
        )
    if not settings.measure.has_closed_form:
        raise CannotModelError(
            f"{solver} cannot model the metric {settings.measure}, which has no closed form"
        )
    operations = settings.steps * sum(
        run.instance.terms + 8 * run.instance.size for run in study.runs()
    )
    if operations > _limits.UNROLLED_OPERATIONS:
        raise CannotModelError(
            f"{solver} cannot model this study: written out it has about {operations:,} operations,"
            f" and the limit is {_limits.UNROLLED_OPERATIONS:,}"
        )


def unroll(study: Study, operands: frozenset[str], step: StepBuilder) -> tuple[Expr, list[Expr]]:
    """The score, and every iterate. The score need not depend on them all, but the bounds do."""
    iterates: list[Expr] = []
    values = [_unroll_run(run, study.settings, operands, step, iterates) for run in study.runs()]
    if study.settings.aggregate.name == "max":
        return _largest(values), iterates
    if study.settings.aggregate.name == "mean":
        return total(values) / len(values), iterates
    logs = [
        call("log", call("largest", value, number(study.settings.tolerance))) for value in values
    ]
    return call("exp", total(logs) / len(values)), iterates


def _largest(values: Vector) -> Expr:
    return reduce(lambda a, b: call("largest", a, b), values)


def _norm(vector: Vector) -> Expr:
    return call("sqrt", total(call("*", entry, entry) for entry in vector))


def _unroll_run(
    run: Run, settings: Settings, operands: frozenset[str], step: StepBuilder, iterates: list[Expr]
) -> Expr:
    size = run.instance.size
    last = "f" if settings.measure.is_signed else "g"
    formulas = {
        name: run.instance.formulas(name) for name in SIGNALS if name in {"g", last, *operands}
    }

    def signals(x: Vector) -> dict[str, Vector]:
        point = dict(zip(variable_names(size), x, strict=True))
        return {
            name: apply("signal", [substitute(parts, point)]) for name, parts in formulas.items()
        }

    x, dx = [number(value) for value in run.start], [ZERO] * size
    now = before = signals(x)
    for k in range(1, settings.steps + 1):
        dg = [ZERO if k == 1 else a - b for a, b in zip(now["g"], before["g"], strict=True)]
        known = now | {
            "x": x,
            "dx": dx,
            "dg": dg,
            "k": [number(k)] * size,
            "f": now.get("f", []) * size,
        }
        dx = step(known, k)
        x = [call("iterate", a + b) for a, b in zip(x, dx, strict=True)]
        iterates.extend(x)
        before, now = now, signals(x)
    if settings.measure.is_signed:
        return now["f"][0]
    if settings.measure.name == "l2" and size > 1:
        return _norm(now["g"])
    magnitudes = [call("magnitude", entry) for entry in now["g"]]
    return _largest(magnitudes) if settings.measure.name == "max" else total(magnitudes)


def apply(op: str, args: list[Vector]) -> Vector:
    """An operator on vectors of scalar expressions."""
    if op == "dot":
        return [total(call("*", a, b) for a, b in zip(*args, strict=True))] * len(args[0])
    if op == "norm":
        return [_norm(args[0])] * len(args[0])
    return [call(op, *entries) for entries in zip(*args, strict=True)]


def rule_step(rule: Rule, settings: Settings) -> StepBuilder:
    """`rule`, with its constants left as the symbols c1, c2, ..."""
    averages: dict[Expr, Vector] = {}

    def build(operands: dict[str, Vector], k: int) -> Vector:
        size = len(operands["x"])

        def visit(node: Expr, args: list[Vector]) -> Vector:
            if not args:
                return operands.get(node.name) or [node] * size
            if node.op != "average":
                return apply(node.op, args)
            means = averages[node] if k > 1 else [ZERO] * size
            averages[node] = [
                mean + rate / (ONE - integer_power(ONE - rate, k)) * (value - mean)
                for mean, rate, value in zip(means, *args, strict=True)
            ]
            return averages[node]

        (step,) = fold([rule.body], visit)
        if not rule.uses_history:
            return step
        if k > 1:
            return apply("stay", [step, operands["g"]])
        scale = number(-settings.first_step) / call("max", ONE, _norm(operands["g"]))
        return apply("first", [step, [g * scale for g in operands["g"]]])

    return build


def expand(roots: list[Expr]) -> list[Expr]:
    """Rewrite the operators that have an expansion, such as tanh, in the simpler ones."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        entry = OPERATORS.get(node.op)
        if entry and (rewrite := entry.expansion or entry.definition):
            return rewrite(*args)
        return call(node.op, *args) if args else node

    return fold(roots, visit)
