"""Plain NumPy simulation: the definition of a score, and the check on every solver's answer."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stepsmith._algorithm.lowering import STEP, lower
from stepsmith._algorithm.rules import SIGNALS, Rule
from stepsmith._expressions.evaluation import Function
from stepsmith._problems.family import Run
from stepsmith._problems.instances import Instance, Signals
from stepsmith._settings.schema import Settings


class Stepper:
    """A rule with its constants and its memory. Calling it gives the next step.

    At the first step dx and dg are 0. Where a rule that uses them is then undefined, it takes a
    short gradient step instead; later, where it is undefined and already solved, it stays.
    """

    def __init__(self, rule: Rule, constants: Sequence[float], settings: Settings) -> None:
        self._rule = rule
        self._constants = dict(zip(rule.constants, map(np.float64, constants), strict=True))
        self._program = program = lower(rule, settings.tolerance, settings.first_step)
        self._lines = [(name, Function([value])) for name, value in program.begin + program.step]
        self.reset()

    def reset(self) -> None:
        """Forget the history, to begin another run."""
        self._taken = 0
        self._names: dict[str, Any] = {**self._constants, **self._program.memory}

    def step(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        self._names |= {"x": x, **signals}
        skipped = 0 if self._program.begins_pass(self._taken) else len(self._program.begin)
        for name, function in self._lines[skipped:]:
            (self._names[name],) = function(self._names, x.size)
        self._taken += 1
        return self._names[STEP]

    def __call__(self, x: Any, g: Any, **others: Any) -> np.ndarray:
        """For users' metrics: `rule(x, g)`, and `f`, `h`, `df` or `d2f` if the rule uses them."""
        inner = self._rule.task.inner_names
        given = {inner.get(name, name): value for name, value in {**others, "g": g}.items()}
        for name in self._rule.operands.intersection(SIGNALS).difference(given):
            shown = {b: a for a, b in inner.items()}.get(name, name)
            raise TypeError(f"this rule needs the keyword argument {shown}")
        signals = {name: np.array(value, dtype=float).ravel() for name, value in given.items()}
        point = np.array(x, dtype=float)
        with np.errstate(all="ignore"):
            return (self.step(point.ravel(), signals) + np.zeros(point.size)).reshape(point.shape)


def needed_signals(rule: Rule, settings: Settings) -> tuple[str, ...]:
    wanted = {"g", *rule.operands, *(["f"] if settings.measure == "objective" else [])}
    return tuple(name for name in SIGNALS if name in wanted)


def iterates(
    stepper: Stepper,
    instance: Instance,
    start: np.ndarray,
    names: tuple[str, ...],
    bounds: tuple[float, float],
) -> Iterator[tuple[np.ndarray, Signals]]:
    """The start and each later point with its signals, until one leaves the bounds."""
    stepper.reset()
    x = start
    while x.min() >= bounds[0] and x.max() <= bounds[1]:
        signals = instance.signals(x, names)
        yield x, signals
        x = x + stepper.step(x, signals)


def field_norm(g: np.ndarray, norm: str) -> float:
    if norm == "l1":
        return float(np.abs(g).sum())
    return float(np.abs(g).max()) if norm == "max" else math.sqrt((g * g).sum())


def progress(signals: Signals, settings: Settings) -> float:
    """The metric at one point; for metrics of a whole run, the L2 norm."""
    return (
        float(signals["f"][0])
        if settings.measure == "objective"
        else field_norm(signals["g"], settings.measure)
    )


def steps_charged(norm: float, settings: Settings) -> float:
    """For a run that missed the tolerance: all its steps, one more, and one a decade left."""
    return (
        settings.steps + 1 + math.log10(norm / settings.tolerance)
        if math.isfinite(norm)
        else math.inf
    )


def run_value(stepper: Stepper, run: Run, names: tuple[str, ...], settings: Settings) -> float:
    """The metric of one run; infinite if it leaves the bounds or is not finite."""
    counts_steps = settings.measure in ("steps_to_tolerance", "wall_time")
    began = time.perf_counter()
    value = math.inf
    for k, (_, signals) in enumerate(
        iterates(stepper, run.instance, run.start, names, settings.bounds.x)
    ):
        if counts_steps and field_norm(signals["g"], "l2") <= settings.tolerance:
            value = k
            break
        if k == settings.steps:
            value = progress(signals, settings)
            value = steps_charged(value, settings) if counts_steps else value
            break
    if settings.measure == "wall_time":
        value = (time.perf_counter() - began) * max(1.0, value / settings.steps)
    return value if math.isfinite(value) else math.inf


def aggregate(values: np.ndarray, settings: Settings) -> np.ndarray:
    """Combine the runs along the last axis."""
    if settings.aggregate == "geometric_mean":
        # Without a floor, one exact hit would make the whole score 0.
        return np.exp(np.log(np.maximum(values, settings.tolerance)).mean(axis=-1))
    return values.max(axis=-1) if settings.aggregate == "max" else values.mean(axis=-1)
