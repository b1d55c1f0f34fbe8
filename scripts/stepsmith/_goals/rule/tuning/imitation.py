"""The constants with which one form takes nearly the steps of another rule, the *target*.

The target's runs are recorded once. The form's constants are then fitted by least squares, so that
its steps at the recorded iterates match the target's. That calls no problem, so it is far cheaper
than scoring.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, fold, symbol, walk
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.stepper import iterates
from stepsmith._problems.family import Run
from stepsmith._problems.study import Study
from stepsmith._settings.metrics import L2

# About how much of the target's runs is recorded. More imitates better, and fits more slowly.
_RUNS = 3
_STEPS = 20
_COORDINATES = 48
_GUESSES = 100  # random sets of constants
_FITS = 4  # the best of those, which least squares refines
_WORST_MISS = 1e3  # residuals are clipped to this, so that a pole does not swamp the fit


def on_a_sample(body: Expr) -> Function:
    """Return a rule's step as a function that can be evaluated on a sample of the coordinates.

    It takes one more input, `weight`: how many coordinates each one stands for in `dot` and `norm`.
    """
    weight = symbol("weight")
    factors = {"dot": weight, "norm": call("sqrt", weight)}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return call(node.op, *args) * factors.get(node.op, ONE) if args else node

    return Function(fold([body], visit))


@lru_cache(maxsize=16)
def _recorded(study: Study, target: str, signals: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return the operands and the `step` at some iterates of the rule `target`, by name.

    Each array has a row for each iterate, and a column for each sampled coordinate. The result is
    empty if the runs have no step to imitate.
    """
    rule = Rule.of(study, target)
    runs = study.runs()
    width = min(_COORDINATES, max(run.start.size for run in runs))
    # A first step that the rule leaves undefined is not the rule's own, so it is not imitated.
    first = 2 if rule.needs_first_step() and study.settings.steps > 1 else 1
    rows = []
    for run in runs[:: math.ceil(len(runs) / _RUNS)]:
        points = _sampled_iterates(study, rule, run, signals, width)
        for k in range(first, len(points), len(points) // _STEPS + 1):
            before, now, after = points[max(k - 2, 0)], points[k - 1], points[k]
            changes = {f"d{name}": now[name] - before[name] for name in ("x", "g")}
            scalars = {"k": np.full(1, float(k)), "weight": np.full(1, run.start.size / width)}
            rows.append(now | changes | scalars | {"step": after["x"] - now["x"]})
    if not rows:
        return {}
    inputs = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    if all(node.op != "average" for node in walk([rule.body])):
        # From the same sample as the imitator's, so that a form which contains it fits exactly.
        steps = on_a_sample(rule.body)(inputs, width)[0]
        inputs["step"] = np.where(np.isfinite(steps), steps, inputs["step"])
    return inputs


def _sampled_iterates(
    study: Study, rule: Rule, run: Run, signals: tuple[str, ...], width: int
) -> list[dict[str, np.ndarray]]:
    """Return x and the `signals` at each iterate of one run, on `width` of its coordinates."""
    kept = np.linspace(0, run.start.size - 1, width).round().astype(int)
    path = iterates(Testbed.of(study), rule, run.instance, run.start, signals)
    points = []
    for x, at_x in itertools.islice(path, study.settings.steps + 1):
        point = {}
        for name, value in {"x": x, **at_x}.items():
            point[name] = value[kept] if value.size > 1 else value.repeat(width)
        points.append(point)
        if Testbed.of(study).norm_at(L2, x, at_x) <= study.settings.tolerance:
            break  # later steps are rounding noise
    return points


class Imitation:
    """The problem of matching the steps of `rule` to those of `target`, a rule with numbers.

    Use it with NumPy's floating-point warnings off, and only if it `is_possible`.
    """

    def __init__(self, study: Study, rule: Rule, target: str) -> None:
        self._rule = rule
        self._bounds = study.settings.bounds.constants
        self._numbers = [n.value for n in walk([Rule.of(study, target).expr]) if n.op == NUMBER]
        self._inputs = _recorded(study, target, Testbed.of(study).signals(rule.operands))
        self.is_possible = bool(self._inputs)  # not if the runs end before their second step
        self._steps = self._inputs.get("step", np.zeros((1, 1)))
        self._program = on_a_sample(rule.body)
        sizes = np.sqrt((self._steps**2).sum(axis=1, keepdims=True) * len(self._steps))
        self._weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)

    def misses(self, constants: np.ndarray) -> np.ndarray:
        """Return the residuals. Their norm is a step's typical error, relative to its length."""
        inputs = self._inputs | dict(zip(self._rule.constants, constants, strict=True))
        misses = (self._program(inputs, self._steps.shape[1])[0] - self._steps) * self._weights
        # The first step is often undefined. Padding leaves no fewer equations than unknowns.
        misses[np.isnan(misses)] = 0.1 / np.sqrt(misses.size)
        return np.append(misses.clip(-_WORST_MISS, _WORST_MISS), np.zeros(len(constants)))

    def closest(self) -> np.ndarray:
        """Return a few sets of constants that imitate well, as rows.

        The fits start from random choices among the target's own numbers, 1, -1 and nearly 0.
        """
        pool = [*self._numbers, *self._numbers, *np.negative(self._numbers), 1, -1, 1e-3, 1e-3]
        guesses = np.random.RandomState(0).choice(pool, (_GUESSES, len(self._rule.constants)))
        guesses = np.unique(guesses, axis=0)
        errors = [(self.misses(guess) ** 2).sum() for guess in guesses]
        fits = [
            leastsq(self.misses, guess, full_output=True, ftol=1e-3, xtol=1e-5, maxfev=80)[0]
            for guess in guesses[np.argsort(errors, kind="stable")[:_FITS]]
        ]
        return np.clip(np.nan_to_num(fits), *self._bounds)

    def axes(self, constants: np.ndarray) -> np.ndarray:
        """Return as columns moves of the constants that change the step by about its length."""
        nudges = 1e-6 * (np.abs(constants) + 1e-3)
        here = self.misses(constants)
        differences = np.array([self.misses(constants + row) - here for row in np.diag(nudges)])
        jacobian = differences.T / nudges
        # A constant that hardly matters here still moves by no more than a few times its size.
        limits = np.diag(0.1 / (np.abs(constants) + 1))
        _, sizes, directions = np.linalg.svd(np.vstack([jacobian, limits]), full_matrices=False)
        return directions.T / sizes
