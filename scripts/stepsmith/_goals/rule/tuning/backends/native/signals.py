"""`Instance.signals` as kernels, and where in a slab they work. A study's rules share them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import ZERO, Expr, call, symbol
from stepsmith._goals.rule.tuning.backends.native.functions import over, plus, times
from stepsmith._goals.rule.tuning.backends.native.jit import Code
from stepsmith._goals.rule.tuning.backends.native.kernels import Given, kernel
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
_WRITTEN_OUT = TALLEST_SLICE  # variables; a loop over so few costs as much as its body
_LEAST_ACROSS = 1000  # variables; with a set of constants in each lane, these outgrow the cache
# No formula can spell these names.
_X, _PRODUCT, _CURVATURE = symbol("x"), symbol("A x"), symbol("loss curvature")
_G, _H, _F = symbol("the g"), symbol("the h"), symbol("the f")
_B, _DIAGONAL, _SHARE = symbol("the b"), symbol("the diagonal"), symbol("a row's share")


class Layout:
    """Attributes:
    across: whether the lanes run across variables, with one set of constants in a slab.
    length: the number of variables, if kernels are written out for it.
    rows: those of a slab that the problems use. A rule's rows come after them.
    vector_rows: the rows that a vector takes.
    """

    def __init__(self, instances: Sequence[Instance]) -> None:
        size = max(instance.size for instance in instances)
        matrices = {id(i.matrix): i.matrix for i in instances if isinstance(i, MatrixInstance)}
        tallest = max((matrix.shape[0] for matrix in matrices.values()), default=0)
        self.across, margin = False, 0
        if size >= _LEAST_ACROSS and all(isinstance(i, MatrixInstance) for i in instances):
            offsets = [diagonals(matrix) for matrix in matrices.values()]
            reaches = [np.abs(found).max() for found in offsets if found is not None]
            shapes = {matrix.shape for matrix in matrices.values()}
            self.across = len(shapes) == 1 and len(reaches) == len(offsets)
            margin = self.across and int(max(reaches) + abs(tallest - size)) // WIDTH + 2
        alike = all(instance.size == size for instance in instances)
        self.length = size if alike and size <= _WRITTEN_OUT else None
        self.size, self.vector_rows = size, self.length or self._rows_for(size)
        self.slots = {name: Slot(row) for row, name in enumerate((*STATUS, "f"))}
        self.rows = len(self.slots) + margin
        lengths = dict.fromkeys(("x", "g", "h", "d2f"), self.vector_rows)
        if matrices:
            lengths |= dict.fromkeys((_PRODUCT.name, _CURVATURE.name), self._rows_for(tallest))
        for name, rows in lengths.items():
            self.slots[name] = Slot(self.rows, True)
            self.rows += rows + margin
        self._made: dict[Hashable, Any] = {}

    def _rows_for(self, length: int) -> int:
        """An odd number, which keeps vectors from competing for the same places in the cache."""
        return (-(-length // WIDTH) if self.across else max(length, _SMALL) + TALLEST_SLICE) | 1

    def column(self, values: np.ndarray) -> np.ndarray:
        """A kernel across variables reads whole packs."""
        values = np.ascontiguousarray(values, float)
        return np.append(values, np.zeros(WIDTH)) if self.across else values

    def _once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made.setdefault(key, make())
        return self._made[key]

    def stages(self, instance: Instance, names: tuple[str, ...]) -> list[Stage]:
        """What to call, in order, to have the named signals at x."""
        if isinstance(instance, FormulaInstance):
            code = self._once((instance.model, names), lambda: self._formulas(instance, names))
            columns = tuple(map(self.column, instance.columns.values()))
            return [Stage(code, instance.rows, _numbers(instance.parameters), columns)]
        assert isinstance(instance, MatrixInstance)
        # Through the normal equations a small objective would drown in rounding.
        return self._matrix_stages(instance if "f" in names else instance.normal_equations, names)

    def _formulas(self, instance: FormulaInstance, names: tuple[str, ...]) -> Code:
        model, first = instance.model, self.slots["x"].row
        inputs: dict[str, Slot | Given] = {
            n: Slot(first + i) for i, n in enumerate(model.variables)
        }
        inputs |= {name: Given(i) for i, name in enumerate(instance.parameters)}
        inputs |= {name: Given(i, True) for i, name in enumerate(instance.columns)}
        outputs = [
            (Slot(self.slots[name].row + i), call("total", part) if instance.columns else part)
            for name in names
            for i, part in enumerate(model.signal(name))
        ]
        return kernel(inputs, outputs)

    def _product(self, matrix: Any, form: str, source: str, target: str) -> Stage:
        def make() -> tuple[Stage, Any]:
            product = by_diagonals if self.across else by_slices
            formed = matrix if form == "A" else matrix.T if form == "A'" else (matrix * matrix).T
            return product(formed, self.slots[source], self.slots[target]), matrix

        return self._once((id(matrix), form, target), make)[0]

    def _matrix_stages(self, instance: MatrixInstance, names: tuple[str, ...]) -> list[Stage]:
        matrix, rows = instance.matrix, len(instance.b)
        numbers = np.append(_numbers(instance.parameters), 1 / rows)
        columns = [self.column(instance.b)]
        if "h" in names and instance.loss != "logistic":
            columns.append(self.column(instance._signal("h", instance.b, instance.b)))  # fixed

        def stage(make: Callable[..., Mapping[str, Expr]], length: int) -> Stage:
            key = make, instance.loss, instance.plus, tuple(instance.parameters), names
            code = self._once(key, lambda: self._kernel(make(instance, names), instance))
            return Stage(code, length, numbers, tuple(columns))

        if instance.loss == "quadratic":
            return [self._product(matrix, "A", "x", "g"), stage(_by_variable, instance.size)]
        stages = [
            self._product(matrix, "A", "x", _PRODUCT.name),
            stage(_by_row, rows),
            self._product(matrix, "A'", _PRODUCT.name, "g"),
        ]
        if "h" in names and instance.loss == "logistic":
            stages.append(self._product(matrix, "A*A'", _CURVATURE.name, "h"))
        is_done = not instance.plus and len(columns) == 1
        return stages if is_done else [*stages, stage(_by_variable, instance.size)]

    def _kernel(self, outputs: Mapping[str, Expr], instance: MatrixInstance) -> Code:
        inputs: dict[str, Slot | Given] = {f"the {name}": self.slots[name] for name in "fgh"}
        inputs |= {name: Given(i) for i, name in enumerate([*instance.parameters, _SHARE.name])}
        inputs |= {_B.name: Given(0, True), _DIAGONAL.name: Given(1, True)}
        inputs |= {name: self.slots[name] for name in ("x", _PRODUCT.name)}
        return kernel(inputs, [(self.slots[n], value) for n, value in outputs.items()], self.across)


def _numbers(parameters: Mapping[str, float]) -> np.ndarray:
    return np.array(list(parameters.values()), float)


def _by_row(instance: MatrixInstance, names: tuple[str, ...]) -> dict[str, Expr]:
    """The loss, and its slope and curvature by each entry of Ax."""
    if instance.loss == "least_squares":
        slope = _PRODUCT - _B
        loss, outputs = slope * slope * 0.5, {_PRODUCT.name: slope}
    else:
        margin = _B * _PRODUCT
        wrong = over(1, plus(call("exp", margin), 1))
        softened = call("log1p", call("exp", -call("abs", margin)))
        loss = (call("max", -margin, ZERO) + softened) * _SHARE
        outputs = {_PRODUCT.name: wrong * (-_B * _SHARE)}
        if "h" in names:
            outputs[_CURVATURE.name] = times(wrong, plus(-wrong, 1)) * _SHARE
    return outputs | ({"f": call("total", loss)} if "f" in names else {})


def _by_variable(instance: MatrixInstance, names: tuple[str, ...]) -> dict[str, Expr]:
    """The signals, from what the products left in their rows."""
    extra = {name: instance.plus.signal(name)[0] if instance.plus else ZERO for name in names}
    own = {"f": _F, "g": _G, "h": _H if instance.loss == "logistic" else _DIAGONAL}
    if instance.loss == "quadratic":
        own |= {"f": call("total", _X * (_G * 0.5 - _B)), "g": _G - _B}
    if instance.plus and "f" in names:
        extra["f"] = call("total", extra["f"])
    return {name: own[name] + extra[name] for name in names}
