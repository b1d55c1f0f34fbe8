"""The steps that every curve takes. Nothing guards them: the check comes after the last."""

from collections.abc import Sequence

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call
from stepsmith._goals.fitter.algorithm.model import Sums
from stepsmith._goals.fitter.algorithm.stage import Stage, at_least, at_most
from stepsmith._goals.fitter.algorithm.state import (
    State,
    either,
    flattened,
    is_definite,
    solved,
    with_diagonal,
)
from stepsmith._program.precision import Precision

LINEAR, GAUSS_NEWTON, NEWTON, CHORD = "solve_linear", "gauss_newton", "newton", "chord"
POWERS = (1, 0, -1)  # a step may be taken in an unknown, its logarithm or its reciprocal
_NOTES = {
    LINEAR: "Solves for the unknowns that the model is linear in.",
    GAUSS_NEWTON: "A Gauss-Newton step.",
    NEWTON: "A step with the exact Hessian, where that is positive definite.",
    CHORD: "A step with the matrix of the last one.",
}
_FARTHEST = 0.7  # of itself, that a step may move an unknown's reciprocal


def linear_step(state: State, x: Sequence[Expr], sums: Sums) -> list[Expr]:
    pressed = state.free(x, sums.descent)
    free = [flag if i in state.model.linear else ZERO for i, flag in enumerate(pressed)]
    moved = state.clipped(
        [a + b for a, b in zip(x, solved(sums.gram, sums.descent, free), strict=True)]
    )
    return [moved[i] if i in state.model.linear else x[i] for i in range(len(x))]


def _moved(x: Expr, step: Expr, power: int) -> Expr:
    """The direction of a Gauss-Newton step is the same in any variable; only its end differs."""
    if power == 1:
        return x + step
    share = step / x
    if power == 0:
        return x * call("exp", at_least(at_most(share, 1.5), -1.5))
    return x / (ONE - at_most(share, _FARTHEST))


def step(
    state: State, kind: str, damping: float, powers: Sequence[int], precision: Precision
) -> Stage:
    x = state.rows("X")
    sums = state.model.sums(x)
    if kind == LINEAR:
        return state.stage(kind, _NOTES[kind], {"X": linear_step(state, x, sums)}, precision)
    free, matrix = state.free(x, sums.descent), sums.gram
    if kind == CHORD:
        matrix = state.kept.gram
    elif kind == NEWTON:
        is_sound = is_definite(sums.hessian, free, matrix, 10 * precision.rounding)
        matrix = either(is_sound, sums.hessian, matrix)
    elif damping:
        matrix = with_diagonal(matrix, [sums.rss * damping / (w * w) for w in state.widths(x)])
    moves = zip(x, solved(matrix, sums.descent, free), powers, strict=True)
    ends = [_moved(a, move, power if kind == GAUSS_NEWTON else 1) for a, move, power in moves]
    results = {"X": state.clipped(ends), "GRAM": flattened(matrix)}
    return state.stage(kind, _NOTES[kind], results, precision)
