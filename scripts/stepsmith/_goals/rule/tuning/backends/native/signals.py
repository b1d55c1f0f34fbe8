"""The kernels that compute the problems' signals, and the rows of a slab in which they work.

The *signals* at x are the objective `f`, the gradient or residual `g`, the diagonal `h` of its
Jacobian, and a residual's second derivative `d2f`. These kernels do what `Instance.signals` does in
NumPy, and all the rules of a study share them. `slabs.py` describes the slabs.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ONE, ZERO, Expr, call, symbol
from stepsmith._files.arrays import Matrix
from stepsmith._goals.rule.tuning.backends.native.kernels import Given, kernel
from stepsmith._goals.rule.tuning.backends.native.operators import MOST_UNROLLED, Code
from stepsmith._goals.rule.tuning.backends.native.products import (
    TALLEST_SLICE,
    Stage,
    by_diagonals,
    by_slices,
    diagonals,
)
from stepsmith._goals.rule.tuning.backends.native.slabs import STATUS, WIDTH, Slot
from stepsmith._problems.instances import FormulaInstance, Instance, MatrixInstance

_SMALL = 8  # studies with up to this many variables share a layout, and so their compiled code
_LEAST_ACROSS = 1000  # variables; with a set of constants in each lane, these outgrow the cache

_X = symbol("x")
# No formula of a user's can spell the names below.
_PRODUCT = symbol("A x")  # later overwritten by the slope of the loss
_CURVATURE = symbol("loss curvature")
_F, _G, _H = symbol("the f"), symbol("the g"), symbol("the h")  # what those rows hold so far
_B = symbol("the b")
_DIAGONAL = symbol("the diagonal")  # of a Hessian that does not depend on x
_SHARE = symbol("a row's share")  # one over the number of the matrix's rows

# The matrices that a product may take, in terms of the problem's own.
_FACTORS: dict[str, Callable[[Matrix], Matrix]] = {
    "itself": lambda matrix: matrix,
    "transposed": lambda matrix: matrix.T,
    "squared and transposed": lambda matrix: (matrix * matrix).T,  # entry by entry
}
# Gives, for an instance and the signals wanted, the formula for each slot that a kernel writes.
_Formulas = Callable[[MatrixInstance, tuple[str, ...]], Mapping[str, Expr]]


class Layout:
    """The rows of a slab that a study's problems use, and the kernels that fill them.

    Attributes:
        across: whether the lanes run across the variables, with one set of constants in a slab.
        size: the largest number of variables.
        length: the number of variables, if all problems have it and kernels are unrolled for it.
        vector_rows: the rows that a vector takes.
        slots: where the status, x, each signal and each intermediate vector lie.
        rows: the number of rows in use. A rule's rows come after them.
    """

    def __init__(self, instances: Sequence[Instance]) -> None:
        self.size = size = max(instance.size for instance in instances)
        matrices = {id(i.matrix): i.matrix for i in instances if isinstance(i, MatrixInstance)}
        # `tallest` is the length of the longest A x. `reach` is the bandwidth, which is known only
        # if the problems are all large and banded. Lanes then run across the variables.
        tallest = max((matrix.shape[0] for matrix in matrices.values()), default=0)
        reach = None
        if size >= _LEAST_ACROSS and all(isinstance(i, MatrixInstance) for i in instances):
            reach = _bandwidth(list(matrices.values()))
        self.across = reach is not None
        # A product by diagonals reads past the ends of a vector, so rows of zeros lie between them.
        margin = 0 if reach is None else (reach + abs(tallest - size)) // WIDTH + 2
        are_alike = all(instance.size == size for instance in instances)
        self.length = size if are_alike and size <= MOST_UNROLLED else None
        self.vector_rows = self.length or self._rows_for(size)
        # The scalars come first, with a row each, and then the vectors.
        self.slots = {name: Slot(row) for row, name in enumerate((*STATUS, "f"))}
        self.rows = len(self.slots) + margin
        lengths = dict.fromkeys(("x", "g", "h", "d2f"), self.vector_rows)
        if matrices:
            lengths |= dict.fromkeys((_PRODUCT.name, _CURVATURE.name), self._rows_for(tallest))
        for name, rows in lengths.items():
            self.slots[name] = Slot(self.rows, is_vector=True)
            self.rows += rows + margin
        self._made: dict[Hashable, Any] = {}

    def _rows_for(self, length: int) -> int:
        """Return the rows for a vector of this length, with room for a product to overrun it."""
        rows = -(-length // WIDTH) if self.across else max(length, _SMALL) + TALLEST_SLICE
        return rows | 1  # an odd number keeps vectors from competing for the same lines of cache

    def column(self, values: np.ndarray) -> np.ndarray:
        """Return data as a kernel reads it: padded to whole packs, if lanes run across it."""
        values = np.ascontiguousarray(values, float)
        return np.append(values, np.zeros(WIDTH)) if self.across else values

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return what `make` gave when this key was first asked for, on whichever thread."""
        if key not in self._made:
            self._made.setdefault(key, make())
        return self._made[key]

    def stages(self, instance: Instance, names: tuple[str, ...]) -> list[Stage]:
        """Return the kernels to call, in order, to have the named signals at x."""
        if isinstance(instance, FormulaInstance):
            key = instance.model, names
            code = self._once(key, lambda: self._formula_kernel(instance, names))
            columns = tuple(map(self.column, instance.columns.values()))
            return [Stage(code, instance.rows, _as_array(instance.parameters), columns)]
        assert isinstance(instance, MatrixInstance)
        # Through the normal equations a small objective would drown in rounding.
        return self._matrix_stages(instance if "f" in names else instance.normal_equations, names)

    def _formula_kernel(self, instance: FormulaInstance, names: tuple[str, ...]) -> Code:
        """Compile the signals of a problem that is a formula.

        Each variable is a scalar to this kernel. Its loops, if any, run over the rows of the data.
        """
        model, first = instance.model, self.slots["x"].row
        inputs: dict[str, Slot | Given] = {
            name: Slot(first + i) for i, name in enumerate(model.variables)
        }
        inputs |= {name: Given(i) for i, name in enumerate(instance.parameters)}
        inputs |= {name: Given(i, is_vector=True) for i, name in enumerate(instance.columns)}
        outputs = []
        for name in names:
            for row, part in enumerate(model.signal(name), self.slots[name].row):
                outputs.append((Slot(row), call("total", part) if instance.columns else part))
        return kernel(inputs, outputs)

    def _product(self, matrix: Matrix, factor: str, source: str, target: str) -> Stage:
        """Return the stage that multiplies the slot `source` by one of _FACTORS, into `target`."""

        def make() -> tuple[Stage, Matrix]:
            product = by_diagonals if self.across else by_slices
            stage = product(_FACTORS[factor](matrix), self.slots[source], self.slots[target])
            return stage, matrix  # the matrix is kept, so that no other can take its id

        return self._once((id(matrix), factor, target), make)[0]

    def _matrix_stages(self, instance: MatrixInstance, names: tuple[str, ...]) -> list[Stage]:
        """Return the stages for g = A x - b (a quadratic) or g = A' slope(A x) (a loss)."""
        matrix, rows = instance.matrix, len(instance.b)
        # `_matrix_kernel` reads these in order: the parameters and 1/rows; b and any fixed
        # diagonal.
        numbers = np.append(_as_array(instance.parameters), 1 / rows)
        columns = [self.column(instance.b)]
        has_fixed_diagonal = "h" in names and instance.loss != "logistic"
        if has_fixed_diagonal:
            # This h does not depend on x, so b only fills the places of x and A x.
            columns.append(self.column(instance._signal("h", instance.b, instance.b)))

        def stage(formulas: _Formulas, length: int) -> Stage:
            """Return the stage that computes these formulas on vectors of this length."""
            key = formulas, instance.loss, instance.plus, tuple(instance.parameters), names
            code = self._once(key, lambda: self._matrix_kernel(formulas(instance, names), instance))
            return Stage(code, length, numbers, tuple(columns))

        if instance.loss == "quadratic":
            return [self._product(matrix, "itself", "x", "g"), stage(_by_variable, instance.size)]
        stages = [
            self._product(matrix, "itself", "x", _PRODUCT.name),
            stage(_by_row, rows),
            self._product(matrix, "transposed", _PRODUCT.name, "g"),
        ]
        if "h" in names and instance.loss == "logistic":
            stages.append(self._product(matrix, "squared and transposed", _CURVATURE.name, "h"))
        # A last stage adds the term `plus`, and writes a fixed h.
        if instance.plus or has_fixed_diagonal:
            stages.append(stage(_by_variable, instance.size))
        return stages

    def _matrix_kernel(self, outputs: Mapping[str, Expr], instance: MatrixInstance) -> Code:
        """Compile the formulas that come between or after a matrix problem's products."""
        inputs: dict[str, Slot | Given] = {f"the {name}": self.slots[name] for name in "fgh"}
        inputs |= {name: Given(i) for i, name in enumerate([*instance.parameters, _SHARE.name])}
        inputs |= {_B.name: Given(0, is_vector=True), _DIAGONAL.name: Given(1, is_vector=True)}
        inputs |= {name: self.slots[name] for name in ("x", _PRODUCT.name)}
        return kernel(inputs, [(self.slots[n], value) for n, value in outputs.items()], self.across)


