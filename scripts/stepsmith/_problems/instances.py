"""Instances: single problems, with numbers for all their parameters.

An instance gives its "signals" at a point:

    f    the objective
    g    its gradient, or the residual
    h    the diagonal of g's Jacobian
    d2f  the second derivative of each residual by its own variable
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._errors import CannotModelError
from stepsmith._expressions.calculus import derivative, gradient
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import ZERO, Expr, call, number, substitute, symbol, total, walk
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._files.arrays import Matrix

Signals = dict[str, np.ndarray]


def variable_names(size: int) -> list[str]:
    """Return x1, x2, ... for `size` variables."""
    return [f"x{i + 1}" for i in range(size)]


class Instance(ABC):
    """One problem in `size` variables, with the values of its `parameters`."""

    size: int
    parameters: dict[str, float]
    has_special_functions = False

    @abstractmethod
    def signals(self, x: np.ndarray, names: tuple[str, ...]) -> Signals:
        """Return the named signals at `x`. f has one entry, and the others have `size`."""

    def formulas(self, name: str) -> list[Expr]:
        """Return one signal's entries as formulas in x1, x2, ..., for solvers of algebra."""
        raise CannotModelError("a Python function has no formula")

    @property
    def terms(self) -> int:
        """Roughly how many operations one gradient takes."""
        return self.size


class Formulas:
    """An objective or a system of equations, with its derivatives, which instances share."""

    def __init__(
        self, variables: list[str], objective: Expr | None = None, equations: Sequence[Expr] = ()
    ) -> None:
        self.variables = variables
        if objective:
            self._signals = {"f": [objective], "g": gradient(objective, variables)}
        else:
            self._signals = {"g": list(equations)}
        self._programs: dict[tuple[str, ...], Function] = {}

    @cached_property
    def has_special_functions(self) -> bool:
        return any(node.op in SPECIAL for given in self._signals.values() for node in walk(given))

    def signal(self, name: str) -> list[Expr]:
        """Return the formulas of one signal's entries, differentiating on first use."""
        if name not in self._signals:
            below = self.signal({"h": "g", "d2f": "h"}[name])
            self._signals[name] = [
                derivative(e, v) for e, v in zip(below, self.variables, strict=True)
            ]
        return self._signals[name]

    def evaluate(self, inputs: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, list[Any]]:
        """Return each named signal's entries, given the variables and parameters in `inputs`."""
        if names not in self._programs:
            self._programs[names] = Function(e for name in names for e in self.signal(name))
        values = iter(self._programs[names](inputs))
        return {name: [next(values) for _ in self.signal(name)] for name in names}


