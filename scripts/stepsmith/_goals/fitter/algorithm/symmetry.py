"""Changes of the unknowns that leave the model as it is, such as a width's sign.

A regression needs the fits of like curves to lie together, so those of examples are brought to one
side.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from stepsmith._goals.fitter.algorithm.model import Model

# Each change of an unknown is a factor and a shift.
_FOR_ANY = ((-1, 0),)
_FOR_ANGLES = ((-1, 0), (1, np.pi), (-1, np.pi))
_MOST_CHANGED = 3  # unknowns at once; the combinations to try grow fast with this
_PROBES = 4  # fits on which a change is tried
_BETWEEN = np.exp(-1)  # of the way between two sample points; no simple fraction, to avoid aliases


def _is_unchanged(model: Model, x: np.ndarray, moved: np.ndarray) -> bool:
    """Return whether the unknowns `moved` give the same curves as `x`.

    If they can be, they are compared between the sample points, where a frequency cannot pass for
    an angle.
    """
    columns = {k: v[1:] + _BETWEEN * (v[:-1] - v[1:]) for k, v in model.curves.columns.items()}
    curves_of = partial(model.between, columns) if model.can_interpolate else model
    before, after = (curves_of(each[:, :_PROBES]) for each in (x, moved))
    return np.allclose(after, before, 0, 1e-9 * np.abs(before).max())


def angles(model: Model, x: np.ndarray) -> list[int]:
    """Return the unknowns in which the model has the period 2 pi, as the columns of `x` show."""
    turns = 2 * np.pi * np.eye(model.size)[:, :, None]
    return [i for i in model.nonlinear if _is_unchanged(model, x, x + turns[i])]


def _symmetries(model: Model, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the factors and shifts of the unknowns that leave the model as it is."""
    turning = angles(model, x)
    for count in range(1, (_MOST_CHANGED if model.plan.is_small else 1) + 1):
        for changed in itertools.combinations(range(model.size), count):
            choices = [_FOR_ANGLES if i in turning else _FOR_ANY for i in changed]
            for changes in itertools.product(*choices):
                factors, shifts = np.ones((model.size, 1)), np.zeros((model.size, 1))
                factors[[*changed], 0], shifts[[*changed], 0] = np.transpose(changes)
                if _is_unchanged(model, x, factors * x + shifts):
                    yield factors, shifts


def beside_the_start(model: Model, x: np.ndarray) -> np.ndarray:
    """Return fits of the same curves that lie as near to the study's start as symmetry allows.

    They have the start's signs where they can, and each angle is within pi of the start's.
    """
    start, turning = model.starts[:1].T, angles(model, x)
    signs = np.sign(start)
    signs[turning] = 0

    def if_allowed(moved: np.ndarray, is_wanted: np.ndarray | bool) -> np.ndarray:
        """Return `moved` for the fits where it is wanted and within the limits, and else x."""
        is_inside = (model.clipped(moved) == moved).all(axis=0)
        return np.where(is_wanted & is_inside, moved, x)

    for factors, shifts in list(_symmetries(model, x)):
        moved = factors * x + shifts
        x = if_allowed(moved, (moved * signs < 0).sum(axis=0) < (x * signs < 0).sum(axis=0))
    turned = x.copy()
    turned[turning] = (start + (x - start + np.pi) % (2 * np.pi) - np.pi)[turning]
    return if_allowed(turned, True)
