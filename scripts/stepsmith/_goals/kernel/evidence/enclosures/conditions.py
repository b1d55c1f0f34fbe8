"""A model's least value where conditions hold.

Where c is not negative, m is at least m - l*c for any l that is not negative. Least squares finds
the polynomial l that makes this the flattest. Nothing rests on how it is found.
"""

import numpy as np

from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model

_RIDGE = 1e-13
_SPARE_DEGREES = 2  # of the order, so that l*c loses little


def _multiplier(model: Model, condition: Model) -> Model:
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
    """By box: whether each copy is shown positive wherever its conditions hold."""
    model = model.in_doubles
    is_shown = model.tight_range[0] > 0
    for whole in enclosure.conditions:
        low, high = whole.tight_range
        is_shown |= high < 0
        columns = np.flatnonzero(~is_shown & (low <= 0) & np.isfinite(model.size + whole.size))
        if len(columns):
            part, condition = model.take(columns), whole.in_doubles.take(columns)
            multiplier = _multiplier(part, condition)
            least = (part - multiplier * condition).tight_range[0]
            is_shown[columns] = (least > 0) & (multiplier.tight_range[0] >= 0)
            enclosure.count(model.basis.size, columns=len(columns))
    return enclosure.greatest(1.0 * ~is_shown) == 0
