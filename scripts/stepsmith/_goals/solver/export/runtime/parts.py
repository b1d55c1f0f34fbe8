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
    """Return the array whose bytes are stored in `text`, compressed and in base 64."""
    stored = np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)
    return stored.reshape(shape).astype(float)


def similarity(squared_distance: np.ndarray) -> np.ndarray:
    """Return the inverse multiquadric kernel of these squared distances."""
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
        """Return the predicted vector for these parameters."""
        place = np.clip(parameters, self.low, self.high)
        place = np.log(place, out=place, where=self.logged > 0) * self.stretch
        near = similarity(((self.centres - place) ** 2).sum(axis=1))
        value = self.mean + (near @ self.weights) @ self.modes
        return np.exp(value) if self.is_logarithm else value


@dataclass(frozen=True)
class Start:
    """A start that is predicted from the parameters.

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
        """Return the preconditioner for one solve, given its parameters and its first point."""
        return self.apply

    def apply(self, g: np.ndarray) -> np.ndarray:
        """Return the approximate inverse of the family's mean Jacobian times g."""
        raise NotImplementedError


@dataclass(frozen=True)
class Diagonal(Preconditioner):
    """A factor for each unknown."""

    factors: np.ndarray

    def apply(self, g: np.ndarray) -> np.ndarray:
        return self.factors * g


@dataclass(frozen=True)
class LowRank(Preconditioner):
    """A map that takes each row of `inputs` to that of `outputs`, and scales the rest by `factors`.

    The symmetric kind is the block BFGS update.
    """

    factors: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    is_symmetric: bool

    @cached_property
    def duals(self) -> np.ndarray:
        """The matrix whose product with g gives the coefficients of `inputs` in g."""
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
    """The inverse of the mean Jacobian, corrected for each instance if there is a `drift`.

    `drift` predicts that inverse times an instance's Jacobian, from the parameters and, for a small
    problem, from an estimate of the solution.
    """

    inverse: np.ndarray
    drift: Surrogate | None

    def at(self, parameters: np.ndarray | None, first: Point) -> Apply:
        """Return the inverse of the Jacobian that is predicted for this instance.

        If the prediction needs the solution, it is repeated after one Newton step from `first`.
        """
        if self.drift is None or parameters is None:
            return self.apply
        x, sees_x = first.x, self.drift.low.size > parameters.size
        for _ in range(2 if sees_x else 1):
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
        """The sparse LU factors, whose fill is bounded."""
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
    """What is fitted to the problems with `size` unknowns.

    `parameters` names those that vary, each with how many numbers it holds.
    """

    size: int
    parameters: dict[str, int]
    start: Start | None
    preconditioner: Preconditioner | None

    def read(self, given: Mapping[str, Any]) -> np.ndarray | None:
        """Return the parameters as one vector, or None unless all are given as in the study."""
        try:
            values = [
                np.asarray(given[name], dtype=float).reshape(count)
                for name, count in self.parameters.items()
            ]
        except (KeyError, TypeError, ValueError):
            return None
        vector = np.concatenate([np.empty(0), *values])
        return vector if np.isfinite(vector).all() else None
