"""A sharper bound on rounding, which sees that a step mends the error of its start.

A node's error is a sum of its arguments' errors, each times a slope that a Taylor model encloses,
plus its own rounding. So an output's is the sum of all roundings, each times an adjoint, and the
models let the terms of an adjoint cancel. A node with no such slopes counts with its whole error.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, symbol
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure, prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import (
    Error,
    Powers,
    RoundedEnclosure,
    assumed_ulps,
    partial,
    times,
)
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, basis, up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Factored

_ORDER = 4
_SLOPE_SLACK = 1e-12  # the formula of a derivative may hold rounded constants
Slopes = list[tuple[Expr, Any]]  # an argument, and a model or a number


class Sweep:
    """For what underflow adds, in whole values; or for the rest of the errors, in cofactors."""

    def __init__(self, run: RoundedEnclosure, of_underflow: bool) -> None:
        self.run, self.parts, self.of_underflow = run, run.code.parts, of_underflow
        own = run.like.basis
        self.basis = basis(len(own.linear), min(own.order, _ORDER), own.thin)
        self._models: dict[Expr, Model] = {}

    def _share(self, error: Error) -> Any:
        return error.underflow if self.of_underflow else error.scaled

    def _model(self, node: Expr) -> Model:
        if node not in self._models:
            self._models[node] = self.run.of(node).in_doubles.in_basis(self.basis)
        return self._models[node]

    def _distances(self, powers: Powers, lowest: Powers) -> Expr:
        product = ONE
        for side, own, other in zip(self.run.code.sides, powers, lowest, strict=True):
            product = side.whole(Factored(own, product), other)
        return product

    def _value(self, node: Expr) -> Model:
        """Holds the machine's value, the shadow's, and all between."""
        (powers, cofactor), run = self.parts[node], self.run
        if not self.of_underflow:
            return self._model(cofactor).widened(run.errors[node].scaled)
        distances = self._model(self._distances(powers, (Fraction(0),) * len(powers)))
        return (self._model(cofactor) * distances).widened(run.absolute(node))

    def _aligned(self, node: Expr, slopes: Slopes) -> Slopes | None:
        """For slopes that hold between whole values."""
        lowest = self.parts[node].powers
        if self.of_underflow or all(self.parts[arg].powers == lowest for arg, _ in slopes):
            return slopes
        if any(min(map(Fraction.__sub__, self.parts[a].powers, lowest)) < 0 for a, _ in slopes):
            return None
        return [
            (arg, self._model(self._distances(self.parts[arg].powers, lowest)) * slope)
            for arg, slope in slopes
        ]

    def _slopes(self, node: Expr) -> Slopes | None:
        op, args, (powers, cofactor) = node.op, node.args, self.parts[node]
        if op in ("+", "-", "neg"):
            signs = {"+": (1.0, 1.0), "-": (1.0, -1.0), "neg": (-1.0,)}[op]
            return self._aligned(node, [*zip(args, signs, strict=True)])
        if cofactor.op != op:
            return None
        if op == "*":
            return [(args[0], self._value(args[1])), (args[1], self._value(args[0]))]
        if op == "/":
            inverse = self._value(args[1]).reciprocal()
            return [(args[0], inverse), (args[1], -self._value(node) * inverse)]
        if op == "choose":
            is_first = 1.0 * (self.run.way(cofactor) == 1)
            return self._aligned(node, [(args[2], is_first), (args[3], 1 - is_first)])
        if any(powers) or any(any(self.parts[arg].powers) for arg in args):
            return None
        if op == "mantissa":
            return [(args[0], 2.0 ** -self.run.way(call("exponent", *cofactor.args)))]
        if len(args) > 1 or not (op == "sqrt" or assumed_ulps(op)):
            return None
        inner = Enclosure({symbol("0"): self._value(args[0])}, meter=self.run.meter)
        slope = inner.merged(inner.of(prepared(partial(op, 0))))
        return [(args[0], slope.widened(_SLOPE_SLACK * slope.size))]

    def bound(self, value: Expr) -> np.ndarray:
        run, total = self.run, np.zeros(len(self.run.owners))
        adjoints = {value: self._model(ONE)}
        for node in reversed([*self.parts]):
            if node not in adjoints or not np.any(whole := self._share(run.errors[node])):
                continue
            adjoint, slopes = adjoints.pop(node), self._slopes(node) if node.args else None
            own = whole if slopes is None else self._share(run.own_errors[node])
            total += times(own, adjoint.size)
            for arg, slope in slopes or ():
                if np.any(self._share(run.errors[arg])):
                    run.count(0)
                    term = adjoint * slope
                    adjoints[arg] = adjoints[arg] + term if arg in adjoints else term
        return up(total)


def sharpened(run: RoundedEnclosure, value: Expr) -> Error:
    """A slope's model counts on the running bound, so that must be finite."""
    running, is_known = run.errors[value], np.isfinite(sum(run.errors[value]))
    swept = (Sweep(run, of_underflow).bound(value) for of_underflow in (False, True))
    pairs = zip(running, swept, strict=True)
    return Error(*(np.where(is_known, np.fmin(*pair), np.inf) for pair in pairs))
