"""What a differentiable export is printed from, beside its `Export`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.program import Program, from_listing


@dataclass(frozen=True)
class Bridge:
    """Slopes are interpolated from their values at `nodes` strides along the argument `place`.
    `stride` is zero except near the 0/0 that this bridges."""

    place: int
    stride: Expr
    nodes: tuple[int, ...]

    @property
    def weights(self) -> tuple[float, ...]:
        """Lagrange's, at zero."""
        return tuple(
            math.prod(k / (k - node) for k in self.nodes if k != node) for node in self.nodes
        )


@dataclass(frozen=True)
class Gradients:
    """A kernel's results are its outputs, and then the unknowns that those leave out.

    Attributes:
        slopes: from the inputs and the results, each result's derivative by each input.
        hidden: the places of those unknowns in the state of a loop, the kernel's or the fallback's.
        roots: code for them, after the kernel's loop if it has one. If empty, the fallback serves.
    """

    slopes: Program
    hidden: tuple[int, ...] = ()
    roots: tuple[Expr, ...] = ()
    bridges: tuple[Bridge, ...] = ()

    @classmethod
    def of(cls, kernel: Program, record: Mapping[str, Any]) -> "Gradients":
        """From a judgement's record."""
        inputs = (*kernel.inputs, *kernel.outputs, *record["hidden_names"])
        slopes = Program(inputs, (), from_listing(record["slopes"]), kernel.precision)
        roots = from_listing(record["roots"]) if record["roots"] else ()
        bridges = tuple(
            Bridge(each["place"], from_listing(each["stride"])[0], tuple(each["nodes"]))
            for each in record["bridges"]
        )
        return cls(slopes, tuple(record["hidden"]), roots, bridges)
