"""The safe entry's search of a study's bracket, where continuation gives no root inside it.

The bracket is swept upwards in cells. A point's signature holds the signs of the residual and of
its slope, and the markers of the poles. Where two points differ in it, bisection finds the place of
the change. That is a root, or else a pole, a jump or an extremum, from which the sweep goes on. So
a root is found even where the residual has one sign at both ends of the bracket.

A root between the same poles as the domain's ends the sweep. Another is kept in case there is none.
"""

from collections.abc import Sequence

from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, number, replaced, symbol, total
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.export.branchless import (
    if_above,
    if_nan,
    if_nonzero,
    larger,
    sign_of,
    size,
    smaller,
)

_CELLS = 32  # more would miss fewer pairs of roots, but each costs a round
_MOST_ROUNDS = 8000  # a change of the signature takes about 50
# Bisection ends at this relative width, or at this absolute one near zero.
_RESOLUTION = 2.0**-51
_TINY = 1e-300
_SLACK = 2.0**-46  # rounding may put a root that is on an end this far outside
_LONGEST_STEP = 1e-6  # relative; with a longer Newton step, a change of sign is a jump
_LEAP = 256  # the factor of a step towards zero, where halving would take a thousand rounds


def _ends(problem: Problem) -> tuple[Expr, Expr]:
    """Return the bracket with its slack. It is NaN unless all the inputs are finite."""
    low, high = smaller(*problem.bracket), larger(*problem.bracket)
    # This sum is 0, or NaN if an input is not finite.
    floor = total(call("*", ZERO, each) for each in (*problem.domain.parameters, *problem.bracket))
    if not problem.relative:
        floor += smaller((high - low) * _SLACK, number(problem.max_error / 100))
    return low - (size(low) * _SLACK + floor), high + (size(high) * _SLACK + floor)


def _between(lower: Expr, upper: Expr) -> Expr:
    """Return the point that bisection tries next. Zero is tried exactly, as it may be the root."""
    outer = if_above(upper, 0, upper, lower)
    inner = if_above(upper, 0, lower, upper)
    middle = if_above(size(outer), size(inner) * _LEAP**2, outer / _LEAP, lower * 0.5 + upper * 0.5)
    return if_above(upper, 0, if_above(-lower, 0, 0, middle), middle)


def _if_adjacent(lower: Expr, upper: Expr, yes: Expr | float, no: Expr | float) -> Expr:
    """Return `yes` where bisection can no longer tell the two points apart, and else `no`."""
    return if_above(upper - lower, size(upper) * _RESOLUTION + _TINY, no, yes)


def _is_root(
    problem: Problem, lower: Expr, trial: Expr, value: Expr, step: Expr, signs: Expr
) -> Expr:
    """Return 1 where the trial point is a root, and else 0.

    `value` is the residual there, and `step` Newton's step. `signs` is the product of the
    residual's signs at `lower` and at the trial point. A change of sign between adjacent points is
    a root only if a short Newton step leads back to it, since at a pole the step leads away.
    """
    floor = _TINY if problem.relative else problem.max_error
    longest = size(trial) * max(_LONGEST_STEP, problem.max_error) + floor
    leads_back = if_above(step, 0, if_above(step, longest, 0, 1), 0)
    has_passed = if_above(-signs, 0, leads_back, 0)
    is_root = if_nonzero(value, _if_adjacent(lower, trial, has_passed, 0), 1)
    return if_nan(step, 0, is_root)


