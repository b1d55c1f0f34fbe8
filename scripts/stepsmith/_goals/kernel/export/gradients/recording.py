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

# Newton steps make a guide's roots, and so the slopes, more accurate, but each lengthens the code.
_MOST_STEPS = 2
_GAIN = 4  # a step is kept if it cuts the worst error by this factor
_WORST_GUIDE = 1e-3  # of a root's size; with a larger error, the slow fallback gives the roots


def _polished(problem: Problem, sample: Sample, guide: Program) -> Sequence[Expr] | None:
    """Return the guide's roots with the Newton steps that help, or None if they stay poor.

    They are in the kernel's precision.
    """
    unknowns, precision = problem.unknowns, problem.precision
    sizes = np.median(np.abs(sample.roots), axis=1, keepdims=True)
    jacobian = [gradient(residual, [x.name for x in unknowns]) for residual in problem.residuals]
    newton_step = unroll_powers(factored(jacobian)(problem.residuals))

    def worst_error(roots: Sequence[Expr]) -> float:
        misses = evaluate_all(roots, sample.inputs, precision.name) - sample.roots
        with np.errstate(all="ignore"):
            errors = np.abs(misses) / (np.abs(sample.roots) + sizes)
        return float(np.nan_to_num(errors, nan=1).max())

    def stepped(roots: Sequence[Expr], error: float) -> Sequence[Expr]:
        moves = replaced(newton_step, dict(zip(unknowns, roots, strict=True)))
        moved = []
        for x, move, size in zip(roots, moves, sizes.ravel().tolist(), strict=True):
            # A step that is far longer than the error, or NaN, comes of cancellation.
            limit = (call("abs", x) + size) * (_GAIN * error)
            moved.append(x - call("choose", limit, call("abs", move), move, ZERO))
        return precision.rounded(moved)

    roots: Sequence[Expr] = precision.rounded(guide.values)
    for _ in range(_MOST_STEPS):
        error = worst_error(roots)
        after = stepped(roots, error)
        helps = worst_error(after) < error / _GAIN
        if error < problem.max_error or not helps:
            break
        roots = after
    return roots if worst_error(roots) <= _WORST_GUIDE else None


def record(
    problem: Problem, sample: Sample, program: Program, guide: Program | None
) -> dict[str, Any]:
    """Return the slopes' code as plain data, which `Gradients.of` reads back.

    The slopes need the roots. Unknowns that are no outputs are *hidden*, and their code comes from
    `guide`, an unproved program for the roots. A kernel with a loop needs none, since its state
    holds them.
    """
    unknowns, count = problem.unknowns, len(problem.domain)
    hidden = [place for place, x in enumerate(unknowns) if x not in problem.formulas]
    results = [*problem.formulas, *(unknowns[place] for place in hidden)]
    roots: Sequence[Expr] | None = None
    if hidden and program.loop:
        roots = program.loop.state
    elif hidden and guide:
        roots = _polished(problem, sample, guide)
    # The slopes' arguments are the parameters, and then the results.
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
        "roots": problem.program([roots[place] for place in hidden]).listing if roots else None,
        "bridges": [
            {"place": each.place, "stride": listing([each.stride]), "nodes": list(each.nodes)}
            for each in Bridging(problem, sample, results, entries, names).bridges()
        ],
    }