def _bandwidth(matrices: Sequence[Matrix]) -> int | None:
    """Return the furthest offset of a diagonal, or None unless all are banded and alike."""
    if len({matrix.shape for matrix in matrices}) > 1:
        return None
    reach = 0
    for matrix in matrices:
        offsets = diagonals(matrix)
        if offsets is None:
            return None
        reach = max(reach, int(np.abs(offsets).max()))
    return reach


def _as_array(parameters: Mapping[str, float]) -> np.ndarray:
    return np.array(list(parameters.values()), float)


def _by_row(instance: MatrixInstance, names: tuple[str, ...]) -> dict[str, Expr]:
    """Return the formulas for the loss, and for its slope and curvature by each entry of A x."""
    if instance.loss == "least_squares":
        slope = _PRODUCT - _B
        loss = slope * slope * 0.5
        outputs = {_PRODUCT.name: slope}
    else:
        margin = _B * _PRODUCT
        wrong = call("/", ONE, call("exp", margin) + 1)  # the probability of the other label
        # This is log(1 + exp(-margin)), in a form that cannot overflow.
        softened = call("log1p", call("exp", -call("abs", margin)))
        loss = (call("max", -margin, ZERO) + softened) * _SHARE
        outputs = {_PRODUCT.name: wrong * (-_B * _SHARE)}
        if "h" in names:
            outputs[_CURVATURE.name] = wrong * (ONE - wrong) * _SHARE
    if "f" in names:
        outputs["f"] = call("total", loss)
    return outputs


def _by_variable(instance: MatrixInstance, names: tuple[str, ...]) -> dict[str, Expr]:
    """Return the formulas for the signals: what the products left, and the term `plus` if any."""
    extra = {name: instance.plus.signal(name)[0] if instance.plus else ZERO for name in names}
    own = {"f": _F, "g": _G, "h": _H if instance.loss == "logistic" else _DIAGONAL}
    if instance.loss == "quadratic":  # the rows of g hold A x
        own |= {"f": call("total", _X * (_G * 0.5 - _B)), "g": _G - _B}
    if instance.plus and "f" in names:
        extra["f"] = call("total", extra["f"])
    return {name: own[name] + extra[name] for name in names}
