"""What a safe entry runs outside the domain: the equation itself, solved by continuation.

The root is followed from the *anchor*, a point a of the domain, along the straight line to the
input p: F(x, (1 - t) a + t p) = 0, as t goes from 0 to 1. Each *stride* in t is taken with a secant
predictor and Newton's corrector (Deuflhard, Newton Methods for Nonlinear Problems, ch. 5), and is
shortened if the corrector does not contract. No step may cross a pole.

If that gives no root inside the study's bracket, `bracketing` searches it. What arrives is then
checked by `root_checks`, so a fault on the way can cost a root, but not give a number that is none.

All of this is one `Loop`, whose round is one Newton step. So it has no branches, and every language
can run it, on arrays too.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import ONE, ZERO, Expr, number, replaced, symbol, total
from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.export.bracketing import Sweep
from stepsmith._goals.kernel.export.branchless import if_above, if_nan, if_nonzero, size, smaller
from stepsmith._goals.kernel.export.poles import pole_markers
from stepsmith._goals.kernel.export.root_checks import NewtonStep, checked_outputs
from stepsmith._program.precision import FLOAT64

MOST_ROUNDS = 12_000  # a root that swings with a period takes over a hundred for each
_DRAWN_ANCHORS = 200
_SOLVED_ANCHORS = 20  # of those, the nearest to the centre

# Strides are shares of the line. Longer ones take fewer rounds, but may jump to another branch.
_FIRST_STRIDE = 1 / 256  # for an input near the domain; it is shorter for one further off
_GROWTH = 2.0  # after a stride that succeeds
_SHRINKING = 0.4  # after one that fails
_LEAST_STRIDE = 1e-9  # of the way done or left, whichever is less; below it the path has ended

# Newton steps and the root's moves are relative to the root's size.
_FREE_STEP = 1e-3  # a first correction this short is always allowed
_CORRECTION = 0.2  # a longer one may be this share of the predicted move
_BENDING = 2.0  # a move may be so many times what the path's slope explains
_ON_THE_PATH = 1e-5  # a step this short ends the corrections of a stride...
_SHARE_OF_MOVE = 0.01  # ...if it is also within this share of the move
_NOISE = 1e-9  # a step this short may be all rounding
_POLISHED = 1e-12  # at the input itself, a step this short ends the loop
_MOST_POLISHING = 30  # and so do this many steps
_TINY = 1e-300  # keeps a divisor from being zero


@dataclass(frozen=True)
class Anchor:
    """A point of the domain, its root, and the sign of the Jacobian's determinant there."""

    point: list[float]
    root: list[float]
    orientation: float


