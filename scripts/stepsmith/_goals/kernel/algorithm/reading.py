"""From a study to the kernel's problem."""

from dataclasses import replace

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


def problem_of(study: Study) -> Problem:
    goal, (family,) = study.settings.goal, study.families
    given, context, names = family.problem, family.context, tuple(family.unknowns)
    assert isinstance(goal, KernelGoal)
    unknowns = tuple(symbol(f"x{index}" if index else "x") for index in range(len(names)))
    axes, fixed, precision = [], {}, PRECISIONS[goal.precision or "float64"]
    for name in goal.arguments or given.parameters:
        value = given.parameters[name]
        if isinstance(value, Distribution) and (ends := value.uniform or value.log_uniform):
            axes.append(Axis(name, *ends, log_uniform=not value.uniform))
        else:
            text = (goal.constants or {}).get(name) or repr(getattr(value, "fill", value))
            (fixed[name],) = Reader((), is_exact=True).sides(text)
    # Fixed parameters come after the others, since an output may be a derivative by one.
    inner = named([*(axis.name for axis in axes), *fixed])
    meanings = {name: symbol(place) for place, name in inner.items()}
    meanings |= {f"x{index}": x for index, x in enumerate(unknowns, 1)}
    constants = {meanings[name].name: value for name, value in fixed.items()}

    def read(formulas: list[Expr]) -> Vector:
        return tuple(substitute(substitute(formulas, meanings), constants))

    def rounded(key: str, formulas: list[Expr]) -> Vector:
        with context.at(key):
            return tuple(in_doubles(with_constants_enclosed(each)) for each in read(formulas))

    system, reader = residuals(context, is_exact=True), context.reader(is_exact=True)
    bracket = rounded("bracket", list(context.bracket(is_exact=True) or ()))
    if isinstance(given.starts, list):
        starts = rounded("starts", [context.formula(text, reader) for text in given.starts[0]])
    else:
        starts = ((bracket[0] + bracket[1]) * 0.5,)
    valid = context.conditions(is_exact=True)
    domain = Domain(tuple(axes), rounded("valid", valid), precision)
    with context.at("valid"):
        inside = domain.typical_points(0, 100)
    jacobian = [exact_derivative(f, f"x{i + 1}") for f in system for i in range(len(names))]
    inputs = named(inside) | dict(
        zip((x.name for x in unknowns), evaluate_all(starts, named(inside)), strict=True)
    )
    system = [system[row] for row in _pivots(evaluate_all(rounded("equations", jacobian), inputs))]
    rounded("equations", system)
    outputs = tuple(zip(names, unknowns, strict=True))
    if goal.outputs:
        outputs, reader = (), context.output_reader(is_exact=True)
        for name, text in goal.outputs:
            try:
                formula = _differentiated(context.formula(text, reader), system)
                outputs += ((name, with_constants_enclosed(*read([formula]))),)
            except StudyError as error:
                raise study.source.error(["goal", "outputs", name], error) from None
    problem = Problem(read(system), unknowns, names, starts, outputs, domain, goal.max_error)
    return replace(
        problem,
        relative=goal.error == "relative",
        bracket=bracket,
        conditions=read(valid),
        table_bytes=goal.table_bytes,
        precision=precision,
    )


def _pivots(jacobians: np.ndarray) -> list[int]:
    """An order of the equations in which elimination needs no exchange of rows, at any point if
    possible. `jacobians` has a row an entry, and a column a point."""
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
    """With each diff worked out, by the implicit function theorem."""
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
