"""The elimination of unknowns from a system.

An equation a*x + b = 0, in which a and b do not hold x, gives x = -b/a outright. That formula
replaces x in the other equations and in the outputs, if it is accurate on the true roots.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stepsmith._expressions.calculus import exact_derivative
from stepsmith._expressions.nodes import ZERO, Expr, call, fold, replaced, symbols
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.costs import likely_cost

_NUDGE = 1e-7  # the relative change in a root by which a formula's sensitivity is measured
_MOST_GAIN = 30  # by which a formula may magnify the other unknowns' errors


def _at_zero(residual: Expr, x: Expr) -> Expr:
    """Return the residual at x = 0. Only zeros are folded, so no constant is rounded."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node is x:
            return ZERO
        if (node.op == "*" and ZERO in args) or (node.op in ("/", "neg") and args[0] is ZERO):
            return ZERO
        if node.op in ("+", "-") and args[1] is ZERO:
            return args[0]
        if node.op in ("+", "-") and args[0] is ZERO:
            return args[1] if node.op == "+" else -args[1]
        return call(node.op, *args) if args else node

    return fold([residual], visit)[0]


def _is_well_conditioned(problem: Problem, sample: Sample, place: int, formula: Expr) -> bool:
    """Return whether a formula gives the unknown at `place` accurately, even from nudged roots."""
    scales, roots = problem.scale(sample.roots), sample.roots
    moves = [0 * roots, *(_NUDGE * scales * row[:, None] for row in np.eye(len(roots)))]
    found = [evaluate_all([formula], problem.inputs(sample.points, roots + m))[0] for m in moves]
    errors = np.abs(found - roots[place]) / scales[place]
    return bool(errors[0].max() < problem.max_error / 10 and errors.max() < _MOST_GAIN * _NUDGE)


def _without_one(problem: Problem, sample: Sample) -> Iterator[tuple[Problem, Sample]]:
    """Yield each problem that has one unknown less, with the sample of its roots."""
    for row, residual in enumerate(problem.written):
        for place, x in enumerate(problem.unknowns):
            slope = exact_derivative(residual, x.name)
            # The equation is a*x + b only if its slope a is not zero, and does not hold x.
            if slope is ZERO or x.name in symbols(slope):
                continue
            formula = call("/", -_at_zero(residual, x), slope)
            if not _is_well_conditioned(problem, sample, place, formula):
                continue
            # This equation and this unknown go, and -b/a replaces x in all that stays.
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
    """Return the problem with all unknowns eliminated that can be, and its sample of roots.

    Each round takes out the unknown that leaves the cheapest equations and Jacobian. At least one
    unknown stays. If none goes, the problem itself is returned.
    """

    def newton_cost(pair: tuple[Problem, Sample]) -> int:
        return likely_cost([*pair[0].equations, *pair[0].jacobian])

    while len(problem.unknowns) > 1:
        options = list(_without_one(problem, sample))
        if not options:
            break
        problem, sample = min(options, key=newton_cost)
    return problem, sample
