"""What a safe entry runs outside the domain: the equation itself, solved by continuation.

The root is followed from one point of the domain along the straight line to the input, with a
secant predictor and Newton's corrector (Deuflhard, Newton Methods for Nonlinear Problems, ch. 5).
No step may cross a pole. If that gives no root inside the study's bracket, `bracketing` searches
it. What arrives is then checked on its own, so a fault on the way can cost a root, but not give a
number that is none.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import (
    EXACT,
    ONE,
    ZERO,
    Expr,
    call,
    fold,
    number,
    replaced,
    symbol,
    total,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles
from stepsmith._goals.kernel.export.bracketing import Sweep
from stepsmith._goals.kernel.export.branchless import if_above, if_nan, if_nonzero, size, smaller
from stepsmith._goals.kernel.export.poles import pole_markers
from stepsmith._program.linear import factored, pivots
from stepsmith._program.precision import FLOAT64

MOST_ROUNDS = 12_000  # a root that swings with a period takes over a hundred for each
_CANDIDATES = 200
# Strides are shares of the line. Steps and moves are relative to the root.
_FIRST_STRIDE, _GROWTH, _SHRINKING, _LEAST_STRIDE = 1 / 256, 2.0, 0.4, 1e-9
_FREE_STEP, _ON_THE_PATH, _POLISHED, _MOST_POLISHING = 1e-3, 1e-5, 1e-12, 30
_CORRECTION, _BENDING, _SHARE_OF_MOVE, _NOISE = 0.2, 2.0, 0.01, 1e-9
_LIBRARY_ROUNDINGS, _SPECIAL_ROUNDINGS = 4, 500
_PROBE = 16  # uncertainties
_TINY, _SUBNORMAL = 1e-300, 2e-323


@dataclass(frozen=True)
class Anchor:
    """A point of the domain, its root, and the sign of the Jacobian's determinant there."""

    point: list[float]
    root: list[float]
    orientation: float


def anchor_of(truth: Truth, known: Sample) -> Anchor:
    """Near the centre, with few digits. Steps are measured against the root, so it is not zero."""
    domain = truth.domain
    drawn = domain.typical_points(0, _CANDIDATES)
    units = np.array(
        [
            row if a.is_wide else 0 * row + a.high - a.low
            for a, row in zip(domain.axes, drawn, strict=True)
        ]
    )
    short = np.vectorize(lambda value, unit: round(float(value), 2 - math.floor(math.log10(unit))))(
        drawn, units
    )
    shares = domain.shares(short)
    points = np.where(
        ((shares > 0) & (shares < 1)).all(axis=0) & domain.contains(short), short, drawn
    )
    points = points[:, np.argsort(((domain.shares(points) - 0.5) ** 2).sum(axis=0))[:20]]
    roots = truth.beside(known, points).roots
    sides = truth.newton.orientation(points, roots)
    best = int(np.argmax((np.abs(sides) == 1) * (1 + roots.all(axis=0))))
    return Anchor(points[:, best].tolist(), roots[:, best].tolist(), float(sides[best]))


def error_bounds(roots: Sequence[Expr], given: Mapping[Expr, Expr]) -> list[Expr]:
    """Wilkinson's running bound of each one's error in doubles, to first order. `given` has the
    errors of some leaves. A bound is NaN if any part that counts has no value."""

    def visit(node: Expr, errors: list[Expr]) -> Expr:
        if not errors:
            is_rounded = node.op == EXACT and not node.value.is_integer()
            return given.get(node, number(is_rounded * abs(node.value) * FLOAT64.rounding))
        if node.op == "choose":
            gap = node.args[0] - node.args[1]
            return call("choose", *node.args[:2], *errors[2:]) + call("*", ZERO, gap)
        entry = OPERATORS[node.op]
        assert entry.partials
        roundings = 1 if entry.is_inline else _LIBRARY_ROUNDINGS
        roundings = _SPECIAL_ROUNDINGS if node.op in SPECIAL else roundings
        terms = [size(node) * (roundings * FLOAT64.rounding)]
        for slope, error in zip(entry.partials(*node.args), errors, strict=True):
            if ZERO not in (slope, error):
                carried = error if slope in (ONE, -ONE) else size(slope) * error
                # An infinite slope does no harm where the argument is exact.
                terms.append(carried if entry.is_inline else if_above(error, 0, carried, error))
        return total(terms)

    return fold(roots, visit)


