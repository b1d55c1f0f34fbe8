"""The part of a judgement from which the exports for torch and JAX are printed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import ZERO, Expr, call, replaced
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.export.gradients.bridges import Bridging
from stepsmith._goals.kernel.export.gradients.slopes import slopes
from stepsmith._program.linear import factored

_MOST_STEPS, _GAIN = 2, 4  # a Newton step is kept if it cuts the worst error by so much
_WORST_GUIDE = 1e-3  # of a root's size


def _polished(problem: Problem, sample: Sample, guide: Program) -> Sequence[Expr] | None:
    """The guide in the kernel's precision, with the Newton steps that help. None if it is poor."""
    unknowns, precision = problem.unknowns, problem.precision
    sizes = np.median(np.abs(sample.roots), axis=1, keepdims=True)
    jacobian = [gradient(residual, [x.name for x in unknowns]) for residual in problem.residuals]
    steps = unroll_powers(factored(jacobian)(problem.residuals))

    def error(roots: Sequence[Expr]) -> float:
        misses = evaluate_all(roots, sample.inputs, precision.name) - sample.roots
        with np.errstate(all="ignore"):
            return float(
                np.nan_to_num(np.abs(misses) / (np.abs(sample.roots) + sizes), nan=1).max()
            )

    roots = precision.rounded(guide.values)
    for _ in range(_MOST_STEPS):
        worst, moves = error(roots), replaced(steps, dict(zip(unknowns, roots, strict=True)))
        # A step that is longer than the error, or NaN, comes of cancellation.
        limits = (
            (call("abs", x) + size) * (_GAIN * worst)
            for x, size in zip(roots, sizes.ravel().tolist(), strict=True)
        )
        after = precision.rounded(
            [
                x - call("choose", limit, call("abs", move), move, ZERO)
                for x, limit, move in zip(roots, limits, moves, strict=True)
            ]
        )
        if worst < problem.max_error or not error(after) < worst / _GAIN:
            break
        roots = after
    return roots if error(roots) <= _WORST_GUIDE else None


def record(
    problem: Problem, sample: Sample, program: Program, guide: Program | None
) -> dict[str, Any]:
    """`guide` gives the roots. A program with a loop needs none, since its state holds them."""
    unknowns, count = problem.unknowns, len(problem.domain)
    hidden = [place for place, x in enumerate(unknowns) if x not in problem.formulas]
    results = [*problem.formulas, *(unknowns[place] for place in hidden)]
    roots: Sequence[Expr] | None = None
    if hidden and program.loop:
        roots = program.loop.state
    elif hidden and guide:
        roots = _polished(problem, sample, guide)
    places = {x: count + results.index(x) for x in unknowns}
    entries = problem.precision.rounded(slopes(problem, sample, results))
    names = dict(enumerate(p.name for p in problem.domain.parameters))
    names |= {place: x.name for x, place in places.items()}

    def listing(values: Sequence[Expr]) -> list[list[Any]]:
        inputs = {x: input_symbol(place) for x, place in places.items()}
        return problem.program(replaced(values, inputs)).listing

    return {
        "slopes": listing(entries),
        "hidden": hidden,
        "hidden_names": [problem.names[place] for place in hidden],
        "roots": roots and problem.program([roots[place] for place in hidden]).listing,
        "bridges": [
            {"place": each.place, "stride": listing([each.stride]), "nodes": list(each.nodes)}
            for each in Bridging(problem, sample, results, entries, names).bridges()
        ],
    }
