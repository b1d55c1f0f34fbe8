"""The iterates of a first-order method, as combinations of the start and the gradients.

A vector is held as its coordinates in a basis of unknown vectors: first x0 - x*, then each gradient
that the method sees, and under constraints each subgradient of the part h that is not smooth. The
function is scaled so that L = 1.

The gradient at the solution x* is taken to be 0, and so is the subgradient. That loses nothing.
Adding a linear function to f and taking it from h changes no iterate, because `dg` is a difference,
and the proximal map has the step's own length.
"""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, substitute
from stepsmith._goals.rule.algorithm.lowering import LENGTH, MOVED, STEP, Iteration

_ARITHMETIC: Mapping[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "max": np.maximum,
    "min": np.minimum,
}


class NoPathError(ArithmeticError):
    """The iterates are no fixed combination of the basis, so there is no bound."""


class Samples(NamedTuple):
    """Points of one function, with its gradients or subgradients there, as rows of coordinates.

    The first row is the solution, and the last is the method's result.
    """

    points: np.ndarray
    gradients: np.ndarray


class Path(NamedTuple):
    """Where a method samples the smooth part f, and under constraints the other part h."""

    smooth: Samples
    nonsmooth: Samples | None


class _Basis:
    """The unit vectors for a method that sees `gradients` gradients and `subgradients` others."""

    def __init__(self, gradients: int, subgradients: int, is_exact: bool) -> None:
        units = np.eye(1 + gradients + subgradients)
        if is_exact:
            units = as_fractions(units)
        self.start = units[0]
        self.gradients, self.subgradients = units[1 : 1 + gradients], units[1 + gradients :]

    def path(self, points: list[np.ndarray], proximal_points: list[np.ndarray]) -> Path:
        """Return the path on which f is sampled at `points`, and h at `proximal_points`."""

        def samples(rows: list[np.ndarray], slopes: np.ndarray) -> Samples:
            zero = self.start * 0
            stacked = np.stack(np.broadcast_arrays(zero, *rows), axis=-2)
            return Samples(stacked, np.vstack([zero, slopes]))

        nonsmooth = samples(proximal_points, self.subgradients) if len(self.subgradients) else None
        return Path(samples(points, self.gradients), nonsmooth)


def as_fractions(values: np.ndarray) -> np.ndarray:
    """Return an array of doubles as one of exactly the same rational numbers."""
    return np.array([Fraction(value) for value in values.flat], dtype=object).reshape(values.shape)


def _value(expr: Expr, names: Mapping[str, Any], number: Callable[[float], Any]) -> Any:
    """Return the value of a linear rule's expression. `number` gives the type of the arithmetic."""

    def of(node: Expr) -> Any:
        if node.op == NUMBER:
            return number(node.value)
        if node.op == SYMBOL:
            return names[node.name]
        first = of(node.args[0])
        if node.op == "finite_or":  # a linear step is finite, or else a division has raised
            return first
        if node.op == "pick":
            return of(node.args[int(first)])
        if node.op in ("**", "whole_power"):
            return first ** int(of(node.args[1]))
        if node.op not in _ARITHMETIC:
            raise NoPathError(f"the iteration is not linear, because of `{node.op}`")
        return _ARITHMETIC[node.op](first, *map(of, node.args[1:]))

    return of(expr)


def _needed(iteration: Iteration, begins: bool, wanted: tuple[str, ...]) -> dict[str, Expr]:
    """Return one step's `wanted` values and its linear memory, in terms of the values before it."""
    known: dict[str, Expr] = {}
    for each in iteration.begin + iteration.step if begins else iteration.step:
        (known[each.target.name],) = substitute([each.value], known)
    # Only the fallback for an undefined step reads `first_scale`, and `_value` never takes that.
    names = [name for name in (*iteration.memory, *wanted) if name != "first_scale"]
    return {name: known[name] for name in names if name in known}


def rule_path(
    iteration: Iteration, steps: int, smoothness: float, constants: np.ndarray | None = None
) -> Path:
    """Return the path of a linear rule's iteration, on functions whose L is `smoothness`.

    Without `constants` the rule has numbers for them, and the path is in exact fractions. With them
    it is in doubles, and its points have a first axis for the rows of `constants`.
    """
    if iteration.period:
        raise NoPathError("its values by step run out, and the damping after that is not linear")
    is_exact = constants is None
    number: Callable[[float], Any] = Fraction if is_exact else np.float64
    basis = _Basis(steps + 1, steps if iteration.constraints else 0, is_exact)
    names: dict[str, Any] = {}
    if constants is not None:
        names = dict(zip(iteration.constants, constants.T[:, :, None], strict=True))
    wanted = (LENGTH, MOVED) if iteration.constraints else (STEP,)
    first, later = (_needed(iteration, begins, wanted) for begins in (True, False))
    points = [basis.start if constants is None else np.tile(basis.start, (len(constants), 1))]
    for taken in range(steps):
        names |= {"x": points[-1], "g": basis.gradients[taken] * number(smoothness)}
        values = later if taken else first
        names |= {name: _value(value, names, number) for name, value in values.items()}
        if not iteration.constraints:
            points.append(points[-1] + names[STEP])
            continue
        if not np.all(names[LENGTH] > 0):
            raise NoPathError(f"step {taken + 1} has no length, so it ignores the gradient")
        # The proximal point is `moved`, less the length times a subgradient of h at that point.
        shift = basis.subgradients[taken] * number(smoothness)
        points.append(names[MOVED] - shift * names[LENGTH])
    return basis.path(points, points[1:])


def accelerated_momenta(steps: int, ratio: float) -> list[float]:
    """Return the momentum after each step of Nesterov's method, where mu/L is `ratio`.

    For mu = 0 they are (t_k - 1)/t_(k+1), with t_1 = 1 and t_(k+1) = (1 + sqrt(1 + 4 t_k^2))/2.
    """
    if ratio > 0:
        return [(1 - math.sqrt(ratio)) / (1 + math.sqrt(ratio))] * steps
    momenta, t = [], 1.0
    for _ in range(steps):
        t, last = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        momenta.append((last - 1) / t)
    return momenta


def accelerated_path(steps: int, ratio: float, is_constrained: bool) -> Path:
    """Return the exact path of Nesterov's method, which under constraints is FISTA.

    That is x_k = prox(y_k - g(y_k)/L), and y_(k+1) = x_k + momentum*(x_k - x_(k-1)). See Nesterov
    (1983), and Beck and Teboulle (2009).
    """
    basis = _Basis(steps + 1, steps if is_constrained else 0, is_exact=True)
    xs, ys = [basis.start], [basis.start]
    for taken, momentum in enumerate(accelerated_momenta(steps, ratio)):
        x = ys[-1] - basis.gradients[taken]
        xs.append(x - basis.subgradients[taken] if is_constrained else x)
        ys.append(xs[-1] + (xs[-1] - xs[-2]) * Fraction(momentum))
    return basis.path([*ys[:-1], xs[-1]], xs[1:])
