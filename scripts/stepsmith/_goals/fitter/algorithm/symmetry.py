"""Changes of the unknowns that leave the model as it is, such as a width's sign.

A regression needs the fits of like curves to lie together, so those of examples are brought to one
side.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.tuning.sample import clipped

_CHANGES = ((-1, 0), (1, np.pi), (-1, np.pi))  # a factor and a shift
_MOST_CHANGED, _PROBES, _BETWEEN = 3, 4, 1 / np.e


def _is_unchanged(model: Model, x: np.ndarray, moved: np.ndarray) -> bool:
    """Between the points too, or a frequency would pass for an angle."""
    columns = {k: v[1:] + _BETWEEN * (v[:-1] - v[1:]) for k, v in model.curves.columns.items()}
    before, after = (model.between(columns, each[:, :_PROBES]) for each in (x, moved))
    return np.allclose(after, before, 0, 1e-9 * np.abs(before).max())


def angles(model: Model, x: np.ndarray) -> list[int]:
    """The unknowns of period 2 pi, as the first columns of `x` show."""
    turns = 2 * np.pi * np.eye(model.size)[:, :, None]
    return [i for i in model.nonlinear if _is_unchanged(model, x, x + turns[i])]


def _images(model: Model, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    turning = angles(model, x)
    for count in range(1, _MOST_CHANGED + 1):
        for changed in itertools.combinations(range(model.size), count):
            for changes in itertools.product(
                *(_CHANGES[: 3 if i in turning else 1] for i in changed)
            ):
                factors, shifts = np.ones((model.size, 1)), np.zeros((model.size, 1))
                factors[[*changed], 0], shifts[[*changed], 0] = np.transpose(changes)
                if _is_unchanged(model, x, factors * x + shifts):
                    yield factors, shifts


def beside_the_start(model: Model, x: np.ndarray) -> np.ndarray:
    """The same fits, with the signs of the start where they can have them, and its turn."""
    start, turning = model.starts[:1].T, angles(model, x)
    signs = np.sign(start)
    signs[turning] = 0

    def if_allowed(moved: np.ndarray, is_wanted: np.ndarray | bool) -> np.ndarray:
        is_inside = (clipped(model, moved) == moved).all(axis=0)
        return np.where(is_wanted & is_inside, moved, x)

    for factors, shifts in [*_images(model, x)]:
        moved = factors * x + shifts
        x = if_allowed(moved, (moved * signs < 0).sum(axis=0) < (x * signs < 0).sum(axis=0))
    turned = x.copy()
    turned[turning] = (start + (x - start + np.pi) % (2 * np.pi) - np.pi)[turning]
    return if_allowed(turned, True)
