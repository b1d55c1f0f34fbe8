"""The steps of a fitter's course, which every curve takes. None is checked until after the last."""

from collections.abc import Sequence

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call
from stepsmith._goals.fitter.algorithm.conditions import at_least, at_most
from stepsmith._goals.fitter.algorithm.matrices import (
    either,
    flattened,
    is_definite,
    solved,
    with_diagonal,
)
from stepsmith._goals.fitter.algorithm.objective import Sums
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.algorithm.state import State
from stepsmith._program.precision import Precision

LINEAR, GAUSS_NEWTON, NEWTON, CHORD = "solve_linear", "gauss_newton", "newton", "chord"
POWERS = (1, 0, -1)  # a step may be taken in an unknown, in its logarithm or in its reciprocal
_NOTES = {
    LINEAR: "Solves for the unknowns that the model is linear in.",
    GAUSS_NEWTON: "A Gauss-Newton step.",
    NEWTON: "A step with the exact Hessian, where that is positive definite.",
    CHORD: "A step with the matrix of the last one.",
}
# These keep a wild step from leaving the region where the model means anything.
_FARTHEST_IN_LOGARITHM = 1.5
_FARTHEST_IN_RECIPROCAL = 0.7  # of the reciprocal itself


def linear_step(state: State, x: Sequence[Expr], sums: Sums) -> list[Expr]:
    """Return x with the least-squares values of the unknowns that the model is linear in."""
    linear = state.model.linear
    free = [flag if i in linear else ZERO for i, flag in enumerate(state.free(x, sums.descent))]
    moves = solved(sums.gram, sums.descent, free)
    moved = state.clipped([a + move for a, move in zip(x, moves, strict=True)])
    return [moved[i] if i in linear else x[i] for i in range(len(x))]


def _moved(x: Expr, step: Expr, power: int) -> Expr:
    """Return the end of a Gauss-Newton step that is taken in x, log(x) or 1/x, by `power`.

    To first order the step is the same in any variable, so one linear solve serves all three.
    """
    if power == 1:
        return x + step
    share = step / x
    if power == 0:
        share = at_least(at_most(share, _FARTHEST_IN_LOGARITHM), -_FARTHEST_IN_LOGARITHM)
        return x * call("exp", share)
    return x / (ONE - at_most(share, _FARTHEST_IN_RECIPROCAL))


def step(
    state: State, kind: str, damping: float, powers: Sequence[int], precision: Precision
) -> Stage:
    """Return the stage that takes one step of this kind from X.

    `damping` and `powers` are for a Gauss-Newton step. `powers` has one of POWERS for each unknown.
    """
    x = state.rows("X")
    sums = state.model.objective.sums(x)
    if kind == LINEAR:
        return state.stage(kind, _NOTES[kind], {"X": linear_step(state, x, sums)}, precision)
    free, matrix = state.free(x, sums.descent), sums.gram
    if kind == CHORD:
        matrix = state.kept_matrix
    elif kind == NEWTON:
        is_convex = is_definite(sums.hessian, free, matrix, 10 * precision.rounding)
        matrix = either(is_convex, sums.hessian, matrix)
    elif damping:
        matrix = with_diagonal(matrix, [sums.rss * damping / (w * w) for w in state.widths(x)])
    moves = zip(x, solved(matrix, sums.descent, free), powers, strict=True)
    ends = [_moved(a, move, power if kind == GAUSS_NEWTON else 1) for a, move, power in moves]
    results = {"X": state.clipped(ends), "GRAM": flattened(matrix)}
    return state.stage(kind, _NOTES[kind], results, precision)
