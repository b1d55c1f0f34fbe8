"""A rule's score, and its gradient by the constants, from one sweep backwards through the runs.

This is reverse-mode differentiation (Griewank and Walther, 2008). The *adjoint* of a value is the
derivative of the score by it. The forward sweep keeps every value of every step, and the backward
sweep hands each adjoint on to the values that its own was computed from.

The gradient g depends on x through the Hessian H, so x gains the adjoint H times that of g. That
product is a finite difference of gradients, and costs one more call of the problem. The dependence
of the Hessian's diagonal `h` on x is left out, which is exact for a quadratic.

A *testbed* is the runs on which a rule is scored, with the settings of the score.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import SYMBOL, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.rule.algorithm.lowering import STEP
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.batches import Batch, batches_of
from stepsmith._goals.rule.tuning.backends.numpy.stepper import step_function
from stepsmith._problems.instances import Signals
from stepsmith._settings.metrics import Aggregate, function_of

_DIFFERENCE_WIDTH = 1e-7  # of the size of x; it balances truncation against rounding


@cache
def _partials(op: str) -> Function:
    """Return the function that gives an operator's partial derivatives, at arguments 0, 1, ..."""
    row = OPERATORS[op]
    assert row.partials is not None
    return Function(row.partials(*(symbol(str(place)) for place in range(row.arity))))


def _shares(op: str, args: list[Any], value: Any, adjoint: Any) -> Mapping[int, Any]:
    """Return what an operation adds to the adjoints of its arguments, by their places."""
    match op:
        case "+":
            return {0: adjoint, 1: adjoint}
        case "-":
            return {0: adjoint, 1: -adjoint}
        case "*" | "dot":
            return {0: adjoint * args[1], 1: adjoint * args[0]}
        case "max" | "min":
            first = adjoint * (value == args[0])
            return {0: first, 1: adjoint - first}
        case "norm":
            return {0: args[0] * np.where(value > 0, adjoint / value, 0.0)}
        case "total":
            return {0: adjoint}
        case "peak":
            is_peak = args[0] == value
            return {0: adjoint * is_peak / is_peak.sum(axis=-1, keepdims=True)}
        case "pick":
            return {int(args[0]): adjoint}
        case "whole_power":
            return {0: adjoint * args[1] * args[0] ** (args[1] - 1)}
        case "finite_or":
            is_finite = np.isfinite(args[0])
            if is_finite.all():
                return {0: adjoint}
            return {0: np.where(is_finite, adjoint, 0.0), 1: np.where(is_finite, 0.0, adjoint)}
        case "choose":
            is_above = args[0] > args[1]
            return {2: np.where(is_above, adjoint, 0.0), 3: np.where(is_above, 0.0, adjoint)}
        case "zero_within":
            return {}
    partials = _partials(op)({str(place): arg for place, arg in enumerate(args)})
    return {place: adjoint * partial for place, partial in enumerate(partials)}


def _summed_to(share: Any, shape: tuple[int, ...]) -> Any:
    """Return a share of an adjoint, summed over the axes that broadcasting added to `shape`."""
    if np.shape(share) == shape:
        return share
    if not shape:
        return np.sum(share)
    share = np.broadcast_to(share, np.broadcast_shapes(np.shape(share), shape))
    if share.ndim > len(shape):
        share = share.sum(axis=0)
    spread = tuple(axis for axis, length in enumerate(shape) if length != share.shape[axis])
    return share.sum(axis=spread, keepdims=True)


class _Tape(NamedTuple):
    """One call of a `Function`, with the value of each of its operations."""

    function: Function
    values: list[Any]
    width: int

    @classmethod
    def record(cls, function: Function, inputs: Mapping[str, Any], width: int) -> "_Tape":
        """Call the function on vectors of this width, and keep all its values."""
        return cls(function, function.slots(inputs, (), width), width)

    @property
    def results(self) -> list[Any]:
        """The function's results."""
        return [self.values[slot] for slot in self.function.outputs]

    def pulled_back(self, of_results: Sequence[Any]) -> dict[str, Any]:
        """Return the adjoints of the inputs, by name, from those of the results; None means 0."""
        values, nodes = self.values, self.function.nodes
        adjoints: dict[int, Any] = {}

        def add(slot: int, share: Any) -> None:
            if nodes[slot].args or nodes[slot].op == SYMBOL:
                share = _summed_to(share, np.shape(values[slot]))
                adjoints[slot] = adjoints[slot] + share if slot in adjoints else share

        for slot, adjoint in zip(self.function.outputs, of_results, strict=True):
            if adjoint is not None:
                add(slot, adjoint)
        is_undefined = False  # whether `finite_or` has set a value aside, whose slopes are NaN too
        for slot, op, args in reversed(self.function.steps):
            if slot not in adjoints:
                continue
            adjoint = adjoints[slot]
            if OPERATORS[op].reduces:  # one number may stand for a whole vector
                adjoint = adjoint * np.ones(self.width)
            shares = _shares(op, [values[arg] for arg in args], values[slot], adjoint)
            is_undefined |= op == "finite_or" and len(shares) == 2
            for place, share in shares.items():
                add(
                    args[place], np.where(np.isfinite(share), share, 0.0) if is_undefined else share
                )
        return {nodes[slot].name: each for slot, each in adjoints.items() if not nodes[slot].args}