class Continuation:
    def __init__(self, problem: Problem, anchor: Anchor) -> None:
        self.problem, self.anchor, self.x = problem, anchor, problem.unknowns
        names = [x.name for x in self.x]
        self.jacobian = [gradient(residual, names) for residual in problem.residuals]
        self.markers = pole_markers(problem, anchor.point, anchor.root)

    def poles_crossed(self, at: Mapping[Expr, Expr]) -> Expr:
        """Return what is positive if a pole lies between the anchor and `at`, and else zero."""
        if not self.markers:
            return ZERO
        point, root = np.array(self.anchor.point)[:, None], np.array(self.anchor.root)[:, None]
        at_anchor = evaluate_all(self.markers, self.problem.inputs(point, root))[:, 0].tolist()
        pairs = zip(replaced(self.markers, at), at_anchor, strict=True)
        return total(size(here - there) for here, there in pairs)

    def newton(
        self, at: Mapping[Expr, Expr], residuals_at: Mapping[Expr, Expr] | None = None
    ) -> tuple[list[Expr], Expr]:
        """Newton's step, and what is positive if the Jacobian has the branch's orientation."""
        rows = [replaced(row, at) for row in self.jacobian]
        side = math.prod((call("sign", each) for each in pivots(rows)), start=ONE)
        residuals = replaced(self.problem.residuals, residuals_at or at)
        return factored(rows)(residuals), side * self.anchor.orientation

    def loop(self) -> tuple[Loop, Expr, Expr]:
        """Return the loop, the share of the line that is left, and whether a round has converged.

        A round is one Newton step. It has converged if it is at the input, and its step is tiny.
        """
        problem, x, start = self.problem, self.x, [*map(number, self.anchor.root)]
        # The last two roots on the path. `done` and `left` add up to 1; each is exact when small.
        base, before = ([symbol(f"{w}_{each.name}") for each in x] for w in ("base", "before"))
        words = ("done", "left", "stride", "last_stride", "last_step", "curved", "polishing")
        done, left, stride, last_stride, last_step, curved, polishing = own = [*map(symbol, words)]
        ends = [
            *zip(self.anchor.point, problem.domain.parameters, problem.domain.axes, strict=True)
        ]
        distance = total(
            size(p - a) * (1 / min(axis.high - axis.low, abs(a) or math.inf)) for a, p, axis in ends
        )
        opening = size(number(_FIRST_STRIDE) / (distance + 1))
        opening = if_above(opening, 0, opening, 0)  # so that NaN ends the loop at once

        def predicted(now: Expr, then: Expr) -> Expr:
            """By the secant, of the root or of its logarithm. A failure swaps the two."""
            ratio, straight = now / then, now + (now - then) * (stride / last_stride)
            bent = if_above(ratio, 0, now * ratio ** (stride / last_stride), straight)
            return if_above(curved, 0, bent, straight)

        guess = [
            if_above(last_step, 0, *pair)
            for pair in zip(x, map(predicted, base, before), strict=True)
        ]
        new_left = left - stride
        new_done = if_above(new_left, 0, done + stride, 1)
        at = {p: new_left * a + new_done * p for a, p, _ in ends} | dict(zip(x, guess, strict=True))
        steps, side = self.newton(at)
        after = [now - step for now, step in zip(guess, steps, strict=True)]
        floor = _TINY if problem.relative else problem.max_error
        sizes = [size(each) + floor for each in guess]
        spans = [own + size(each) for own, each in zip(sizes, base, strict=True)]

        def norm(vector: Iterable[Expr], units: list[Expr]) -> Expr:
            return total(size(part) / unit for part, unit in zip(vector, units, strict=True))

        step, gap = norm(steps, spans), norm(steps, sizes)
        move = norm((a - b for a, b in zip(guess, base, strict=True)), spans)
        # A root that creeps towards a pole must be known to a share of its move.
        settled = smaller(number(_ON_THE_PATH), move * _SHARE_OF_MOVE + _NOISE)
        # Steps must start small beside the move, and halve, or they may be bound for another root.
        limit = if_above(last_step, 0, last_step * 0.5 + settled, move * _CORRECTION + _FREE_STEP)
        # A guess may hit another branch by luck. Then the slope there cannot explain its move.
        back, _ = self.newton(at, at | {p: left * a + done * p for a, p, _ in ends})
        slope = norm((a - b for a, b in zip(back, steps, strict=True)), sizes)
        limit = if_above(move, slope * _BENDING + _FREE_STEP, -1, limit)
        crossed = self.poles_crossed(at)
        if self.markers:
            limit = if_above(crossed, 0, -1, limit)
        margin = if_above(left, 0, if_above(side, 0, limit - step, -1), 1)
        is_stuck = stride - smaller(done + opening, left) * _LEAST_STRIDE
        excess = if_above(left, 0, is_stuck, if_above(polishing, 0, gap - _POLISHED, 0))

        countdown = if_above(left, 0, polishing, polishing - 1)
        going = (*base, *before, done, left, stride, last_stride, step)
        longer = smaller(stride * _GROWTH, new_left)
        arrived = (*after, *base, new_done, new_left, longer, stride + _TINY, ZERO)
        kept = (if_above(gap, settled, *pair) for pair in zip(going, arrived, strict=True))
        accepted = (*after, *kept, curved, countdown)
        rejected = (
            *x,
            *base,
            *before,
            done,
            left,
            stride * _SHRINKING,
            last_stride,
            ZERO,
            -curved,
            polishing,
        )
        first = (*start * 3, ZERO, ONE, opening, ONE, ZERO, -ONE, number(_MOST_POLISHING))
        parts = [*x, *base, *before, *own, *first, *accepted, *rejected, excess, margin]
        is_settled = if_nan(gap, 0, if_above(gap, _NOISE, 0, if_above(side, 0, 1, 0)))
        has_converged = if_above(left + crossed, 0, 0, is_settled)
        return Loop.of(parts, MOST_ROUNDS, 1.0), left, has_converged

    def checked(self, failure: Expr, orientation: Expr = ONE) -> list[Expr]:
        """Return the outputs, or NaN unless the unknowns are a simple root that settles them all.

        `failure` must be zero. `orientation` is the root's, as a multiple of the anchor's.
        """
        problem, x, precision = self.problem, self.x, self.problem.precision
        noise = map(in_doubles, error_bounds(problem.equations, {}))
        slack = [size(f) + e + _SUBNORMAL for f, e in zip(problem.residuals, noise, strict=True)]
        solve = factored(self.jacobian)
        columns = [
            solve([each if i == j else ZERO for j in range(len(x))]) for i, each in enumerate(slack)
        ]
        doubts = [
            total(size(c[i]) for c in columns) * 1.5 + size(x[i]) * FLOAT64.rounding + _SUBNORMAL
            for i in range(len(x))
        ]
        checks = [call("zero_within", failure, ZERO)]
        # From either side, a Newton step must come back: it does not at a pole or a near miss.
        for sign in (-_PROBE, _PROBE):
            offsets = [doubt * sign for doubt in doubts]
            steps, side = self.newton({a: a + b for a, b in zip(x, offsets, strict=True)})
            checks.append(call("zero_within", side - orientation, ZERO))
            checks += (
                call("zero_within", step / offset - 1, number(0.25))
                for step, offset in zip(steps, offsets, strict=True)
            )
        values, kind = [*map(in_doubles, problem.formulas)], np.finfo(precision.name)
        errors = map(in_doubles, error_bounds(problem.formulas, dict(zip(x, doubts, strict=True))))
        for value, error in zip(values, errors, strict=True):
            magnitude = size(value)
            scale = magnitude + float(kind.smallest_normal) / 2 if problem.relative else ONE
            if precision != FLOAT64:
                error += magnitude * precision.rounding + float(kind.smallest_subnormal)
            checks.append(call("zero_within", error, scale * (0.9 * problem.max_error)))
            checks.append(call("zero_within", value, number(float(kind.max))))
        return unroll_powers(value + total(checks) for value in values)


