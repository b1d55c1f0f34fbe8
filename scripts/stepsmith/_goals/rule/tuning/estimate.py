"""How well a form might score, judged by single steps at the probes. No problem is called."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stepsmith._expressions.nodes import substitute, symbol
from stepsmith._goals.rule.algorithm.rules import FREE, FREE_BY_STEP, Rule
from stepsmith._goals.rule.tuning.imitation import on_a_sample
from stepsmith._goals.rule.tuning.probes import LEVELS, Probes

_TRIALS, _ROUNDS = 64, 16  # random sets of constants, then Levenberg-Marquardt steps from the best
_SMALLEST, _DECADES = 0.005, 3  # the sizes of those constants
_MOST_NUMBERS = 8000  # in all the starts' Jacobians; up to here, many cost little more than one
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-6
_NUDGE, _STALLED = 1e-6, 0.02
_LEAST_MISS, _WORST_MISS = 1e-4, 1e3  # as shares of the error before the step
_GOOD_ENOUGH = 1e-2  # a level that misses by less gets no more weight in the fit
_MOST_STEPS = 12  # later ones only repeat the last level's rate
_PER_NODE = 0.05  # a long form fits the probes more easily than it scores, and is harder to tune
_VARYING = FREE + FREE / symbol("k")  # stands in for `ck`
_DEPTHS = -np.log(LEVELS)

Misses = Callable[[np.ndarray], np.ndarray]  # for rows of constants: by row, level and point


class Estimator:
    def __init__(self, probes: Probes, steps: int, bounds: tuple[float, float]) -> None:
        self._operands, self._steps, self._bounds = dict(probes.operands), steps, bounds
        # A run that starts with a large residual has a large part in the score.
        shares = np.abs(probes.operands["g"][0]).max(axis=-1, keepdims=True)
        sizes = np.linalg.norm(probes.error, axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            self._scale = np.sqrt(shares / shares.sum()) / sizes
        self._error = probes.error * self._scale

    def __call__(self, rule: Rule) -> float:
        """The logarithm of the share of the error left after the last step, and a toll on size."""
        toll = _PER_NODE * rule.expr.size
        if rule.period:
            rule = Rule(substitute([rule.expr], {FREE_BY_STEP.name: _VARYING})[0], rule.task)
        with np.errstate(all="ignore"):
            squares = self._least_squares(self._misses(rule), len(rule.constants))
        rates = 0.5 * np.log(squares + _LEAST_MISS**2)
        left = rates[0]
        if rule.uses_history and abs(left) < _LEAST_MISS:  # it only waits for a history
            rates[0] = rates[1]
        for _ in range(min(self._steps, _MOST_STEPS) - 1):
            # No probe lies beyond the start. A long first step, such as Newton's often is, is
            # taken to be made good at the rate of the nearer levels.
            left += np.interp(abs(left), _DEPTHS, rates)
        return round(float(left) + toll, 6)

    def _misses(self, rule: Rule) -> Misses:
        """The error after one step. A level's squares sum to 1 for a step of zero."""
        program, unmoved = on_a_sample(rule.body), self._error[0].ravel()

        def misses(rows: np.ndarray) -> np.ndarray:
            constants = dict(zip(rule.constants, rows.T[:, :, None, None, None], strict=True))
            (step,) = program(self._operands | constants, self._error.shape[-1])
            left = (self._error + step * self._scale).reshape(len(rows), len(LEVELS), -1)
            if rule.uses_history:  # where it is undefined at first, a tiny step is taken for it
                left[:, 0] = np.where(np.isfinite(left[:, 0]), left[:, 0], unmoved)
            return np.asarray(np.fmax(np.fmin(left, _WORST_MISS), -_WORST_MISS))

        return misses

    def _least_squares(self, misses: Misses, count: int) -> np.ndarray:
        """Each level's sum of squares, at constants that make the product of those sums small.

        A product of constants has a saddle at zero and a basin for each choice of signs. So steps
        are damped, and the starts double with each constant.
        """
        trials = _trials(count, self._bounds)
        tried = (misses(trials) ** 2).sum(axis=2)
        affordable = max(1, _MOST_NUMBERS // (self._error.size * (count + 1)))
        starts = np.argsort(_loss(tried, _GOOD_ENOUGH), kind="stable")
        starts = starts[: min(2 ** (count + 1), affordable)]
        points, squares = trials[starts], tried[starts]
        damping, active = np.full(len(starts), _FIRST_DAMPING), np.arange(len(starts))
        for _ in range(_ROUNDS if count else 0):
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
    draws = np.random.RandomState(0).uniform(-1, 1, (_TRIALS if count else 1, count))
    return np.asarray(np.sign(draws) * _SMALLEST * 10 ** (_DECADES * np.abs(draws))).clip(*bounds)


def _damped_steps(misses: Misses, points: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Where one Levenberg-Marquardt step on the logarithm of the loss takes each point."""
    starts, count = points.shape
    nudges = _NUDGE * (np.abs(points) + _SMALLEST)
    stencil = points[:, None] + np.eye(count + 1, count, -1) * nudges[:, None]
    left = misses(stencil.reshape(-1, count)).reshape(starts, count + 1, len(LEVELS), -1)
    sizes = np.sqrt((left[:, :1] ** 2).sum(axis=3, keepdims=True) + _GOOD_ENOUGH**2)
    left = (left / sizes).reshape(starts, count + 1, -1)
    slopes = (left[:, 1:] - left[:, :1]) / nudges[:, :, None]
    normal = slopes @ slopes.swapaxes(1, 2)
    diagonal = np.eye(count) * (normal + _LEAST_DAMPING)
    normal += np.maximum(damping, _LEAST_DAMPING)[:, None, None] * diagonal
    return np.asarray(points - np.linalg.solve(normal, slopes @ left[:, 0, :, None])[..., 0])


def _loss(squares: np.ndarray, floor: float) -> np.ndarray:
    return np.asarray((squares + floor**2).prod(axis=1))
