"""What is fitted to a family: the start and the preconditioners."""

import base64
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from stepsmith._goals.solver.export.runtime.counter import Point

Apply = Callable[[np.ndarray], np.ndarray]

_MOST_FILL = 20  # entries of the sparse factors to each of the matrix, so their work stays linear


def unpacked(dtype: str, shape: tuple[int, ...], text: str) -> np.ndarray:
    stored = np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)
    return stored.reshape(shape).astype(float)


def similarity(squared_distance: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(1 + squared_distance)


@dataclass(frozen=True)
class Surrogate:
    """A vector as a function of the parameters: kernel regression on a few modes.

    Parameters are clipped to the box `low` to `high`, so it never extrapolates far.
    """

    low: np.ndarray
    high: np.ndarray
    logged: np.ndarray  # 1 for each parameter that enters by its logarithm
    stretch: np.ndarray
    centres: np.ndarray
    weights: np.ndarray
    modes: np.ndarray
    mean: np.ndarray
    is_logarithm: bool

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        place = np.clip(parameters, self.low, self.high)
        place = np.log(place, out=place, where=self.logged > 0) * self.stretch
        near = similarity(((self.centres - place) ** 2).sum(axis=1))
        value = self.mean + (near @ self.weights) @ self.modes
        return np.exp(value) if self.is_logarithm else value


@dataclass(frozen=True)
class Start:
    """
    Attributes:
        near: an x0 within this distance of the prediction may be the better start.
        doubtful: so may any x0, if the prediction's residual is above this.
    """

    predict: Apply
    near: float
    doubtful: float


class Preconditioner:
    """An approximate inverse of the Jacobian."""

    def prepare(self) -> None:
        """Do now the work that would otherwise be done once, at the first use."""

    def at(self, parameters: np.ndarray | None, first: Point) -> Apply:
        """For one solve."""
        return self.apply

    def apply(self, g: np.ndarray) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class Diagonal(Preconditioner):
    factors: np.ndarray

    def apply(self, g: np.ndarray) -> np.ndarray:
        return self.factors * g


@dataclass(frozen=True)
class LowRank(Preconditioner):
    """Takes each row of `inputs` to that of `outputs`, and scales the rest by `factors`.

    `duals @ g` are the shares of `inputs` in g. The symmetric kind is the block BFGS update.
    """

    factors: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    is_symmetric: bool

    @cached_property
    def duals(self) -> np.ndarray:
        tests = self.outputs if self.is_symmetric else self.inputs * self.factors**2
        return np.linalg.solve(tests @ self.inputs.T, tests)

    def apply(self, g: np.ndarray) -> np.ndarray:
        shares = self.duals @ g
        rest = self.factors * (g - shares @ self.inputs)
        if self.is_symmetric:
            rest -= (self.inputs @ rest) @ self.duals
        return shares @ self.outputs + rest


@dataclass(frozen=True)
class Dense(Preconditioner):
    """The mean Jacobian's inverse. `drift` predicts that inverse times an instance's Jacobian,
    from the parameters and, if it has room for it, from an estimate of the solution."""

    inverse: np.ndarray
    drift: Surrogate | None

    def at(self, parameters: np.ndarray | None, first: Point) -> Apply:
        if self.drift is None or parameters is None:
            return self.apply
        x, sees_x = first.x, self.drift.low.size > parameters.size
        for _ in range(1 + sees_x):
            relative = self.drift(np.concatenate([parameters, x]) if sees_x else parameters)
            own = np.linalg.solve(relative.reshape(self.inverse.shape), self.inverse)
            x = first.x - own @ first.g
        return lambda g: own @ g

    def apply(self, g: np.ndarray) -> np.ndarray:
        return self.inverse @ g


@dataclass(frozen=True)
class Banded(Preconditioner):
    """A mean Jacobian of few diagonals, laid out as in SciPy's `dia_array`. It is factored once."""

    offsets: tuple[int, ...]
    diagonals: np.ndarray

    @cached_property
    def factors(self) -> Any:
        size = self.diagonals.shape[1]
        matrix = sparse.dia_array((self.diagonals, self.offsets), shape=(size, size)).tocsc()
        return spilu(matrix, drop_tol=0.0, fill_factor=_MOST_FILL, permc_spec="MMD_AT_PLUS_A")

    def apply(self, g: np.ndarray) -> np.ndarray:
        return self.factors.solve(g)

    def prepare(self) -> None:
        """Factor the matrix."""
        _ = self.factors

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.offsets, self.diagonals)  # the factors do not pickle


@dataclass(frozen=True)
class Parts:
    """For the problems of one size. `parameters` has those that vary, and how many numbers."""

    size: int
    parameters: dict[str, int]
    start: Start | None
    preconditioner: Preconditioner | None

    def read(self, given: Mapping[str, Any]) -> np.ndarray | None:
        """The parameters as one vector, or None unless all are there as they were studied."""
        try:
            values = [
                np.asarray(given[name], dtype=float).reshape(count)
                for name, count in self.parameters.items()
            ]
        except (KeyError, TypeError, ValueError):
            return None
        vector = np.concatenate([np.empty(0), *values])
        return vector if np.isfinite(vector).all() else None