class Sweep:
    """One round of the search, which evaluates the equation at one trial point.

    No root is left below the variable `lower`. The trial point lies above it, and at most at
    `upper`, which is the end of the cell or a point where the signature is known to differ.

    Attributes:
        low, high: the bracket's ends.
        state, first, following: its variables, and their values at first and after a round.
        slope_sign: the variable that is 0 until a root is found, and then the slope's sign there.
        is_found, is_over: 1 or 0, after this round. If it is found, the root is `root`.
    """

    def __init__(self, problem: Problem, markers: Sequence[Expr], crossed: Expr) -> None:
        """Build the round, given the poles' markers.

        `crossed` is positive where a pole lies between the unknown and the domain's roots.
        """
        (x,), (residual,) = problem.unknowns, problem.residuals
        low, high = self.low, self.high = _ends(problem)
        lower, trial, upper = map(symbol, ("lower", "trial", "upper"))
        self.slope_sign = symbol("slope_sign")
        value, slope, is_beyond_a_pole, *marks = replaced(
            [residual, *gradient(residual, [x.name]), crossed, *markers], {x: trial}
        )
        signature = [sign_of(value), sign_of(slope), *marks]
        at_lower = [symbol(f"signature{index}") for index in range(len(signature))]
        change = total(size(new - old) for new, old in zip(signature, at_lower, strict=True))

        step = value / slope
        is_root = _is_root(problem, lower, trial, value, step, signature[0] * at_lower[0])
        is_best = if_above(is_beyond_a_pole, 0, 0, is_root)
        # The first root is kept. Only one between the same poles as the domain's replaces it.
        self.is_found = if_nonzero(self.slope_sign, is_best, is_root)
        self.root = trial - step

        # `lower` moves up to the trial point, unless a change between them is still to be located.
        advances = if_above(change, 0, _if_adjacent(lower, trial, 1, 0), 1)
        next_cell = smaller(trial + (high / _CELLS - low / _CELLS), high)
        onwards = _if_adjacent(trial, upper, upper, _between(trial, upper))
        advanced = (
            trial,
            if_above(upper, trial, onwards, next_cell),
            if_above(upper, trial, upper, next_cell),
            *signature,
        )
        narrowed = (lower, _between(lower, trial), trial, *at_lower)
        is_at_end = if_nan(low + high, 1, if_above(high, trial, 0, advances))
        self.is_over = larger(is_best, is_at_end)

        self.state = (lower, trial, upper, *at_lower, self.slope_sign)
        self.first = (low, low, low, *(ZERO for _ in at_lower), ZERO)
        self.following = (
            *(if_above(advances, 0, *pair) for pair in zip(advanced, narrowed, strict=True)),
            if_above(self.is_found, 0, signature[1], self.slope_sign),
        )

    def after(self, path: Loop, has_converged: Expr) -> Loop:
        """Return one loop that runs `path`, and then the sweep unless that ends in the bracket.

        The root is the first variable of both. If the sweep finds none, it stays as `path` left it.
        """
        rounds_left = symbol("rounds_left")  # of `path`; at 0 the sweep runs

        def by_phase(on_path: Expr, in_sweep: Expr) -> Expr:
            return if_above(rounds_left, 0, on_path, in_sweep)

        path_ends = if_nan(path.excess, 0, if_above(path.excess, 0, 0, 1))
        root = path.accepted[0]
        is_inside = if_above(self.low, root, 0, if_above(root, self.high, 0, 1))
        is_served = if_above(path_ends, 0, if_above(has_converged, 0, is_inside, 0), 0)
        on_path = (*path.accepted, *self.state, if_above(path_ends, 0, 0, rounds_left - 1))
        best_root = if_above(self.is_found, 0, self.root, path.state[0])
        in_sweep = (best_root, *path.state[1:], *self.following, ZERO)
        return Loop(
            state=(*path.state, *self.state, rounds_left),
            first=(*path.first, *self.first, number(path.most_rounds)),
            accepted=tuple(map(by_phase, on_path, in_sweep)),
            rejected=(*path.rejected, *self.state, rounds_left - 1),
            excess=ONE - by_phase(is_served, self.is_over),
            margin=by_phase(if_above(path_ends, 0, 1, path.margin), ONE),
            most_rounds=path.most_rounds + _MOST_ROUNDS,
        )