class FormulaInstance(Instance):
    """A formula with numbers for its parameters, summed over the rows of `columns` if any."""

    def __init__(
        self,
        model: Formulas,
        parameters: dict[str, float],
        columns: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.model = model
        self.parameters = parameters
        self.size = len(model.variables)
        self.has_special_functions = model.has_special_functions
        self.columns = dict(columns or {})
        self.rows = len(next(iter(self.columns.values()))) if self.columns else 1
        self.inputs: dict[str, Any] = {
            k: np.float64(v) for k, v in parameters.items()
        } | self.columns

    def signals(self, x: np.ndarray, names: tuple[str, ...]) -> Signals:
        """Return the named signals at `x`, each summed over the data's rows."""
        values = self.model.evaluate(
            self.inputs | dict(zip(self.model.variables, x, strict=True)), names
        )
        if self.columns:  # a term that reads no column is one number, which every row adds
            return {
                name: np.array([part.sum() if part.ndim else part * self.rows for part in parts])
                for name, parts in values.items()
            }
        return {name: np.array(parts) for name, parts in values.items()}

    def formulas(self, name: str) -> list[Expr]:
        """Return one signal in x1, x2, ..., with the sum over the data's rows written out."""
        columns = {key: np.broadcast_to(value, self.rows) for key, value in self.inputs.items()}
        rows = [
            substitute(self.model.signal(name), {key: number(c[row]) for key, c in columns.items()})
            for row in range(self.rows)
        ]
        return [total(parts) for parts in zip(*rows, strict=True)]

    @property
    def terms(self) -> int:
        return self.rows * len(walk(self.model.signal("g")))


class MatrixInstance(Instance):
    """A loss of Ax, plus the sum over coordinates of the formula `plus`.

    least_squares: |Ax - b|^2 / 2.  quadratic: x'Ax / 2 - b'x, with A symmetric.
    logistic: the mean of log(1 + exp(-b * Ax)), with b in {-1, 1}.
    """

    def __init__(
        self,
        loss: str,
        matrix: Matrix,
        b: np.ndarray,
        plus: Formulas | None,
        parameters: dict[str, float],
    ) -> None:
        self.loss = loss
        self.matrix = matrix
        self.b = b
        self.plus = plus
        self.parameters = parameters
        self.size = matrix.shape[1]
        self.has_special_functions = bool(plus and plus.has_special_functions)

    @cached_property
    def _squared(self) -> Matrix:
        """The matrix with each entry squared, which gives the Hessian's diagonal."""
        return self.matrix * self.matrix

    def signals(self, x: np.ndarray, names: tuple[str, ...]) -> Signals:
        """Return the named signals at `x`: those of the loss, with those of `plus` added."""
        product = self.matrix @ x
        values = {name: self._signal(name, x, product) for name in names}
        if self.plus:
            inputs = {k: np.float64(v) for k, v in self.parameters.items()} | {"x": x}
            for name, (extra,) in self.plus.evaluate(inputs, names).items():
                if name == "f":
                    extra = np.broadcast_to(extra, x.shape).sum()
                values[name] = values[name] + extra
        return values

    def _signal(self, name: str, x: np.ndarray, product: np.ndarray) -> np.ndarray:
        """Return one signal of the loss alone, given `product`, which is Ax."""
        if self.loss == "quadratic":
            if name == "f":
                return np.array([(x * (0.5 * product - self.b)).sum()])
            return product - self.b if name == "g" else self.matrix.diagonal()
        if self.loss == "least_squares":
            residual = product - self.b
            if name == "f":
                return np.array([0.5 * (residual * residual).sum()])
            return residual @ self.matrix if name == "g" else self._squared.sum(axis=0)
        margin = self.b * product
        if name == "f":
            return np.array([np.logaddexp(0, -margin).mean()])
        wrong = 1 / (1 + np.exp(margin))  # the probability of the wrong label
        if name == "g":
            return (-self.b * wrong / len(self.b)) @ self.matrix
        return (wrong * (1 - wrong) / len(self.b)) @ self._squared

    @cached_property
    def normal_equations(self) -> "MatrixInstance":
        """Dense, tall least squares as the quadratic with A'A and A'b; else this instance.

        It has the same g and h, for fewer operations. Its f differs by a constant.
        """
        tall = isinstance(self.matrix, np.ndarray) and len(self.b) >= self.size
        if self.loss != "least_squares" or not tall:
            return self
        gram = self.matrix.T @ self.matrix
        return MatrixInstance("quadratic", gram, self.b @ self.matrix, self.plus, self.parameters)

    def formulas(self, name: str) -> list[Expr]:
        """Return one signal in x1, x2, ..., with the matrix's entries written out as numbers."""
        # The normal equations give shorter formulas, but their f is off by a constant.
        if name != "f" and self.normal_equations is not self:
            return self.normal_equations.formulas(name)
        names = variable_names(self.size)
        x = [symbol(variable) for variable in names]
        products = [  # the entries of Ax
            total(x[j] * float(a) for j, a in zip(columns, entries, strict=True))
            for columns, entries in _rows(self.matrix)
        ]
        extra = ZERO
        if self.plus:
            numbers = {key: number(value) for key, value in self.parameters.items()}
            extra = total(substitute(self.plus.signal("f"), numbers | {"x": xi})[0] for xi in x)
        if self.loss == "quadratic" and name != "f":
            # The gradient Ax - b is written directly, which is shorter than differentiating f.
            field = [
                p - b + e for p, b, e in zip(products, self.b, gradient(extra, names), strict=True)
            ]
            return Formulas(names, equations=field).signal(name)
        if self.loss == "quadratic":
            losses = [xi * (p * 0.5 - b) for xi, p, b in zip(x, products, self.b, strict=True)]
        elif self.loss == "least_squares":
            losses = [(p - b) ** 2 * 0.5 for p, b in zip(products, self.b, strict=True)]
        else:
            losses = [
                call("log", call("exp", p * -b) + 1) / len(self.b)
                for p, b in zip(products, self.b, strict=True)
            ]
        return Formulas(names, total(losses) + extra).signal(name)

    @property
    def terms(self) -> int:
        """Roughly the operations in one gradient: products with A, the loss and `plus`."""
        passes = 1 if self.loss == "quadratic" else 2
        extra = self.size * self.plus.signal("g")[0].size if self.plus else 0
        return int(passes * self.matrix.size + 4 * len(self.b) + extra)


def _rows(matrix: Matrix) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the column indices and the values of each row of a dense or CSR matrix."""
    if isinstance(matrix, np.ndarray):
        return [(np.arange(len(row)), row) for row in matrix]
    cuts = matrix.indptr[1:-1]
    return list(zip(np.split(matrix.indices, cuts), np.split(matrix.data, cuts), strict=True))