def _with_few_digits(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Return the points rounded to about three digits, except any that would leave the domain."""
    units = [
        row if axis.is_wide else np.full_like(row, axis.high - axis.low)
        for axis, row in zip(domain.axes, points, strict=True)
    ]

    def rounded(value: float, unit: float) -> float:
        return round(float(value), 2 - math.floor(math.log10(unit)))

    short = np.vectorize(rounded)(points, np.array(units))
    shares = domain.shares(short)
    is_inside = ((shares > 0) & (shares < 1)).all(axis=0) & domain.contains(short)
    return np.where(is_inside, short, points)


def anchor_of(truth: Truth, known: Sample) -> Anchor:
    """Return an anchor near the domain's centre, with few digits, since each file names it.

    Its Jacobian must be regular. If it can be, no unknown is zero there, since steps are measured
    against the root. `known` holds roots from which the anchor's is found.
    """
    domain = truth.domain
    points = _with_few_digits(domain, domain.typical_points(0, _DRAWN_ANCHORS))
    from_centre = ((domain.shares(points) - 0.5) ** 2).sum(axis=0)
    points = points[:, np.argsort(from_centre)[:_SOLVED_ANCHORS]]
    roots = truth.beside(known, points).roots
    signs = truth.newton.orientation(points, roots)
    is_regular = np.abs(signs) == 1
    is_ideal = is_regular & roots.all(axis=0)
    best = int(np.argmax(is_ideal if is_ideal.any() else is_regular))
    return Anchor(points[:, best].tolist(), roots[:, best].tolist(), float(signs[best]))


class _State(NamedTuple):
    """The loop's variables, or a value for each of them.

    Attributes:
        x: the corrector's latest estimate of the root.
        base, before: the last root on the path, and the one before that.
        done, left: the shares of the line before and after `base`. They add up to 1, and both are
            kept so that each is exact when it is small.
        stride, last_stride: the share that is being tried, and the one that led to `base`.
        last_step: the length of the last correction, or 0 if this stride has had none.
        curved: 1 if the root's logarithm is extrapolated, and -1 if the root itself is.
        polishing: the steps that may still be taken at the input itself.
    """

    x: Sequence[Expr]
    base: Sequence[Expr]
    before: Sequence[Expr]
    done: Expr
    left: Expr
    stride: Expr
    last_stride: Expr
    last_step: Expr
    curved: Expr
    polishing: Expr

    @classmethod
    def of_symbols(cls, unknowns: Sequence[Expr]) -> "_State":
        """Return the variables themselves."""
        base = [symbol(f"base_{x.name}") for x in unknowns]
        before = [symbol(f"before_{x.name}") for x in unknowns]
        return cls(unknowns, base, before, *map(symbol, cls._fields[3:]))

    def flat(self) -> tuple[Expr, ...]:
        """Return all the values in one row, with the unknowns first."""
        x, base, before, *numbers = self
        return (*x, *base, *before, *numbers)


def _norm(vector: Iterable[Expr], units: Sequence[Expr]) -> Expr:
    """Return a vector's 1-norm, with each entry measured in its own unit."""
    return total(size(part) / unit for part, unit in zip(vector, units, strict=True))


def _difference(left: Sequence[Expr], right: Sequence[Expr]) -> list[Expr]:
    return [a - b for a, b in zip(left, right, strict=True)]


class Continuation:
    """The loop that follows a root from the anchor to the input.

    Attributes:
        markers: the expressions that change at the equations' poles.
        now: the loop's variables.
    """

    def __init__(self, problem: Problem, anchor: Anchor) -> None:
        self.problem = problem
        self.anchor = anchor
        self.newton = NewtonStep(problem, anchor.orientation)
        self.markers = pole_markers(problem, anchor.point, anchor.root)
        self.now = _State.of_symbols(problem.unknowns)

    def poles_crossed(self, at: Mapping[Expr, Expr]) -> Expr:
        """Return what is positive if a pole lies between the anchor and `at`, and else zero."""
        if not self.markers:
            return ZERO
        point, root = np.array(self.anchor.point)[:, None], np.array(self.anchor.root)[:, None]
        at_anchor = evaluate_all(self.markers, self.problem.inputs(point, root))[:, 0].tolist()
        pairs = zip(replaced(self.markers, at), at_anchor, strict=True)
        return total(size(here - there) for here, there in pairs)

    def _on_the_line(self, done: Expr, left: Expr) -> dict[Expr, Expr]:
        """Return each parameter's value where these shares of the line are done and left."""
        pairs = zip(self.anchor.point, self.problem.domain.parameters, strict=True)
        return {p: left * a + done * p for a, p in pairs}

    def _first_stride(self) -> Expr:
        """Return a share of the line that is short beside the domain, and beside the anchor."""
        domain, distances = self.problem.domain, []
        for a, p, axis in zip(self.anchor.point, domain.parameters, domain.axes, strict=True):
            width = axis.high - axis.low
            unit = min(width, abs(a)) if a else width
            distances.append(size(p - a) * (1 / unit))
        stride = size(number(_FIRST_STRIDE) / (total(distances) + 1))
        return if_above(stride, 0, stride, 0)  # so that NaN ends the loop at once

    def _guess(self) -> list[Expr]:
        """Return where this round's Newton step begins: at the last estimate, or on a secant.

        The secant is that of the root or of its logarithm. A failed stride swaps the two.
        """
        now, guess = self.now, []
        reach = now.stride / now.last_stride
        for x, base, before in zip(now.x, now.base, now.before, strict=True):
            ratio = base / before
            straight = base + (base - before) * reach
            geometric = if_above(ratio, 0, base * ratio**reach, straight)
            predicted = if_above(now.curved, 0, geometric, straight)
            guess.append(if_above(now.last_step, 0, x, predicted))
        return guess

    def _longest_step(
        self, at: dict[Expr, Expr], steps: list[Expr], sizes: list[Expr], move: Expr, enough: Expr
    ) -> Expr:
        """Return the longest Newton step that keeps to the branch, or -1 if the guess has left it.

        Args:
            at: the guess and its parameters.
            steps: Newton's step from there.
            sizes: the units in which the unknowns are measured.
            move: the distance from the last root to the guess.
            enough: a step so short that it ends the corrections.
        """
        now = self.now
        # Steps must start small beside the move, and halve, or they may be bound for another root.
        first_limit = move * _CORRECTION + _FREE_STEP
        limit = if_above(now.last_step, 0, now.last_step * 0.5 + enough, first_limit)
        # A guess may hit another branch by luck. Then the slope there cannot explain its move.
        back, _ = self.newton.at(at, at | self._on_the_line(now.done, now.left))
        explained = _norm(_difference(back, steps), sizes)
        limit = if_above(move, explained * _BENDING + _FREE_STEP, -1, limit)
        if self.markers:
            limit = if_above(self.poles_crossed(at), 0, -1, limit)
        return limit

    def loop(self) -> tuple[Loop, Expr]:
        """Return the loop, and what is 1 if a round has converged at the input, and else 0."""
        problem, now = self.problem, self.now
        new_left = now.left - now.stride
        new_done = if_above(new_left, 0, now.done + now.stride, 1)
        guess = self._guess()
        at = self._on_the_line(new_done, new_left) | dict(zip(now.x, guess, strict=True))
        steps, orientation = self.newton.at(at)
        corrected = _difference(guess, steps)

        # Contraction is judged in units that include the last root's size, so that a root may pass
        # through zero. Convergence is judged against the new root alone.
        floor = _TINY if problem.relative else problem.max_error
        sizes = [size(each) + floor for each in guess]
        spans = [own + size(base) for own, base in zip(sizes, now.base, strict=True)]
        step = _norm(steps, spans)
        relative_step = _norm(steps, sizes)
        move = _norm(_difference(guess, now.base), spans)
        # A root that creeps towards a pole must be known to a share of its move.
        enough = smaller(number(_ON_THE_PATH), move * _SHARE_OF_MOVE + _NOISE)

        # On the way a step may be rejected, and the loop ends if strides become too short. At the
        # input every step is accepted, and the loop ends when they are tiny.
        room = self._longest_step(at, steps, sizes, move, enough) - step
        margin = if_above(now.left, 0, if_above(orientation, 0, room, -1), 1)
        first_stride = self._first_stride()
        least_stride = smaller(now.done + first_stride, now.left) * _LEAST_STRIDE
        unpolished = if_above(now.polishing, 0, relative_step - _POLISHED, 0)
        excess = if_above(now.left, 0, now.stride - least_stride, unpolished)

        def once_arrived(otherwise: Expr, arrived: Expr) -> Expr:
            return if_above(relative_step, enough, otherwise, arrived)

        accepted = _State(
            x=corrected,
            base=list(map(once_arrived, now.base, corrected)),
            before=list(map(once_arrived, now.before, now.base)),
            done=once_arrived(now.done, new_done),
            left=once_arrived(now.left, new_left),
            stride=once_arrived(now.stride, smaller(now.stride * _GROWTH, new_left)),
            last_stride=once_arrived(now.last_stride, now.stride + _TINY),
            last_step=once_arrived(step, ZERO),
            curved=now.curved,
            polishing=if_above(now.left, 0, now.polishing, now.polishing - 1),
        )
        rejected = now._replace(stride=now.stride * _SHRINKING, last_step=ZERO, curved=-now.curved)
        first = self._first_state(first_stride)
        loop = Loop(
            now.flat(), first.flat(), accepted.flat(), rejected.flat(), excess, margin, MOST_ROUNDS
        )
        is_on_branch = if_above(orientation, 0, 1, 0)
        is_settled = if_nan(relative_step, 0, if_above(relative_step, _NOISE, 0, is_on_branch))
        return loop, if_above(now.left + self.poles_crossed(at), 0, 0, is_settled)

    def _first_state(self, stride: Expr) -> _State:
        """Return the state at the anchor. Its secant is flat, so the first guess is its root."""
        root = [number(each) for each in self.anchor.root]
        return _State(
            x=root,
            base=root,
            before=root,
            done=ZERO,
            left=ONE,
            stride=stride,
            last_stride=ONE,
            last_step=ZERO,
            curved=-ONE,
            polishing=number(_MOST_POLISHING),
        )


def fallback(problem: Problem, anchor: Anchor) -> Program:
    """Return the program that gives the outputs for any input, or NaN. It computes in doubles."""
    continuation = Continuation(problem, anchor)
    loop, has_converged = continuation.loop()
    crossed = continuation.poles_crossed({})
    failure = continuation.now.left + crossed
    orientation = ONE
    if problem.bracket:
        sweep = Sweep(problem, continuation.markers, crossed)
        loop = sweep.after(loop, has_converged)
        # A root that the sweep has found owes nothing to the path, and may have either slope.
        failure = if_nonzero(sweep.slope_sign, 0, failure)
        orientation = if_nonzero(sweep.slope_sign, sweep.slope_sign * anchor.orientation, 1)
    loop = Loop.of(unroll_powers(loop.parts), loop.most_rounds, loop.mean_rounds)
    values = checked_outputs(continuation.newton, failure, orientation)
    blank = problem.program(())
    return Program(blank.inputs, blank.outputs, tuple(values), FLOAT64, loop)


def record(truth: Truth, known: Sample) -> dict[str, Any]:
    """Return the part of a judgement from which a safe entry is printed."""
    problem = truth.problem
    anchor = anchor_of(truth, known)
    conditions = unroll_powers(problem.domain.conditions)
    return {
        "anchor": asdict(anchor),
        "fallback": fallback(problem, anchor).listing,
        "conditions": [problem.program([each]).listing for each in conditions],
        "precision": problem.precision.name,
    }
