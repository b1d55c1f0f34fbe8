"""Constants with which one form takes the steps of another rule, found without scoring."""

import itertools
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, fold, symbol, walk
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.stepper import iterates
from stepsmith._problems.study import Study
from stepsmith._settings.metrics import L2

_RUNS, _STEPS, _COORDINATES = 3, 20, 48
_GUESSES, _FITS = 100, 4
_WORST_MISS = 1e3


def on_a_sample(body: Expr) -> Function:
    """The step, where each coordinate stands for `weight` of them in `dot` and `norm`."""
    weight = symbol("weight")
    factors = {"dot": weight, "norm": call("sqrt", weight)}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return call(node.op, *args) * factors.get(node.op, ONE) if args else node

    return Function(fold([body], visit))


@lru_cache(maxsize=16)
def _recorded(study: Study, target: str, signals: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The operands and the step at some points of the target's runs, a row for each."""
    settings, rule, runs = study.settings, Rule.of(study, target), study.runs()
    width = min(_COORDINATES, max(run.start.size for run in runs))
    first = 1 + (rule.needs_first_step() and settings.steps > 1)
    rows = []
    for run in runs[:: -(-len(runs) // _RUNS)]:
        kept = np.linspace(0, run.start.size - 1, width).round().astype(int)
        path = iterates(Testbed.of(study), rule, run.instance, run.start, signals)
        points = []
        for x, at in itertools.islice(path, settings.steps + 1):
            values = {"x": x, **at}
            points.append(
                {n: v[kept] if v.size > 1 else v.repeat(width) for n, v in values.items()}
            )
            if L2.at(at) <= settings.tolerance:
                break  # later steps are rounding noise
        for k in range(first, len(points), len(points) // _STEPS + 1):
            before, now, after = points[max(k - 2, 0)], points[k - 1], points[k]
            changes = {f"d{name}": now[name] - before[name] for name in ("x", "g")}
            scalars = {"k": np.full(1, float(k)), "weight": np.full(1, run.start.size / width)}
            rows.append(now | changes | scalars | {"step": after["x"] - now["x"]})
    inputs = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    if rows and all(node.op != "average" for node in walk([rule.body])):
        # From the same sample as the imitator's, so that a form which contains it fits exactly.
        steps = on_a_sample(rule.body)(inputs, width)[0]
        inputs["step"] = np.where(np.isfinite(steps), steps, inputs["step"])
    return inputs


class Imitation:
    """How far the steps of `rule` are from those of `target`, a feasible rule with numbers.

    Use it with NumPy's floating-point warnings off, and only if it `is_possible`.
    """

    def __init__(self, study: Study, rule: Rule, target: str) -> None:
        self._rule, self._bounds = rule, study.settings.bounds.constants
        self._numbers = [n.value for n in walk([Rule.of(study, target).expr]) if n.op == NUMBER]
        self._inputs = _recorded(study, target, Testbed.of(study).signals(rule.operands))
        self.is_possible = bool(self._inputs)  # not if the runs end before their second step
        self._steps = self._inputs.get("step", np.zeros((1, 1)))
        self._program = on_a_sample(rule.body)
        sizes = np.sqrt((self._steps**2).sum(axis=1, keepdims=True) * len(self._steps))
        self._weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)

    def misses(self, constants: np.ndarray) -> np.ndarray:
        """Their norm is the error of a step, relative to its length."""
        inputs = self._inputs | dict(zip(self._rule.constants, constants, strict=True))
        misses = (self._program(inputs, self._steps.shape[1])[0] - self._steps) * self._weights
        # The first step is often undefined. Padding leaves no fewer equations than unknowns.
        misses[np.isnan(misses)] = 0.1 / np.sqrt(misses.size)
        return np.append(misses.clip(-_WORST_MISS, _WORST_MISS), np.zeros(len(constants)))

    def closest(self) -> np.ndarray:
        """A few sets of constants that imitate well."""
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
        """Columns are moves of the constants that each change the step by about its own length."""
        nudges, here = 1e-6 * (np.abs(constants) + 1e-3), self.misses(constants)
        slopes = (
            np.array([self.misses(constants + row) - here for row in np.diag(nudges)]).T / nudges
        )
        # A constant that hardly matters here still moves by no more than a few times its size.
        limits = np.diag(0.1 / (np.abs(constants) + 1))
        _, sizes, directions = np.linalg.svd(np.vstack([slopes, limits]), full_matrices=False)
        return directions.T / sizes
