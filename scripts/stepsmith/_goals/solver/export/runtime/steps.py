"""The operators of a step. The iteration is x <- x - d, where d is meant to approach J^-1 g.

Each takes such a direction and returns a better one. Those that learn from the last move see its
change in x, in g and in their own argument; so they need not know what preconditioned it.
"""

from collections import deque

import numpy as np

from stepsmith._goals.solver.export.runtime.counter import Point

_RIDGE = 1e-14  # on the Gram matrix of unit columns, so that dependent ones do no harm
_LEAST_COSINE = 1e-10  # a secant pair closer to a right angle than this says nothing


class Operator:
    """A map from a direction to a better one, which may learn from the moves so far."""

    def __init__(self) -> None:
        self._last: tuple[Point, np.ndarray] | None = None

    def __call__(self, d: np.ndarray, point: Point) -> np.ndarray:
        """Learn from the move to `point`, and return the improved direction there."""
        if self._last:
            before, d_before = self._last
            self.learn(point.x - before.x, point.g - before.g, d - d_before)
        self._last = point, d
        return self.improve(d, point.g)

    def learn(self, dx: np.ndarray, dg: np.ndarray, dd: np.ndarray) -> None:
        """Take in the last move's changes in x, in the residual and in the given direction."""
        pass

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Return a better direction than d, at a point whose residual is g."""
        raise NotImplementedError


def _are_aligned(product: float, a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether `product`, the inner product of a and b, is safely above 0."""
    return bool(product > _LEAST_COSINE * np.sqrt((a @ a) * (b @ b)))


class Anderson(Operator):
    """Anderson mixing (type II): step from the mix of the last points with the shortest direction.

    With rows dX and dD for the last changes in x and d, the weights w minimise |d - w dD|, and the
    result is d + w (dX - dD) (Anderson, 1965; Walker and Ni, 2011).

    A long move saw more of the problem's curvature. `distrust` damps each by its length, relative
    to the first one's; 0 is the textbook method.
    """

    def __init__(self, memory: float, distrust: float = 0.0) -> None:
        super().__init__()
        self.memory, self.distrust, self.count = int(memory), distrust, 0

    def learn(self, dx: np.ndarray, dg: np.ndarray, dd: np.ndarray) -> None:
        length = np.sqrt(dd @ dd)
        if not 0 < length < np.inf:
            return
        if not self.count:
            self.changes, self.moves = np.zeros((2, self.memory, dx.size))
            self.gram, self.damping = np.eye(self.memory), self.distrust**2 / (dx @ dx)
        slot = self.count % self.memory
        self.count += 1
        self.changes[slot], self.moves[slot] = dd / length, (dx - dd) / length
        used = slice(self.count)
        self.gram[slot, used] = self.gram[used, slot] = self.changes[used] @ self.changes[slot]
        self.gram[slot, slot] += _RIDGE + self.damping * (dx @ dx)

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        if not self.count:
            return d
        used = slice(self.count)
        return d + np.linalg.solve(self.gram[used, used], self.changes[used] @ d) @ self.moves[used]


class Broyden(Operator):
    """Broyden's first update of the inverse Jacobian, in product form. A full memory is cleared."""

    def __init__(self, memory: float) -> None:
        super().__init__()
        self.memory = memory
        self.updates: list[tuple[np.ndarray, np.ndarray]] = []

    def learn(self, dx: np.ndarray, dg: np.ndarray, dd: np.ndarray) -> None:
        if len(self.updates) == self.memory:
            self.updates.clear()
        expected = self.improve(dd, dg)
        product = dx @ expected
        if _are_aligned(abs(product), dx, expected):
            self.updates.append(((dx - expected) / product, dx))

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        for column, dx in self.updates:
            d = d + column * (dx @ d)
        return d


class Lbfgs(Operator):
    """The two-loop recursion of L-BFGS (Nocedal, 1980), with the given direction as H0 g.

    H0 gets the usual factor s.y / y.H0 y, to the power `rescale`.
    """

    def __init__(self, rescale: float, memory: float) -> None:
        super().__init__()
        self.rescale, self.factor = rescale, 1.0
        self.pairs: deque[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = deque(
            maxlen=int(memory)
        )

    def learn(self, dx: np.ndarray, dg: np.ndarray, dd: np.ndarray) -> None:
        curvature, expected = dx @ dg, dd @ dg
        if _are_aligned(curvature, dx, dg) and expected > 0:
            self.pairs.append((dx, dg, dd, curvature))
            self.factor = (curvature / expected) ** self.rescale

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        weights = []
        for dx, dg, dd, curvature in reversed(self.pairs):
            weights.append(dx @ g / curvature)
            g, d = g - weights[-1] * dg, d - weights[-1] * dd
        d = self.factor * d
        for (dx, dg, _, curvature), weight in zip(self.pairs, reversed(weights), strict=True):
            d += (weight - dg @ d / curvature) * dx
        return d


class Spectral(Operator):
    """The step length of Barzilai and Borwein (1988), on the given direction."""

    factor = 1.0

    def learn(self, dx: np.ndarray, dg: np.ndarray, dd: np.ndarray) -> None:
        if _are_aligned(abs(dx @ dd), dx, dd):
            self.factor = (dx @ dd) / (dd @ dd)

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.factor * d


class Momentum(Operator):
    """The heavy ball, which adds `weight` times the last move to the step."""

    def __init__(self, weight: float) -> None:
        super().__init__()
        self.weight = weight
        self.push: np.ndarray | float = 0.0

    def learn(self, dx: np.ndarray, dg: np.ndarray, dd: np.ndarray) -> None:
        self.push = self.weight * dx

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        return d - self.push


class ByStep(Operator):
    """A factor for each of the first steps. Later ones are left alone, and converge as without."""

    def __init__(self, *factors: float) -> None:
        super().__init__()
        self.factors = iter(factors)

    def improve(self, d: np.ndarray, g: np.ndarray) -> np.ndarray:
        return next(self.factors, 1.0) * d


OPERATORS: dict[str, type[Operator]] = {
    "anderson": Anderson,
    "broyden": Broyden,
    "lbfgs": Lbfgs,
    "spectral": Spectral,
    "momentum": Momentum,
    "ck": ByStep,
}
