"""The textbook methods, as rules with their constants left to tune."""

from collections.abc import Collection

GRADIENT_DESCENT = "gradient descent"
FEWEST_STEPS = f"{GRADIENT_DESCENT} (fewest steps)"  # as the paper tunes it

_MINIMIZE = {
    GRADIENT_DESCENT: "c*g",
    "heavy ball": "c*g + c*dx",
    "Nesterov": "c1*g + c2*(dx + c1*dg)",
    "Adam": "c*average(c, g)/(sqrt(average(c, g*g)) + 1e-8)",
    "Barzilai-Borwein 1": "c*g*(dot(dx, dx)/dot(dx, dg))",
    "Barzilai-Borwein 2": "c*g*(dot(dx, dg)/dot(dg, dg))",
}
_ROOT = {
    "fixed-point iteration": "c*f",
    "Newton": "c*(f/df)",
    "secant": "c*f*(dx/dg)",
    "Halley": "c*f/(df + c*f*(d2f/df))",
}


def classical_rules(task: str, operands: Collection[str]) -> dict[str, str]:
    """Where a search may use the Hessian's diagonal, so may a baseline."""
    if task == "root":
        return _ROOT
    return _MINIMIZE | ({"diagonal Newton": "c*(g/h)"} if "h" in operands else {})
