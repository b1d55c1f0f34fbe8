"""What a kernel must do: a study's equations, its domain, its outputs and their error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stepsmith._expressions.calculus import exact_derivative
from stepsmith._expressions.evaluation import fold_numbers
from stepsmith._expressions.nodes import Expr, substitute, symbol
from stepsmith._expressions.printer import to_text
from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.program import Program, named
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles, with_constants_enclosed
from stepsmith._program.precision import FLOAT64, Precision

Vector = tuple[Expr, ...]


@dataclass(frozen=True)
class Problem:
    """A kernel's task. Its expressions are in `unknowns` and the domain's parameters.

    Attributes:
        written: the residuals as the study has them, with no constant folded.
        unknowns: the symbols x, x1, x2 and so on.
        names: the study's names for the unknowns.
        starts: the study's start for each unknown, which picks the root.
        outputs: each output's name and formula, with no constant rounded.
        max_error: the error allowed in each output, which is `relative` or else absolute.
        bracket: the ends between which a single unknown lies, if the study gives them.
        conditions: the domain's conditions, with no constant rounded.
        table_bytes: the most that a kernel's tables may hold.
        precision: the type of number in which the kernel computes.
    """

    written: Vector
    unknowns: Vector
    names: tuple[str, ...]
    starts: Vector
    outputs: tuple[tuple[str, Expr], ...]
    domain: Domain
    max_error: float
    relative: bool = True
    bracket: Vector = ()
    conditions: Vector = ()
    table_bytes: int = 0
    precision: Precision = FLOAT64

    @cached_property
    def equations(self) -> Vector:
        """The residuals with nothing rounded, for the true roots and the prover."""
        return tuple(map(with_constants_enclosed, self.written))

    @cached_property
    def jacobian(self) -> Vector:
        """The Jacobian's entries, row by row, with no constant rounded."""
        entries = (exact_derivative(f, x.name) for f in self.written for x in self.unknowns)
        return tuple(map(with_constants_enclosed, entries))

    @cached_property
    def residuals(self) -> Vector:
        """The residuals with their constants as doubles, for building code."""
        return tuple(map(in_doubles, self.equations))

    @cached_property
    def formulas(self) -> Vector:
        """The formulas of the outputs."""
        return tuple(formula for _, formula in self.outputs)

    @property
    def has_rounded_constants(self) -> bool:
        """Whether working out its constants in doubles would give other equations."""
        return tuple(fold_numbers(in_doubles(each)) for each in self.written) != self.equations

    def for_unknowns(self, max_error: float) -> "Problem":
        """Return the problem of finding the roots themselves, in doubles, to an absolute error."""
        outputs = tuple(zip(self.names, self.unknowns, strict=True))
        return replace(
            self, outputs=outputs, max_error=max_error, relative=False, precision=FLOAT64
        )

    def for_outputs(self) -> "Problem":
        """Return a problem whose unknowns are the outputs, so that a table may hold those.

        It has no equations, unless the outputs are the unknowns already.
        """
        if self.formulas == self.unknowns:
            return self
        names = tuple(name for name, _ in self.outputs)
        unknowns = tuple(symbol(f"y{index}") for index in range(len(names)))
        outputs = tuple(zip(names, unknowns, strict=True))
        return replace(self, written=(), unknowns=unknowns, names=names, outputs=outputs)

    def program(self, values: Sequence[Expr]) -> Program:
        """Return the program that computes `values` as the outputs, in the problem's precision."""
        outputs = tuple(name for name, _ in self.outputs)
        return Program(self.domain.names, outputs, tuple(values)).rounded_to(self.precision)

    def inputs(self, points: np.ndarray, estimates: np.ndarray) -> dict[str, np.ndarray]:
        """Return the values of the parameters and the unknowns, by the names of their symbols.

        `points` has a row for each parameter, and `estimates` a row for each unknown.
        """
        return named(points) | {
            x.name: row for x, row in zip(self.unknowns, estimates, strict=True)
        }

    def scale(self, values: np.ndarray) -> np.ndarray:
        """Return what an error in each value is divided by: its size, or 1 if errors are absolute.

        A subnormal number has no relative precision, so it counts as the smallest normal one.
        """
        if not self.relative:
            return np.ones_like(values)
        return np.maximum(np.abs(values), self.precision.smallest)

    def text(self, expr: Expr, digits: int | None = None, mark: str = "") -> str:
        """Return an expression as text in the study's names, with `mark` after each unknown's."""
        names = named(map(symbol, self.domain.names))
        names |= {x.name: symbol(n + mark) for x, n in zip(self.unknowns, self.names, strict=True)}
        return to_text(substitute([expr], names)[0], digits)
