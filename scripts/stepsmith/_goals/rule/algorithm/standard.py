"""The textbook methods that suit a study, as forms with the valid ranges of their constants."""

import itertools
import math

from stepsmith._settings import textbook
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import GRADIENT_DESCENT

PROJECTED_GRADIENT = "projected gradient"
OPTIMISED_GRADIENT = "the optimised gradient method"
_PROJECTED = {
    PROJECTED_GRADIENT: textbook.DESCENT,
    "projected heavy ball": textbook.HEAVY_BALL,
    "projected Nesterov": textbook.NESTEROV,
}
_LINEAR = {
    GRADIENT_DESCENT: textbook.DESCENT,
    "heavy ball": textbook.HEAVY_BALL,
    "Nesterov": textbook.NESTEROV,
}


def standard_methods(settings: Settings) -> dict[str, textbook.Method]:
    """Return the methods that a study's rule is held against, by their names."""
    if settings.constraints:
        return _PROJECTED
    if settings.functions:
        return _LINEAR
    return settings.task.textbook_methods(settings.tree_grammar.operands)


def _thetas(steps: int) -> list[float]:
    """Return theta_0 to theta_N of the optimised gradient method, whose last one is larger."""
    thetas = [1.0]
    for step in range(1, steps + 1):
        factor = 8 if step == steps else 4
        thetas.append((1 + math.sqrt(1 + factor * thetas[-1] ** 2)) / 2)
    return thetas


def optimised_gradient_method(steps: int, smoothness: float) -> str:
    """Return Kim and Fessler's method (2016) as a rule, for functions whose L is `smoothness`."""
    thetas = _thetas(steps)
    pairs = list(itertools.pairwise(thetas))
    factors = {
        "g": [-(1 + now / following) / smoothness for now, following in pairs],
        "dx": [(now - 1) / following for now, following in pairs],
        "dg": [-(now - 1) / following / smoothness for now, following in pairs],
    }
    terms = (f"by_step({', '.join(map(repr, values))})*{name}" for name, values in factors.items())
    return " + ".join(terms)


def first_order_limit(steps: int, smoothness: float) -> float:
    """Return the least worst case of f - f* that any first-order method has on convex functions.

    It is Drori's (2017), and the optimised gradient method attains it.
    """
    return smoothness / (2 * _thetas(steps)[-1] ** 2)
