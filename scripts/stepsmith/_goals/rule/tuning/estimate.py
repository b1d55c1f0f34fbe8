"""A prediction of how well a form will score, in about 2 ms and with no call of a problem.

The *probes* are points between a run's start and its solution, recorded once. They lie at a few
*levels*: shares of the start's distance from the solution.

1. The form's constants are fitted so that one step from each probe lands near the solution.
2. That gives a *rate* for each level: the logarithm of the share of the error that a step leaves.
3. From the start, the rate at the level reached is added once for each step.

`guided_bo` uses only the order in which this puts the forms.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stepsmith._expressions.nodes import substitute, symbol
from stepsmith._goals.rule.algorithm.rules import FREE, FREE_BY_STEP, Rule
from stepsmith._goals.rule.tuning.imitation import on_a_sample
from stepsmith._goals.rule.tuning.probes import LEVELS, Probes

# More effort here fits a form's constants more surely, and lets a search estimate fewer forms.
_TRIALS = 64  # random sets of constants
_ROUNDS = 16  # Levenberg-Marquardt steps from the best of those
_STALLED = 0.02  # a start is given up once a step changes its loss by less than this share
_MOST_NUMBERS = 8000  # in all the starts' Jacobians; up to here, many cost little more than one

_SMALLEST = 0.005  # the least size of a random constant
_DECADES = 3  # by which one may be larger
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-6  # keeps the normal equations solvable where a constant has no effect
_NUDGE = 1e-6  # the relative step of a forward difference

# A miss is the error after a step, as a share of the error before it.
_LEAST_MISS = 1e-4  # smaller ones count as this, so that an exact step has a finite logarithm
_WORST_MISS = 1e3  # larger ones, and undefined steps, count as this
_GOOD_ENOUGH = 1e-2  # a level that misses by less gets no more weight in the fit
_MOST_STEPS = 12  # later ones only repeat the last level's rate
_PER_NODE = 0.05  # a long form fits the probes more easily than it scores, and is harder to tune
# `ck` has a value of its own at each step k. This stands in for it, with only two constants to fit.
_VARYING = FREE + FREE / symbol("k")
_DEPTHS = -np.log(LEVELS)  # by how much the logarithm of the error has fallen, at each level

# From sets of constants, shaped (sets, constants), to misses, shaped (sets, levels, entries).
Misses = Callable[[np.ndarray], np.ndarray]


class Estimator:
    """The estimate for one study. `bounds` are those on the constants."""

    def __init__(self, probes: Probes, steps: int, bounds: tuple[float, float]) -> None:
        self._operands = dict(probes.operands)
        self._steps = steps
        self._bounds = bounds
        # A run that starts with a large residual has a large part in the score.
        shares = np.abs(probes.operands["g"][0]).max(axis=-1, keepdims=True)
        sizes = np.linalg.norm(probes.error, axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            self._scale = np.sqrt(shares / shares.sum()) / sizes
        self._error = probes.error * self._scale

    def __call__(self, rule: Rule) -> float:
        """Return the predicted logarithm of the share of error left, plus a penalty on size."""
        size_penalty = _PER_NODE * rule.expr.size
        if rule.period:  # some constant differs from step to step
            rule = Rule(substitute([rule.expr], {FREE_BY_STEP.name: _VARYING})[0], rule.task)
        with np.errstate(all="ignore"):
            squares = self._least_squares(self._misses(rule), len(rule.constants))
        rates = 0.5 * np.log(squares + _LEAST_MISS**2)
        log_error = rates[0]
        # A rule that reads dx or dg may barely move at first, when there are none. That is no
        # stall, so its later steps take the next level's rate in place of the start's.
        if rule.uses_history and abs(log_error) < _LEAST_MISS:
            rates[0] = rates[1]
        for _ in range(min(self._steps, _MOST_STEPS) - 1):
            # No probe lies beyond the start. A long first step, such as Newton's often is, is
            # taken to be made good at the rate of the nearer levels.
            log_error += np.interp(abs(log_error), _DEPTHS, rates)
        return round(float(log_error) + size_penalty, 6)

    def _misses(self, rule: Rule) -> Misses:
        """Return the function that gives the errors after one step of the rule from each probe.

        They are scaled so that a level's squares sum to 1 for a step of zero.
        """
        program = on_a_sample(rule.body)
        unmoved = self._error[0].ravel()

        def misses(rows: np.ndarray) -> np.ndarray:
            constants = dict(zip(rule.constants, rows.T[:, :, None, None, None], strict=True))
            (step,) = program(self._operands | constants, self._error.shape[-1])
            residuals = (self._error + step * self._scale).reshape(len(rows), len(LEVELS), -1)
            if rule.uses_history:  # where it is undefined at first, a tiny step is taken for it
                residuals[:, 0] = np.where(np.isfinite(residuals[:, 0]), residuals[:, 0], unmoved)
            return np.asarray(np.fmax(np.fmin(residuals, _WORST_MISS), -_WORST_MISS))

        return misses

    def _least_squares(self, misses: Misses, count: int) -> np.ndarray:
        """Fit `count` constants, and return each level's sum of squared misses at the best.

        The fit minimises the product of those sums. A product of constants has a saddle at zero and
        a basin for each choice of signs. So steps are damped, and the starts double with each
        constant.
        """
        trials = _trials(count, self._bounds)
        tried = (misses(trials) ** 2).sum(axis=2)
        affordable = max(1, _MOST_NUMBERS // (self._error.size * (count + 1)))
        starts = np.argsort(_loss(tried, _GOOD_ENOUGH), kind="stable")
        starts = starts[: min(2 ** (count + 1), affordable)]
        points, squares = trials[starts], tried[starts]
        if count == 0:
            return np.asarray(squares[0])
        damping = np.full(len(starts), _FIRST_DAMPING)
        active = np.arange(len(starts))
        for _ in range(_ROUNDS):
            moved = _damped_steps(misses, points[active], damping[active]).clip(*self._bounds)
            before, after = squares[active], (misses(moved) ** 2).sum(axis=2)
            better = _loss(after, _GOOD_ENOUGH) < _loss(before, _GOOD_ENOUGH)
            points[active[better]], squares[active[better]] = moved[better], after[better]
            damping[active] *= np.where(better, 0.1, 10)
            change = _loss(after, _LEAST_MISS) / _loss(before, _LEAST_MISS) - 1
            active = active[np.abs(change) > _STALLED]
            if not active.size:
                break
        return np.asarray(squares[_loss(squares, _LEAST_MISS).argmin()])


@lru_cache(maxsize=64)
def _trials(count: int, bounds: tuple[float, float]) -> np.ndarray:
    """Return random sets of `count` constants as rows, of either sign and log-uniform in size."""
    draws = np.random.RandomState(0).uniform(-1, 1, (_TRIALS if count else 1, count))
    return np.asarray(np.sign(draws) * _SMALLEST * 10 ** (_DECADES * np.abs(draws))).clip(*bounds)


def _damped_steps(misses: Misses, points: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Return each row of `points` after a Levenberg-Marquardt step on the logarithm of `_loss`."""
    starts, count = points.shape
    nudges = _NUDGE * (np.abs(points) + _SMALLEST)
    # Each point, followed by its nudge along each constant.
    stencil = points[:, None] + np.eye(count + 1, count, -1) * nudges[:, None]
    residuals = misses(stencil.reshape(-1, count)).reshape(starts, count + 1, len(LEVELS), -1)
    sizes = np.sqrt((residuals[:, :1] ** 2).sum(axis=3, keepdims=True) + _GOOD_ENOUGH**2)
    residuals = (residuals / sizes).reshape(starts, count + 1, -1)
    slopes = (residuals[:, 1:] - residuals[:, :1]) / nudges[:, :, None]
    normal = slopes @ slopes.swapaxes(1, 2)
    diagonal = np.eye(count) * (normal + _LEAST_DAMPING)
    normal += np.maximum(damping, _LEAST_DAMPING)[:, None, None] * diagonal
    return np.asarray(points - np.linalg.solve(normal, slopes @ residuals[:, 0, :, None])[..., 0])


def _loss(squares: np.ndarray, floor: float) -> np.ndarray:
    """Return each row's product over the levels of `squares`. A miss below `floor` gains little."""
    return np.asarray((squares + floor**2).prod(axis=1))
