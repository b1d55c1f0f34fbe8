"""The sign of a Taylor model on the part of a box where some conditions hold.

A copy of a box that follows one branch of a kink matters only where that branch is taken, which is
where a condition c is not negative. There m >= m - l*c, for any Lagrange multiplier l that is not
negative. So if l >= 0 and m - l*c > 0 on the whole box, then m > 0 wherever c >= 0.

Least squares finds the polynomial l that makes m - l*c the flattest. Both inequalities are then
checked with Taylor models, so nothing rests on how l was found.
"""

import numpy as np

from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model

_RIDGE = 1e-13  # keeps the normal equations regular; a larger one gives a poorer multiplier
_SPARE_DEGREES = 2  # l's degree is so much below the order, so that l*c loses little to truncation


def _multiplier(model: Model, condition: Model) -> Model:
    """Return the polynomial l that minimises the non-constant terms of model - l*condition."""
    basis, columns = model.basis, len(model.remainder)
    terms = int((basis.degrees <= max(basis.order - _SPARE_DEGREES, 0)).sum())
    factor, other, into = basis.products[basis.products[:, 0] < terms].T
    design = np.zeros((columns, terms, basis.size))
    design[:, factor, into] = condition.coefficients[other].T
    scale = np.abs(design).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    design = design[:, :, 1:] / scale
    normal = design @ design.transpose(0, 2, 1) + _RIDGE * np.eye(terms)
    solution = np.linalg.solve(normal, design @ model.coefficients[1:].T[:, :, None]) / scale
    coefficients = np.zeros((basis.size, columns))
    coefficients[:terms] = solution[:, :, 0].T
    return Model(basis, coefficients, np.zeros(columns))


def is_positive(enclosure: Enclosure, model: Model) -> np.ndarray:
    """Return by box whether the model is shown positive in each copy, where its conditions hold."""
    model = model.in_doubles
    is_shown = model.tight_range[0] > 0
    for whole in enclosure.conditions:
        low, high = whole.tight_range
        is_shown |= high < 0  # the condition holds nowhere, so there is nothing to show
        columns = np.flatnonzero(~is_shown & (low <= 0) & np.isfinite(model.size + whole.size))
        if len(columns):
            part, condition = model.take(columns), whole.in_doubles.take(columns)
            multiplier = _multiplier(part, condition)
            least = (part - multiplier * condition).tight_range[0]
            is_shown[columns] = (least > 0) & (multiplier.tight_range[0] >= 0)
            enclosure.count(model.basis.size, columns=len(columns))
    return ~enclosure.in_any_copy(~is_shown)
