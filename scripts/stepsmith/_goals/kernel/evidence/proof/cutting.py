"""Along which axis to cut a box whose bound is too high.

Each axis gets a share of the blame for the bound, and the one with the most is cut. This is a
heuristic. It decides how many boxes a proof takes, and never whether the proof is sound.
"""

from typing import NamedTuple

import numpy as np

from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes

_WIDEST = 0.5  # of its size: a root that varies by more on a box is a poor divisor
_WIDTH_BLAME = 0.1  # the weight of a box's width, against that of its models' highest terms
_REMAINDER_SHARE = 0.3  # of the room left; above it, a box is too large for its polynomials


class Failure(NamedTuple):
    """The model of the worst output's error, and by box the parts of its bound.

    Attributes:
        exact: the bound in exact arithmetic.
        rounding: the most that rounding adds.
        central: about the exact error in the box's middle.
        remainder: that of the model.
    """

    error: Model
    exact: np.ndarray
    rounding: np.ndarray
    central: np.ndarray
    remainder: np.ndarray


def axes(
    problem: Problem,
    boxes: Boxes,
    failure: Failure,
    code: Enclosure,
    equations: Enclosure,
    centres: list[Model],
) -> np.ndarray:
    """Return for each box the axis to cut.

    Where the error's model has a small remainder, it is the axis along which that model varies
    most. Elsewhere it is the one that puts the most into the highest terms of the models in `code`
    and `equations`. `centres` are the models of the unknowns.
    """
    error, exact, rounding, central, remainder = failure
    widths = problem.domain.shares(boxes.high) - problem.domain.shares(boxes.low)
    room = np.maximum(problem.max_error - central - rounding, exact / 100)
    has_no_kink = (np.bincount(code.owners) == 1) | boxes.is_thin.any(axis=0)
    is_loose = (remainder == np.inf) | (central + rounding > problem.max_error)
    is_well_modelled = has_no_kink & (remainder < _REMAINDER_SHARE * room)

    varying = error.basis.powers.T @ np.abs(error.coefficients[:, np.arange(len(boxes))])
    bending = code.bending() + equations.bending()
    if problem.relative:  # the error is divided by the root, which must then keep its size
        for g in centres:
            shares = np.abs(g.coefficients / g.coefficients[0])
            # The weight is 0 or 1. As a product, it also voids the blame where g's centre is zero.
            weight = np.where(shares[1:].sum(axis=0) > _WIDEST, 1.0, 0.0)
            bending += (g.basis.powers.T @ shares) * weight
    # Bending does not explain a kink, or no bound at all, so there widths count too.
    bending = bending ** (1 / error.basis.order)
    bending += np.where(~has_no_kink | is_loose, _WIDTH_BLAME * widths, 0.0)
    return _most_blamed(boxes, np.where(is_well_modelled, varying, bending), widths)


def _most_blamed(boxes: Boxes, blame: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return by box the axis with the most blame, or failing that the widest that can be cut.

    `blame` and `widths` have the shape (axes, boxes).
    """
    middle = boxes.middle
    can_be_cut = (boxes.low < middle) & (middle < boxes.high)
    blame = np.where(can_be_cut & ~boxes.is_thin, np.nan_to_num(blame, posinf=0), 0.0)
    widths = np.where(can_be_cut, widths + 1e-300, 0.0)  # a width may have rounded to zero
    return np.where(blame.sum(axis=0) > 0, blame, widths).argmax(axis=0)
