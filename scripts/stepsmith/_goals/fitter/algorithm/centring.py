"""A change of unknowns for sample points that are narrow for their size, such as time stamps.

There the two slopes of `a + b*t` are parallel to within rounding, and the normal equations are
singular. Gram-Schmidt on the slopes turns that part of the model into `c + b*(t - mean(t))`, with
`c = a + b*mean(t)`. All stages work in the centred unknowns, and only the result is turned back.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import ZERO, Expr, replaced, symbol, symbols, walk
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE
from stepsmith._goals.fitter.algorithm.linearity import degrees

# The sine of the angle between a slope and the others. Below the first, normal equations in single
# precision fail. Below the second, little but rounding tells the slopes apart.
_NEARLY_PARALLEL, _PARALLEL = 1e-2, 1e-12


@dataclass(frozen=True, eq=False)
class Centring:
    """A model in centred unknowns. An unknown that has a limit is never changed.

    Attributes:
        model: the user's model in those unknowns.
        columns: the values, at the used points, of the user's columns and the centred slopes.
        basis: the user's unknowns are this matrix times the centred ones.
        inverse: the inverse of `basis`.
    """

    model: Expr
    columns: dict[str, np.ndarray]
    basis: np.ndarray
    inverse: np.ndarray

    @property
    def changes_unknowns(self) -> bool:
        """Whether any unknown is centred."""
        return bool((self.basis != np.eye(len(self.basis))).any())

    def centred(self, x: np.ndarray) -> np.ndarray:
        """Return the centred unknowns for the user's, with a row for each unknown."""
        return self.inverse @ x

    def uncentred(self, x: np.ndarray) -> np.ndarray:
        """Return the user's unknowns for the centred ones, with a row for each unknown."""
        return self.basis @ x


@np.errstate(all="ignore")
def centre(
    model: Expr, columns: Mapping[str, np.ndarray], weights: np.ndarray, is_limited: np.ndarray
) -> Centring:
    """Centre each sum in the model whose unknowns have fixed and nearly parallel slopes.

    `columns` has the value of each symbol that all curves share, and `is_limited` says which
    unknowns have a limit. A model with a convolution is left as it is.
    """
    names, columns = [f"x{k + 1}" for k in range(len(is_limited))], dict(columns)
    basis, inverse = np.eye(len(names)), np.eye(len(names))
    if any(node.op == CONVOLVE for node in walk([model])):
        return Centring(model, columns, basis, inverse)
    left = list(range(len(names)))  # the unknowns that are not centred yet
    while found := _next_sum(model, names, left, columns, weights, is_limited):
        part, group, slopes, factors = found
        centred = replaced([part], {symbol(names[i]): ZERO for i in group})[0]
        for i, slope in zip(group, slopes, strict=True):
            columns[f"slope of {names[i]}"] = slope
            centred += symbol(names[i]) * symbol(f"slope of {names[i]}")
            left.remove(i)
        model = replaced([model], {part: centred})[0]
        inverse[np.ix_(group, group)] = factors
        basis[np.ix_(group, group)] = np.linalg.inv(factors)
    return Centring(model, columns, basis, inverse)


def _next_sum(
    model: Expr,
    names: Sequence[str],
    left: Sequence[int],
    columns: Mapping[str, np.ndarray],
    weights: np.ndarray,
    is_limited: np.ndarray,
) -> tuple[Expr, list[int], np.ndarray, np.ndarray] | None:
    """Return an outermost sum that needs centring, its unknowns, and their slopes' QR factors."""
    for part in reversed(walk([model])):
        if part.op not in ("+", "-"):
            continue
        slopes = _fixed_slopes(model, part, names, left, columns)
        if len(slopes) < 2:
            continue
        values = {
            i: np.broadcast_to(each, len(weights)).astype(float)
            for i, each in zip(slopes, Function([*slopes.values()])(columns), strict=True)
        }
        # The flattest slope comes first, so that an offset takes up the others' means.
        flatness = {i: np.ptp(each) / np.abs(each).max() for i, each in values.items()}
        group = sorted(values, key=lambda i: (is_limited[i], flatness[i]))
        given = np.array([values[i] for i in group])
        centred, factors = _orthogonalised(given, weights, int((~is_limited[group]).sum()))
        sines = np.sqrt((centred**2 @ weights) / (given**2 @ weights))
        if _PARALLEL < sines.min() < _NEARLY_PARALLEL:
            return part, group, centred, factors
    return None


def _fixed_slopes(
    model: Expr, part: Expr, names: Sequence[str], left: Sequence[int], shared: Container[str]
) -> dict[int, Expr]:
    """Return the slopes of `part` that all curves share, by the unknowns that occur only in it."""
    elsewhere = symbols(replaced([model], {part: symbol("the part")})[0])
    own = [i for i in left if names[i] in symbols(part) and names[i] not in elsewhere]
    own = [i for i in own if 2 not in degrees(part, [symbol(names[i])])]
    slopes = zip(own, gradient(part, [names[i] for i in own]), strict=True)
    return {i: slope for i, slope in slopes if all(name in shared for name in symbols(slope))}


def _orthogonalised(
    slopes: np.ndarray, weights: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take the first `count` rows out of all later ones, by modified Gram-Schmidt.

    Return the new rows, and the unit upper triangle R for which `slopes` is R' times them.
    """
    rows, factors = slopes.copy(), np.eye(len(slopes))
    for i in range(count):
        for k in range(i + 1, len(rows)):
            factors[i, k] = (rows[i] * rows[k]) @ weights / (rows[i] ** 2 @ weights)
            rows[k] -= factors[i, k] * rows[i]
    return rows, factors
