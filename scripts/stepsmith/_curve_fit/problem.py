"""A call's model and settings, apart from its curves, and the machine code that fits it."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stepsmith._expressions.nodes import Expr, walk
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.export.runtime.compiling import (
    ENTRY,
    WORK_BYTES,
    FitRows,
    fit_in_machine_code,
)
from stepsmith._program.runtime.jit import LinkedCode, linked_code

if TYPE_CHECKING:
    from stepsmith._goals.fitter.guard.stages import Guard

_WRITERS_OF_CODE = ("_expressions", "_program", "_goals/fitter", "_curve_fit")


class FitArrays(NamedTuple):
    """The results of a call, as NumPy or dask arrays with no labels. `CurveFits` describes them."""

    x: Any
    status: Any
    errors: Any
    rss: Any
    covariance: Any
    has_signal: Any


@dataclass(frozen=True, kw_only=True)
class Structure:
    """All that a fitter's code depends on. Equal structures share their machine code.

    Attributes:
        formula, weight, scale: the model, 1/sigma^2 and `f_scale`, in the symbols of `leaves.py`.
        layout: a plan that has the sizes, but says nothing yet of the model's linear unknowns.
        grids: for each evenly spaced column, its leaf and those of its first value and its spacing.
    """

    formula: Expr
    weight: Expr
    scale: Expr
    layout: Plan
    noise: str
    loss: str
    is_absolute: bool
    guards_slopes: bool
    grids: tuple[tuple[Expr, Expr, Expr], ...]

    def guard(self, gives_covariance: bool) -> "Guard":
        """Return the fitter's stages. This is slow, and so are its imports."""
        from stepsmith._goals.fitter.algorithm.likelihoods import likelihood_of
        from stepsmith._goals.fitter.algorithm.objective import Objective
        from stepsmith._goals.fitter.guard.stages import Guard

        objective = Objective(
            self.formula,
            self.layout.unknowns,
            self.layout.points,
            likelihood_of(self.noise, self.loss, self.scale, self.is_absolute, self.layout.points),
            self.weight,
            omits_gaps=True,
            guards_slopes=self.guards_slopes,
            grids={leaf: (first, spacing) for leaf, first, spacing in self.grids},
        )
        return Guard(objective, objective.planned(self.layout), gives_covariance=gives_covariance)

    @property
    def recipe(self) -> list[object]:
        """The structure as plain values, which name its code in the cache."""
        roots = [
            self.formula,
            self.weight,
            self.scale,
            *(leaf for grid in self.grids for leaf in grid),
        ]
        numbers = {node: k for k, node in enumerate(walk(roots))}
        nodes = [(n.op, n.name, n.value, [numbers[arg] for arg in n.args]) for n in numbers]
        settings = self.layout, self.noise, self.loss, self.is_absolute, self.guards_slopes
        return [nodes, [numbers[root] for root in roots], *settings, _library_digest()]


@cache
def _library_digest() -> str:
    """Return a digest of the modules that write the code, so that an upgrade compiles anew.

    `_imports.library_digest` is more exact, but parses each module, which would slow every start.
    """
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(path for each in _WRITERS_OF_CODE for path in (root / each).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@lru_cache(maxsize=64)
def _machine_code(structure: Structure) -> LinkedCode:
    """Return a structure's code, from the user's cache if it is there."""

    def text() -> str:
        from stepsmith._goals.fitter.export.printing import FitterCode

        return FitterCode(structure.guard(gives_covariance=True)).in_llvm()

    return linked_code(text, (ENTRY, WORK_BYTES), is_cached=True, recipe=structure.recipe)


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A structure with its numbers. It pickles, so other processes can fit parts of the curves.

    Attributes:
        unknowns: the user's names for them.
        values: the start, the limits, the tolerance and the known values that curves share.
        own: the name of each of those that curves bring instead, with its row of the state.
        planes: the names of the inputs that curves bring for each point.
        numbers, columns: the values of the formula's shared leaves.
        basis: the matrix that turns centred unknowns into the user's.
    """

    structure: Structure
    unknowns: Sequence[str]
    values: Mapping[str, Sequence[float]]
    own: Mapping[str, int]
    planes: Sequence[str]
    numbers: Sequence[float]
    columns: Sequence[np.ndarray]
    basis: np.ndarray

    @property
    def inputs(self) -> list[tuple[str, bool]]:
        """The name of each input besides y, and whether it has a number for each point."""
        return [*((name, False) for name in self.own), *((name, True) for name in self.planes)]

    @cached_property
    def shared(self) -> np.ndarray:
        """The numbers that all curves share, in the one array that the code reads."""
        layout, own_rows = self.structure.layout, [*self.own.values()]
        return layout.shared(self.values, own_rows, self.basis, self.numbers, self.columns)

    def compiled(self) -> FitRows:
        """Return the function that fits rows of curves."""
        return fit_in_machine_code(_machine_code(self.structure), self.shared)