def fallback(problem: Problem, anchor: Anchor) -> Program:
    """In doubles, whatever the problem's precision."""
    continuation = Continuation(problem, anchor)
    loop, left, has_converged = continuation.loop()
    crossed = continuation.poles_crossed({})
    failure, orientation = left + crossed, ONE
    if problem.bracket:
        sweep = Sweep(problem, continuation.markers, crossed)
        loop = sweep.after(loop, has_converged)
        failure = if_nonzero(sweep.slope_sign, 0, failure)
        orientation = if_nonzero(sweep.slope_sign, sweep.slope_sign * anchor.orientation, 1)
    loop = Loop.of(unroll_powers(loop.parts), loop.most_rounds, loop.mean_rounds)
    values, blank = continuation.checked(failure, orientation), problem.program(())
    return Program(blank.inputs, blank.outputs, tuple(values), FLOAT64, loop)


def record(truth: Truth, known: Sample) -> dict[str, Any]:
    """What printing a safe entry takes."""
    problem, anchor = truth.problem, anchor_of(truth, known)
    conditions = unroll_powers(problem.domain.conditions)
    return {
        "anchor": asdict(anchor),
        "fallback": fallback(problem, anchor).listing,
        "conditions": [problem.program([each]).listing for each in conditions],
        "precision": problem.precision.name,
    }
