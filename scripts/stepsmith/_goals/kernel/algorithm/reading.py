"""The reading of a study into a kernel's `Problem`.

The study's names give way to symbols that go by position: p0, p1, ... for the parameters, and x,
x1, ... for the unknowns. The constants of equations and outputs stay exact, since a proof must be
about the equation as it was written.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.calculus import exact_derivative
from stepsmith._expressions.nodes import Expr, call, fold, substitute, symbol, total
from stepsmith._expressions.parser import Reader
from stepsmith._goals.kernel.algorithm.domain import Axis, Domain
from stepsmith._goals.kernel.algorithm.problem import Problem, Vector
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles, with_constants_enclosed
from stepsmith._problems.builders import residuals
from stepsmith._problems.study import Study
from stepsmith._program.linear import factored
from stepsmith._program.precision import PRECISIONS
from stepsmith._settings.problems import Distribution


def _parameters(
    goal: KernelGoal, given: Mapping[str, Any]
) -> tuple[tuple[Axis, ...], dict[str, Expr]]:
    """Return an axis for each parameter with a range, and the exact value of each other one."""
    axes, fixed = [], {}
    for name in goal.arguments or given:
        value = given[name]
        if isinstance(value, Distribution) and (ends := value.uniform or value.log_uniform):
            axes.append(Axis(name, *ends, log_uniform=not value.uniform))
        else:
            text = (goal.constants or {}).get(name) or repr(getattr(value, "fill", value))
            (fixed[name],) = Reader((), is_exact=True).sides(text)
    return tuple(axes), fixed


def problem_of(study: Study) -> Problem:
    """Return a kernel study's problem, with the equations in an order that needs no pivoting."""
    goal = study.settings.goal
    assert isinstance(goal, KernelGoal)
    (family,) = study.families
    given, context = family.problem, family.context
    names = tuple(family.unknowns)
    unknowns = tuple(symbol(f"x{index}" if index else "x") for index in range(len(names)))
    precision = PRECISIONS[goal.precision or "float64"]
    axes, fixed = _parameters(goal, given.parameters)

    # Fixed parameters get symbols too, after the others: an output may be a derivative by one.
    by_position = named([*(axis.name for axis in axes), *fixed])
    meanings = {name: symbol(position) for position, name in by_position.items()}
    meanings |= {f"x{index}": x for index, x in enumerate(unknowns, 1)}  # the parser counts from 1
    constants = {meanings[name].name: value for name, value in fixed.items()}

    def read(formulas: list[Expr]) -> Vector:
        """Return formulas in the problem's symbols, with the fixed parameters filled in."""
        return tuple(substitute(substitute(formulas, meanings), constants))

    def rounded(key: str, formulas: list[Expr]) -> Vector:
        """Read formulas, and round their constants to doubles. An error names `key`."""
        with context.at(key):
            return tuple(in_doubles(with_constants_enclosed(each)) for each in read(formulas))

    system = residuals(context, is_exact=True)
    reader = context.reader(is_exact=True)
    bracket = rounded("bracket", list(context.bracket(is_exact=True) or ()))
    # Without a start, the middle of the bracket serves.
    if isinstance(given.starts, list):
        starts = rounded("starts", [context.formula(text, reader) for text in given.starts[0]])
    else:
        starts = ((bracket[0] + bracket[1]) * 0.5,)
    valid = context.conditions(is_exact=True)
    domain = Domain(axes, rounded("valid", valid), precision)

    # The order of the equations comes from the Jacobian at the start, at typical points.
    with context.at("valid"):
        inputs = named(domain.typical_points(0, 100))
    inputs |= dict(zip((x.name for x in unknowns), evaluate_all(starts, inputs), strict=True))
    jacobian = [exact_derivative(f, f"x{i + 1}") for f in system for i in range(len(names))]
    order = _pivot_order(evaluate_all(rounded("equations", jacobian), inputs))
    system = [system[row] for row in order]
    rounded("equations", system)  # raises an error if a constant is undefined

    # The outputs are the unknowns themselves, unless the study gives formulas for them.
    outputs = tuple(zip(names, unknowns, strict=True))
    if goal.outputs:
        outputs = ()
        reader = context.output_reader(is_exact=True)
        for name, text in goal.outputs:
            try:
                formula = _differentiated(context.formula(text, reader), system)
                outputs += ((name, with_constants_enclosed(*read([formula]))),)
            except StudyError as error:
                raise study.source.error(["goal", "outputs", name], error) from None
    return Problem(
        written=read(system),
        unknowns=unknowns,
        names=names,
        starts=starts,
        outputs=outputs,
        domain=domain,
        max_error=goal.max_error,
        relative=goal.error == "relative",
        bracket=bracket,
        conditions=read(valid),
        table_bytes=goal.table_bytes,
        precision=precision,
    )


def _pivot_order(jacobians: np.ndarray) -> list[int]:
    """Return an order of the equations in which Gaussian elimination needs no exchange of rows.

    A kernel cannot pivot as it runs. So each column's pivot is the row whose scaled entry is large
    and steady over all points. `jacobians` has a row for each entry of the matrix, and a column for
    each point.
    """
    size = round(len(jacobians) ** 0.5)
    matrices = np.nan_to_num(jacobians.reshape(size, size, -1))
    left, order = list(range(size)), []
    with np.errstate(all="ignore"):
        matrices = np.nan_to_num(matrices / np.abs(matrices).max(axis=1, keepdims=True))
        for column in range(size):
            pivots = matrices[:, column]
            row = max(left, key=lambda each: abs(pivots[each].mean()) - pivots[each].std() / 2)
            order.append(left.pop(left.index(row)))
            matrices[left] -= np.nan_to_num(pivots[left] / pivots[row])[:, None] * matrices[row]
    return order


def _differentiated(formula: Expr, system: list[Expr]) -> Expr:
    """Return a formula with each diff(g, p) worked out, by the implicit function theorem.

    With the equations F(x, p) = 0 of `system`, diff(g, p) = g_p + g_x*dx, where F_x*dx = -F_p.
    """
    unknowns = [f"x{index + 1}" for index in range(len(system))]
    solve = factored([[exact_derivative(f, x) for x in unknowns] for f in system])

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "diff":
            return call(node.op, *args) if args else node
        inner, parameter = args[0], args[1].name
        slopes = solve([-exact_derivative(f, parameter) for f in system])
        through = (exact_derivative(inner, x) * dx for x, dx in zip(unknowns, slopes, strict=True))
        return total([exact_derivative(inner, parameter), *through])

    return fold([formula], visit)[0]