class _Point(NamedTuple):
    """An iterate of a batch, with its signals and the tape of what was computed from them."""

    x: np.ndarray
    signals: Signals
    tape: _Tape
    names: list[str]  # of the tape's results


class Runs:
    """A rule's runs on a testbed, as a function of its constants.

    The task must be `minimize`, and the metric must have a closed form. This may call users' code,
    so use it inside the sandbox. `still_alive` tells the sandbox that their code has not hung.
    `aggregate` takes the place of the testbed's own.
    """

    def __init__(
        self,
        testbed: Testbed,
        rule: Rule,
        still_alive: Callable[[], None],
        aggregate: Aggregate | None = None,
    ) -> None:
        self._aggregate = aggregate or testbed.aggregate
        self._testbed, self._still_alive = testbed, still_alive
        self._iteration = testbed.iteration(rule)
        self._last_signals = testbed.signals(())
        self._batches = batches_of(testbed)

    def _forward(self, batch: Batch, constants: np.ndarray, steps: int) -> list[_Point] | None:
        """Return the iterates of a batch, or None if one leaves the bounds.

        The tape of each is that of its step, and the last one's is that of the metric.
        """
        testbed, iteration = self._testbed, self._iteration
        known: dict[str, Any] = dict(zip(iteration.constants, constants, strict=True))
        known |= {name: np.float64(value) for name, value in iteration.memory.items()}
        known |= iteration.given
        x, width, points = batch.starts, batch.starts.shape[1], []
        for taken in range(steps):
            signals = batch.signals(x, iteration.signals, self._still_alive)
            names, function = step_function(iteration, iteration.begins_pass(taken))
            tape = _Tape.record(function, {**known, "x": x, **signals}, width)
            points.append(_Point(x, signals, tape, names))
            known.update(zip(names, tape.results, strict=True))
            x = x + known.pop(STEP)
            if not (x.min() >= testbed.bounds[0] and x.max() <= testbed.bounds[1]):
                return None
            if testbed.constraints:
                x = testbed.constraints.projected(x)
        signals = batch.signals(x, self._last_signals, self._still_alive)
        measured = testbed.measured(x, signals, batch.runs)
        tape = _Tape.record(function_of(testbed.progress()), measured, width)
        return [*points, _Point(x, signals, tape, [])]

    def last_points(self, constants: np.ndarray, steps: int) -> np.ndarray | None:
        """Return the first batch's iterates after so many steps, or None if they diverge."""
        points = self._forward(self._batches[0], constants, steps)
        return points[-1].x if points else None

    def score(self, constants: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        """Return the score, and a function that gives its gradient if the score is finite."""
        testbed, paths = self._testbed, []
        for batch in self._batches:
            points = self._forward(batch, constants, testbed.steps)
            if points is None:
                return math.inf, lambda: np.zeros(len(constants))
            paths.append(points)
        values = np.concatenate([points[-1].tape.results[0][:, 0] for points in paths])
        inputs = {"values": values, "tolerance": testbed.tolerance, "runs": len(values)}
        tape = _Tape.record(self._aggregate.function, inputs, len(values))

        def gradient() -> np.ndarray:
            weights = tape.pulled_back([np.ones(1)])["values"][:, None]
            pairs = zip(self._batches, paths, strict=True)
            return np.sum([self._backward(b, path, weights[b.runs]) for b, path in pairs], axis=0)

        score = float(tape.results[0][0])
        return score if math.isfinite(score) else math.inf, gradient

    def _backward(self, batch: Batch, points: list[_Point], weights: np.ndarray) -> np.ndarray:
        """Return one batch's part of the gradient, given the adjoints of its runs' values."""
        constants = self._iteration.constants
        gradient = np.zeros(len(constants))
        of_x = np.zeros_like(batch.starts)
        of_memory: dict[str, Any] = {}
        for point in reversed(points):
            if point.names:
                of_results = [
                    of_x if name == STEP else of_memory.pop(name, None) for name in point.names
                ]
            else:
                of_results = [weights]
            adjoints = point.tape.pulled_back(of_results)
            gradient += [adjoints.get(name, 0.0) for name in constants]
            for name in self._iteration.memory.keys() & adjoints:
                of_memory[name] = of_memory.get(name, 0.0) + adjoints[name]
            if point is not points[0]:  # the start does not depend on the constants
                of_x = of_x + adjoints.get("x", 0.0) + adjoints.get("f", 0.0) * point.signals["g"]
                if "g" in adjoints:
                    of_x = of_x + self._hessian_times(batch, point, adjoints["g"])
        return gradient

    def _hessian_times(self, batch: Batch, point: _Point, vectors: np.ndarray) -> np.ndarray:
        """Return each run's Hessian at a point, times its row of `vectors`."""
        x_sizes, sizes = (np.abs(rows).max(axis=1, keepdims=True) for rows in (point.x, vectors))
        widths = (
            _DIFFERENCE_WIDTH
            * np.where(x_sizes > 0, x_sizes, 1.0)
            / np.where(sizes > 0, sizes, 1.0)
        )
        beside = batch.signals(point.x + widths * vectors, ("g",), self._still_alive)["g"]
        # Just outside its limits a function may be undefined. Such a run then steers nothing.
        return np.nan_to_num((beside - point.signals["g"]) / widths, posinf=0.0, neginf=0.0)
