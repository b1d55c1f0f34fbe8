"""A smaller system: an equation that is linear in an unknown gives that unknown outright."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stepsmith._expressions.calculus import exact_derivative
from stepsmith._expressions.nodes import ZERO, Expr, call, fold, replaced, symbols
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.costs import likely_cost

_NUDGE = 1e-7
_MOST_GAIN = 30  # of the others' errors, in the unknown that they give


def _at_zero(residual: Expr, x: Expr) -> Expr:
    """Only zeros are folded, so no constant is rounded."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node is x or ZERO in args[: {"*": 2, "/": 1, "neg": 1}.get(node.op, 0)]:
            return ZERO
        if node.op in ("+", "-") and ZERO in args:
            return args[0] if args[1] is ZERO else args[1] if node.op == "+" else -args[1]
        return call(node.op, *args) if args else node

    return fold([residual], visit)[0]


def _is_steady(problem: Problem, sample: Sample, place: int, formula: Expr) -> bool:
    """Whether the formula gives the true root, and does not magnify the others' errors."""
    scales, roots = problem.scale(sample.roots), sample.roots
    moves = [0 * roots, *(_NUDGE * scales * row[:, None] for row in np.eye(len(roots)))]
    found = [evaluate_all([formula], problem.inputs(sample.points, roots + m))[0] for m in moves]
    errors = np.abs(found - roots[place]) / scales[place]
    return bool(errors[0].max() < problem.max_error / 10 and errors.max() < _MOST_GAIN * _NUDGE)


def _without_one(problem: Problem, sample: Sample) -> Iterator[tuple[Problem, Sample]]:
    for row, residual in enumerate(problem.written):
        for place, x in enumerate(problem.unknowns):
            slope = exact_derivative(residual, x.name)
            if slope is ZERO or x.name in symbols(slope):
                continue
            formula = call("/", -_at_zero(residual, x), slope)
            if not _is_steady(problem, sample, place, formula):
                continue
            kept = [index for index in range(len(problem.unknowns)) if index != place]
            others = problem.written[:row] + problem.written[row + 1 :]
            formulas = replaced(problem.formulas, {x: formula})
            smaller = replace(
                problem,
                written=tuple(replaced(others, {x: formula})),
                unknowns=tuple(problem.unknowns[index] for index in kept),
                names=tuple(problem.names[index] for index in kept),
                starts=tuple(problem.starts[index] for index in kept),
                outputs=tuple(zip(dict(problem.outputs), formulas, strict=True)),
            )
            yield smaller, replace(sample, roots=sample.roots[kept])


@np.errstate(all="ignore")
def eliminated(problem: Problem, sample: Sample) -> tuple[Problem, Sample]:
    """Each round takes out the unknown that leaves the cheapest Jacobian."""

    def price(pair: tuple[Problem, Sample]) -> int:
        return likely_cost([*pair[0].equations, *pair[0].jacobian])

    while len(problem.unknowns) > 1 and (options := [*_without_one(problem, sample)]):
        problem, sample = min(options, key=price)
    return problem, sample
