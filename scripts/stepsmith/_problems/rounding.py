"""Telling a residual that is zero from one that only rounding made zero."""

from collections.abc import Callable

import numpy as np

# Lengths of a probe, relative to an unknown's size. One of them suits the function's scale.
_NEAR_WIDTHS = (1e-14, 1e-11, 1e-8, 1e-5)
# A second probe goes so many times as far, on the other side. Rounding noise does not scale so.
_FAR = -100.0


def is_rounded_away(
    field: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    g: np.ndarray,
    tol: float,
    rounding: np.ndarray | None = None,
) -> bool:
    """Return whether the exact zeros in g = field(x) may hide a norm of more than `tol`.

    For example, (x + 1) - x is 0 at x = 1e31. An entry that is 0 can hide up to its `rounding`, by
    default half the spacing of doubles at its unknown. Only if that could exceed `tol` is `field`
    called again, at points near x. At a true solution the entry crosses zero with a slope, while
    one that was rounded away stays 0 or jumps.
    """
    hidden = np.where(g == 0, np.spacing(np.abs(x)) / 2 if rounding is None else rounding, 0.0)
    if not np.linalg.norm(hidden) > tol:
        return False
    sizes = np.maximum(np.abs(x), 1.0)
    # First move the suspect unknowns away from 0, which is how a run diverges.
    outwards = np.where(hidden > tol / np.sqrt(x.size), np.copysign(sizes, x), 0.0)
    if not any(_has_slope(field, x, g, width * outwards).any() for width in _NEAR_WIDTHS):
        return True
    # Then clear each entry that responds to a move in a random direction.
    anywhere = sizes * np.random.RandomState(0).uniform(-1, 1, x.size)
    for width in _NEAR_WIDTHS:
        hidden[_has_slope(field, x, g, width * anywhere)] = 0.0
        if np.linalg.norm(hidden) <= tol:
            return False
    return True


def _has_slope(
    field: Callable[[np.ndarray], np.ndarray], x: np.ndarray, g: np.ndarray, move: np.ndarray
) -> np.ndarray:
    """Return for each entry of g whether it changes in proportion to `move`, within 2x."""
    with np.errstate(all="ignore"):
        ratio = (field(x + _FAR * move) - g) / (field(x + move) - g) / _FAR
    return (ratio > 0.5) & (ratio < 2)
