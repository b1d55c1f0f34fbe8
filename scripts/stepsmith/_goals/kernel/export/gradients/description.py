"""What a differentiable export is printed from, beside its `Export`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import Program, from_listing


@dataclass(frozen=True)
class Bridge:
    """An interpolation of the slopes across a 0/0 of the equation, where their formulas cancel.

    Attributes:
        place: the argument of the slopes along which they are interpolated.
        stride: the distance between the points that are used. It is zero away from the 0/0.
        nodes: where those points lie, in strides from the point that is asked for.
    """

    place: int
    stride: Expr
    nodes: tuple[int, ...]

    @property
    def weights(self) -> tuple[float, ...]:
        """The weights of Lagrange's interpolation at zero, one for each node."""
        return tuple(
            math.prod(k / (k - node) for k in self.nodes if k != node) for node in self.nodes
        )


@dataclass(frozen=True)
class Gradients:
    """The derivatives of a kernel's results: its outputs, and any unknowns that those leave out.

    Attributes:
        slopes: from the inputs and the results, each result's derivative by each input.
        hidden: the places of those unknowns in the state of a loop, the kernel's or the fallback's.
        roots: code for them, after the kernel's loop if it has one. If empty, the fallback serves.
        bridges: the interpolations, each of which is applied around those before it.
    """

    slopes: Program
    hidden: tuple[int, ...] = ()
    roots: tuple[Expr, ...] = ()
    bridges: tuple[Bridge, ...] = ()

    @classmethod
    def of(cls, kernel: Program, record: Mapping[str, Any]) -> "Gradients":
        """Return the gradients that `recording.record` has stored for this kernel."""
        inputs = (*kernel.inputs, *kernel.outputs, *record["hidden_names"])
        slopes = Program(inputs, (), from_listing(record["slopes"]), kernel.precision)
        roots = from_listing(record["roots"]) if record["roots"] else ()
        bridges = tuple(
            Bridge(each["place"], from_listing(each["stride"])[0], tuple(each["nodes"]))
            for each in record["bridges"]
        )
        return cls(slopes, tuple(record["hidden"]), roots, bridges)
