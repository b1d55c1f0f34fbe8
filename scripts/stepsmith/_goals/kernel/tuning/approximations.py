"""Short formulas in place of the library's functions.

Inside a kernel a function sees a short range of arguments, and often needs few digits. A short
polynomial or ratio then does its work with no call and no branch, so that a loop over many points
vectorises. The error allowed at each argument comes from the call's adjoint. Each function has a
few classical shapes, such as a*P(a**2) for an odd one, and the cheapest that fits is taken.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stepsmith._expressions.bits import LEAST_MANTISSA
from stepsmith._expressions.nodes import (
    NUMBER,
    ONE,
    ZERO,
    Expr,
    call,
    fold,
    number,
    substitute,
    symbol,
    walk,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.shapes import INCOMPLETE
from stepsmith._goals.kernel.algorithm.tape import Inputs, Tape, bundled, evaluate
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.tuning.noise import noise
from stepsmith._goals.kernel.tuning.regression import Band, regress
from stepsmith._program.costs import cost, cost_of, is_call
from stepsmith._program.precision import FLOAT64, Precision

_A = symbol("argument")  # in which all formulas here are written
_NEGLIGIBLE = 0.05  # of the cost that must stay: a cheaper call is not worth fitting
_GRID = 120  # about how many points a formula is fitted on
_PADDING = 0.01  # of the range: tuning moves the arguments a little
_OWN_ROUNDINGS = 4  # about what a formula loses itself, so no smaller error is asked of it
_MOST_TERMS = 24  # a longer formula would not beat the library's
_WIDEST_EXPONENTIAL = 2.0  # the range that one polynomial takes on; squaring covers the rest


@dataclass(frozen=True)
class Requirement:
    """Arguments that a function will see, and the error allowed at each."""

    arguments: np.ndarray
    allowed: np.ndarray
    precision: Precision

    def cost(self, formula: Expr) -> int:
        """Return a formula's cost in this precision."""
        return cost(formula, precision=self.precision)

    def on_grid(self) -> "Requirement":
        """Return the requirement on a small sorted grid, over a slightly wider range.

        The grid joins Chebyshev points with quantiles of the arguments. Each node allows the least
        error of the arguments on either side of it.
        """
        order = np.argsort(self.arguments, kind="stable")
        seen, allowed = self.arguments[order], self.allowed[order]
        low, high = seen[0], seen[-1]
        pad = _PADDING * (high - low)
        # The padding never reaches zero, where the function may be singular.
        low -= min(pad, 0.05 * low) if low > 0 else pad
        high += min(pad, -0.05 * high) if high < 0 else pad
        even = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, _GRID * 2 // 3))) / 2
        grid = np.union1d(even, seen[:: max(1, 3 * len(seen) // _GRID)])
        places = np.minimum(np.searchsorted(seen, grid), len(seen) - 1)
        after = np.minimum.reduceat(allowed, places)
        before = np.minimum(np.append(after[0], after[:-1]), allowed[np.maximum(places - 1, 0)])
        return replace(self, arguments=grid, allowed=np.minimum(before, after))


@dataclass(frozen=True)
class _Shape:
    """The formula (offset + factor*R(variable))**(2**squarings), in which R is to be fitted.

    `variable`, `factor` and `offset` are expressions in the argument. Only exp has squarings.
    """

    variable: Expr
    factor: Expr = ONE
    offset: Expr = ZERO
    squarings: int = 0


def _symmetric(variable: Expr, parity: int, value: float = 0.0) -> _Shape:
    """Return the shape of `value` plus an even (parity 1) or odd (-1) function of `variable`."""
    return _Shape(variable * variable, variable if parity < 0 else ONE, number(value))


def _shapes(op: str, low: float, high: float) -> Iterator[_Shape]:
    """Yield the shapes that suit a function on [low, high]. The last is a plain polynomial."""
    middle = (low + high) / 2
    if op in ("sin", "cos"):
        # Both are even or odd about each multiple of pi/2: try 0, and the one nearest the middle.
        for turn in dict.fromkeys((0, round(middle / (math.pi / 2)))):
            is_odd = turn % 2 == (0 if op == "sin" else 1)
            yield _symmetric(_A - turn * math.pi / 2, -1 if is_odd else 1)
    elif op == "erfc":
        yield _symmetric(_A, -1, 1.0)
    elif OPERATORS[op].parity:
        yield _symmetric(_A, OPERATORS[op].parity)
    if op == "log" and low > 0:  # log(a) = log(c) + 2*atanh((a - c)/(a + c))
        centre = math.sqrt(low * high)
        yield _symmetric((_A - centre) / (_A + centre), -1, math.log(centre))
    if op == "atan":  # atan(a) = atan(t) + atan((a - t)/(1 + a*t))
        angle = (math.atan(low) + math.atan(high)) / 2
        if abs(angle) > _PADDING:
            yield _symmetric((_A - math.tan(angle)) / (_A * math.tan(angle) + 1), -1, angle)
    if op == "exp" and high - low > _WIDEST_EXPONENTIAL / 2:  # exp(a) = exp(a/2)**2
        least = math.ceil(math.log2((high - low) / _WIDEST_EXPONENTIAL))
        yield from (_Shape(_A, squarings=count) for count in (least, least + 2) if count > 0)
    yield _Shape(_A)


def _fitted(
    function: Callable[[Any], Any],
    required: Requirement,
    shape: _Shape,
    rational: bool,
    budget: int,
) -> Expr | None:
    """Return a formula of this shape that meets the requirement, or None.

    It is a ratio if `rational`, and has only as many terms as a cost of about `budget` pays for.
    """
    inputs = {_A.name: required.arguments}
    target = function(required.arguments)
    rounding = required.precision.rounding
    # `width` is the error allowed in what is fitted, and `allowed` that in the whole formula.
    width = allowed = np.maximum(required.allowed, _OWN_ROUNDINGS * rounding * np.abs(target))
    if shape.squarings:
        # Fit exp(a/power) in place of exp(a). The squarings multiply its relative error by about
        # `power`. That is a first-order estimate, so at most 0.5 is allowed in the result.
        power = 2**shape.squarings
        width = np.minimum(width / target, 0.5) / power
        target = np.exp(required.arguments / power)
        width *= target
    variable, factor, offset = (
        evaluate(part, inputs) for part in (shape.variable, shape.factor, shape.offset)
    )
    # Solve target = offset + factor*R for R. Points where the factor is 0 say nothing of R.
    band = Band((target - offset) / factor, width / np.abs(factor))
    rows = np.flatnonzero(np.isfinite(band.target + band.width) & (band.width > 0))
    # What the shape costs around R. The rest of the budget pays for R's terms.
    overhead = required.cost(shape.offset + shape.factor * shape.variable) + shape.squarings
    if rational:
        # Beside its division, a ratio of n terms takes only 2*n - 3 operations.
        overhead += cost_of("/", required.precision) - 3
    most = min((budget - overhead + 1) // 2, _MOST_TERMS)  # a term costs a product and a sum
    fewest = 2 if rational else 1
    # Give up if the budget pays for too few terms, or too few points are left to fit them on.
    if most < fewest or len(rows) < _MOST_TERMS:
        return None
    formula = regress(
        [shape.variable],
        variable[None, rows],
        band.take(rows),
        rational=rational,
        rows=len(rows),
        most_terms=most,
        precision=required.precision,
    )
    if formula is None:
        return None
    formula = shape.offset + shape.factor * formula
    for _ in range(shape.squarings):
        formula = formula * formula
    # In float32, the formula's own rounding may exceed the error allowed.
    if required.precision != FLOAT64 and (noise(Tape(bundled([formula])), inputs) > allowed).any():
        return None
    return formula


def _by_shapes(op: str, function: Callable[[Any], Any], required: Requirement, best: Expr) -> Expr:
    """Return the cheapest formula for a function of any shape, or `best` if none is cheaper."""
    grid = required.on_grid()
    for shape in _shapes(op, grid.arguments[0], grid.arguments[-1]):
        for rational in (False, True):
            if formula := _fitted(function, grid, shape, rational, grid.cost(best)):
                best = min(best, tidied(formula), key=grid.cost)
    return best


def _logarithm(required: Requirement) -> Expr:
    """Return the cheapest formula for log.

    On a wide range that may be exponent*log(2) + log(mantissa), from the argument's bits.
    """
    best = call("log", _A)
    if required.arguments.min() > 0 and required.arguments.max() > 2 * required.arguments.min():
        mantissas = np.linspace(LEAST_MANTISSA, 2 * LEAST_MANTISSA, _GRID)
        strictest = np.full(_GRID, required.allowed.min())
        inner = _by_shapes(
            "log", np.log, Requirement(mantissas, strictest, required.precision), best
        )
        whole = call("exponent", _A) * math.log(2) + _applied(inner, call("mantissa", _A))
        best = min(best, tidied(whole), key=required.cost)
    return _by_shapes("log", np.log, required, best)


def _power(exponent: float, required: Requirement, best: Expr) -> Expr:
    """Return the cheapest formula for a**exponent, or `best` if none is cheaper.

    It is fitted directly, or as exp(exponent*log(a)) with half the error for each function.
    """
    if required.arguments.min() > 0:
        logarithms, half = np.log(required.arguments) * exponent, required.allowed / 2
        inner = _logarithm(replace(required, allowed=half / np.exp(logarithms) / abs(exponent)))
        outer = _by_shapes(
            "exp", np.exp, Requirement(logarithms, half, required.precision), call("exp", _A)
        )
        best = min(best, tidied(_applied(outer, inner * exponent)), key=required.cost)
    return _by_shapes("**", lambda a: a**exponent, required, best)


def _applied(formula: Expr, argument: Expr) -> Expr:
    """Return a formula with this expression as its argument."""
    return substitute([formula], {_A.name: argument})[0]


def _approximation(node: Expr, required: Requirement) -> Expr:
    """Return the cheapest formula for a call, which may be the call itself."""
    if node.op == "log":
        return _logarithm(required)
    if node.op == "**":
        return _power(node.args[1].value, required, call("**", _A, node.args[1]))
    if node.op == "cbrt" and required.arguments.min() > 0:
        return _power(1 / 3, required, call("cbrt", _A))
    return _by_shapes(node.op, OPERATORS[node.op].numpy, required, call(node.op, _A))


def _with_plain_powers(stage: Expr, inputs: Inputs) -> Expr:
    """Return a stage with a**b as exp(b*log(a)), wherever b is no number and a is positive."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and args[1].op != NUMBER and evaluate(args[0], inputs).min() > 0:
            return call("exp", args[1] * call("log", args[0]))
        return call(node.op, *args) if args else node

    return fold([stage], visit)[0]


def fixed_cost(code: Expr) -> int:
    """Return the cost of incomplete gamma and beta functions, which no formula replaces."""
    return sum(cost_of(node.op) for node in walk([code]) if node.op in INCOMPLETE)


def _replaceable_calls(tape: Tape, negligible: float) -> list[tuple[int, int]]:
    """Return the slots of each call that has one varying argument, and of that argument."""
    calls = []
    for slot, op, args in tape.steps:
        if is_call(tape.nodes[slot]) and op != "sign" and cost_of(op) >= negligible:
            is_fixed_power = op == "**" and tape.nodes[args[1]].op == NUMBER
            if len(args) == 1 or is_fixed_power:
                calls.append((slot, args[0]))
    return calls


def inlined(stage: Expr, inputs: Inputs, allowed: np.ndarray, precision: Precision) -> Expr:
    """Return a bundle of values with formulas in place of its calls, where those are cheaper.

    Together the formulas move each value by about `allowed` at most, which has a row for each
    value and a column for each point of `inputs`.
    """
    tape = Tape(_with_plain_powers(stage, inputs))
    calls = _replaceable_calls(tape, _NEGLIGIBLE * fixed_cost(stage))
    formulas = {}
    with np.errstate(all="ignore"):
        values = tape.values(inputs)
        effects = np.abs(tape.adjoints(values, 1 / allowed)).max(axis=1) if calls else np.zeros(0)
        for slot, argument in calls:
            matters = effects[slot] > 0
            if not np.ndim(values[argument]) or matters.sum() <= _GRID:
                continue
            # The calls' errors add in quadrature. A first-order effect says nothing of errors
            # as large as the value, so those are not allowed.
            loosest = 0.1 * np.abs(values[slot][matters]).max()
            share = np.minimum(1 / (effects[slot][matters] * math.sqrt(len(calls))), loosest)
            required = Requirement(values[argument][matters], share, precision)
            if np.isfinite(required.arguments).all() and np.ptp(required.arguments) > 0:
                formulas[tape.nodes[slot]] = _approximation(tape.nodes[slot], required)

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in formulas:
            return _applied(formulas[node], args[0])
        return call(node.op, *args) if args else node

    return fold([tape.nodes[-1]], visit)[0]
