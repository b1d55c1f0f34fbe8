"""A lowered rule taken one step at a time, with NumPy.

A *signal* is what a rule reads of the problem: the gradient, the objective or a curvature.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._goals.rule.algorithm.lowering import STEP, Iteration
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._problems.instances import Instance, Signals


@lru_cache(maxsize=64)
def step_function(iteration: Iteration, begins: bool) -> tuple[list[str], Function]:
    """Return the names that one step sets, and the function that gives their new values.

    `begins` says that the step is the first of a pass, so that `begin` is done before it.
    """
    results = iteration.results(iteration.begin + iteration.step if begins else iteration.step)
    return list(results), Function(results.values())


class Stepper:
    """An iteration with values for its constants, and with its memory.

    x is one point, or has a point in each row. A constant is a number, or a column with a number
    for each row.
    """

    def __init__(self, iteration: Iteration, constants: Iterable[Any] = ()) -> None:
        self.iteration = iteration
        self._constants = dict(zip(iteration.constants, map(np.float64, constants), strict=True))
        self.reset()

    def reset(self) -> None:
        """Forget the history, to begin another run."""
        self._taken = 0
        memory = {name: np.float64(value) for name, value in self.iteration.memory.items()}
        self._names: dict[str, Any] = {**self._constants, **self.iteration.given, **memory}

    def step(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """Return the step from x, given the problem's signals there, and update the memory."""
        names, function = step_function(self.iteration, self.iteration.begins_pass(self._taken))
        values = function({**self._names, "x": x, **signals}, x.shape[-1])
        self._names.update(zip(names, values, strict=True))
        self._taken += 1
        return self._names.pop(STEP)

    def moved(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """Return the point that follows x, and update the memory."""
        x = x + self.step(x, signals)
        constraints = self.iteration.constraints
        return constraints.projected(x) if constraints else x

    def keep(self, rows: np.ndarray) -> None:
        """Drop the memory and the constants of all rows but those where `rows` is true."""
        self._names = {
            name: value[rows] if value.ndim == 2 else value for name, value in self._names.items()
        }


class UsersRule:
    """The rule as a user's metric gets it.

    `rule(x, g)` returns the step, and takes `f`, `h`, `df` or `d2f` as keywords if it uses them.
    `rule.reset()` begins another run.
    """

    def __init__(self, rule: Rule, constants: Sequence[float], testbed: Testbed) -> None:
        self._inner_names = rule.task.inner_names
        self._stepper = Stepper(testbed.iteration(rule, runs_on=True), constants)
        self.reset = self._stepper.reset

    def __call__(self, x: Any, g: Any, **others: Any) -> np.ndarray:
        """Return the step from x, in the shape of x, and remember it for the next call."""
        # Users name the signals as their task does: `df` in a root problem is `h` inside.
        inner = self._inner_names
        given = {inner.get(name, name): value for name, value in {**others, "g": g}.items()}
        for name in self._stepper.iteration.signals:
            if name not in given:
                shown = {signal: operand for operand, signal in inner.items()}.get(name, name)
                raise TypeError(f"this rule needs the keyword argument {shown}")
        signals = {name: np.array(value, dtype=float).ravel() for name, value in given.items()}
        point = np.array(x, dtype=float)
        with np.errstate(all="ignore"):
            step = self._stepper.step(point.ravel(), signals)
        # A step that is one number is spread over all the variables.
        return (step + np.zeros(point.size)).reshape(point.shape)


def iterates(
    testbed: Testbed,
    rule: Rule,
    instance: Instance,
    start: np.ndarray,
    operands: Sequence[str] = (),
) -> Iterator[tuple[np.ndarray, Signals]]:
    """Yield the start and each later point with its signals, until one leaves the bounds.

    That may be never. `rule` has numbers for its constants. The signals are those that the rule and
    the metric need, and those among `operands`.
    """
    stepper = Stepper(testbed.iteration(rule, runs_on=True))
    names, (low, high) = testbed.signals({*rule.operands, *operands}), testbed.bounds
    x = start
    while x.min() >= low and x.max() <= high:
        signals = instance.signals(x, names)
        yield x, signals
        x = stepper.moved(x, signals)
