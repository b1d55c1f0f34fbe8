"""A sharper bound on rounding, which sees that a Newton step mends the error of its start.

The running bound of `rounding` adds the sizes of errors, so it misses that they cancel. With signs,
a node's error is exactly

    e(node) = sum over its arguments of slope * e(argument) + (its own rounding),

where by the mean value theorem each slope is taken between the machine's values and those of the
exact run, the shadow. The running bound says how far apart these are, so a Taylor model encloses
the slope. An output's error is then the sum of all roundings, each times its adjoint, as in
reverse-mode differentiation (Linnainmaa, 1976). Adjoints are summed as Taylor models, so their
terms can cancel. A node that has no such slopes counts with its whole running error.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, symbol
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.machine import Powers, assumed_ulps
from stepsmith._goals.kernel.evidence.enclosures.polynomials import basis
from stepsmith._goals.kernel.evidence.enclosures.preparing import prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import (
    Error,
    RoundedEnclosure,
    partial,
    times,
)
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Factored

_ORDER = 4  # of the adjoints' models: a higher one lets more cancel, at more work
_SLOPE_SLACK = 1e-12  # the formula of a derivative may hold rounded constants
Slopes = list[tuple[Expr, Any]]  # an argument, and a model or a number


class Sweep:
    """One reverse sweep through the code, for one of the two parts of an `Error`.

    With `of_underflow` it bounds what underflow adds, and works in whole values. Otherwise it
    bounds the scaled part, and works in cofactors: values less their powers of a zero's distance.
    """

    def __init__(self, run: RoundedEnclosure, of_underflow: bool) -> None:
        self.run = run
        self.parts = run.code.parts
        self.of_underflow = of_underflow
        own = run.like.basis
        self.basis = basis(len(own.linear), min(own.order, _ORDER), own.thin)
        self._models: dict[Expr, Model] = {}

    def _share(self, error: Error) -> Any:
        """Return the part of an error that this sweep bounds."""
        return error.underflow if self.of_underflow else error.scaled

    def _model(self, node: Expr) -> Model:
        """Return the model of an expression, in the sweep's lower order."""
        if node not in self._models:
            self._models[node] = self.run.of(node).in_doubles.in_basis(self.basis)
        return self._models[node]

    def _distances(self, powers: Powers, lowest: Powers) -> Expr:
        """Return the product of the distances from the zeros, each to its power less `lowest`."""
        product = ONE
        for side, own, other in zip(self.run.code.sides, powers, lowest, strict=True):
            product = side.whole(Factored(own, product), other)
        return product

    def _value(self, node: Expr) -> Model:
        """Return a model that holds the machine's value, the shadow's, and all between."""
        powers, cofactor = self.parts[node]
        run = self.run
        if not self.of_underflow:
            return self._model(cofactor).widened(run.errors[node].scaled)
        distances = self._model(self._distances(powers, (Fraction(0),) * len(powers)))
        return (self._model(cofactor) * distances).widened(run.absolute(node))

    def _aligned(self, node: Expr, slopes: Slopes) -> Slopes | None:
        """Convert slopes between whole values to the sweep's units. None if one is unbounded."""
        lowest = self.parts[node].powers
        if self.of_underflow or all(self.parts[arg].powers == lowest for arg, _ in slopes):
            return slopes
        for arg, _ in slopes:
            if any(own < least for own, least in zip(self.parts[arg].powers, lowest, strict=True)):
                return None
        return [
            (arg, self._model(self._distances(self.parts[arg].powers, lowest)) * slope)
            for arg, slope in slopes
        ]

    def _slopes(self, node: Expr) -> Slopes | None:
        """Return each argument with the node's slope by it, or None if those are not known."""
        op, args = node.op, node.args
        powers, cofactor = self.parts[node]
        if op in ("+", "-", "neg"):
            signs = {"+": (1.0, 1.0), "-": (1.0, -1.0), "neg": (-1.0,)}[op]
            return self._aligned(node, [*zip(args, signs, strict=True)])
        # Factoring out a zero has rewritten this node, so the rules below do not fit it.
        if cofactor.op != op:
            return None
        if op == "*":
            return [(args[0], self._value(args[1])), (args[1], self._value(args[0]))]
        if op == "/":
            inverse = self._value(args[1]).reciprocal()
            return [(args[0], inverse), (args[1], -self._value(node) * inverse)]
        if op == "choose":
            # The slope is 1 by the branch that is taken, and 0 by the other.
            is_first = np.where(self.run.way(cofactor) == 1, 1.0, 0.0)
            return self._aligned(node, [(args[2], is_first), (args[3], 1 - is_first)])
        # The remaining rules are for whole values, with no zero factored out.
        if any(powers) or any(any(self.parts[arg].powers) for arg in args):
            return None
        if op == "mantissa":
            # The mantissa of a is a*2**-exponent, and each copy of a box has one exponent.
            return [(args[0], 2.0 ** -self.run.way(call("exponent", *cofactor.args)))]
        if len(args) > 1 or not (op == "sqrt" or assumed_ulps(op)):
            return None
        # For a smooth function of one argument, enclose the formula of its derivative. That formula
        # calls the argument "0".
        inner = Enclosure({symbol("0"): self._value(args[0])}, meter=self.run.meter)
        slope = inner.merged(inner.of(prepared(partial(op, 0))))
        return [(args[0], slope.widened(_SLOPE_SLACK * slope.size))]

    def bound(self, value: Expr) -> np.ndarray:
        """Return by column the sum over all nodes of |adjoint| times the node's own rounding."""
        run = self.run
        total = np.zeros(len(run.owners))
        adjoints = {value: self._model(ONE)}
        # A node comes before its arguments here, so each adjoint is complete when it is reached.
        for node in reversed([*self.parts]):
            whole = self._share(run.errors[node])
            if node not in adjoints or not np.any(whole):
                continue
            adjoint = adjoints.pop(node)
            slopes = self._slopes(node) if node.args else None
            # Without slopes the sweep stops here, so the node's whole running error counts.
            own = whole if slopes is None else self._share(run.own_errors[node])
            total += times(own, adjoint.size)
            for arg, slope in slopes or ():
                if np.any(self._share(run.errors[arg])):
                    run.count(0)
                    term = adjoint * slope
                    adjoints[arg] = adjoints[arg] + term if arg in adjoints else term
        return up(total)


def sharpened(run: RoundedEnclosure, value: Expr) -> Error:
    """Return the lower of an output's running bound and its bound by adjoints.

    The slopes' models count on the running bound, so where that is not finite, neither is this.
    """
    running = run.errors[value]
    is_known = np.isfinite(running.scaled + running.underflow)
    swept = (Sweep(run, of_underflow).bound(value) for of_underflow in (False, True))
    pairs = zip(running, swept, strict=True)
    return Error(*(np.where(is_known, np.fmin(*pair), np.inf) for pair in pairs))
