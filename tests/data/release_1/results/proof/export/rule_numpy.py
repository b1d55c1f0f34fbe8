"""An update rule found by Stepsmith, tuned for 2 steps:

    x <- x + (-0.12334649168447473*f)
"""

import numpy as np

NEEDS = ()
USES_HISTORY = False
FIRST_STEP = 0.001
TOLERANCE = 1e-10


def _formula(x, g, dx, dg, k, given, means):
    f = g
    return -0.12334649168447473*f


class Rule:
    """Call `step` once for each step of one run."""

    def __init__(self):
        self.k, self.last, self.means = 0, None, {}

    def step(self, x, g, **given):
        """`g` is the gradient or the residual at `x`. Give what NEEDS names as keywords."""
        x, g = np.array(x, dtype=float), np.array(g, dtype=float)
        given = {name: np.asarray(given[name], dtype=float) for name in NEEDS}
        last_x, last_g = self.last or (x, g)
        self.k, self.last = self.k + 1, (x, g)
        with np.errstate(all="ignore"):
            step = _formula(x, g, x - last_x, g - last_g, np.float64(self.k), given, self.means)
        step = step + np.zeros_like(x)
        if not USES_HISTORY:
            return step
        # Where the history leaves the step undefined: start downhill, or stay at a solution.
        if self.k == 1:
            instead = g * (-FIRST_STEP / max(1.0, np.sqrt((g * g).sum())))
        else:
            instead = np.where(np.abs(g) <= TOLERANCE, 0.0, np.nan)
        return np.where(np.isfinite(step), step, instead)


def _iterate(field, others, x0, tol, maxiter, callback):
    rule, x = Rule(), np.array(x0, dtype=float).ravel()
    g, status = np.ravel(field(x)), 1
    while rule.k < maxiter and not np.linalg.norm(g) <= tol:
        step = rule.step(x, g, **{name: others[name](x) for name in NEEDS})
        if not np.isfinite(step).all():
            status = 2
            break
        x = x + step
        g = np.ravel(field(x))
        if callback is not None:
            callback(x.copy())
    status = 0 if np.linalg.norm(g) <= tol else status
    message = ("Met the tolerance.", "Took maxiter steps.", "The step is not finite.")[status]
    return g, {"x": x, "nit": rule.k, "status": status, "success": not status, "message": message}


def _diagonal(value):
    value = value if hasattr(value, "ndim") else np.asarray(value)
    return value.diagonal() if value.ndim == 2 else value


def root(fun, x0, args=(), df=None, d2f=None, callback=None, tol=TOLERANCE, maxiter=2):
    """Solve fun(x) = 0. Returns a dict with `x`, `fun`, `nit`, `success` and `message`.

    `df` and `d2f` give each residual's derivatives by its own variable, if NEEDS holds them.
    """
    given = {"df": df, "d2f": d2f}
    for name in NEEDS:
        if given[name] is None:
            raise ValueError(f"this rule needs `{name}`")
    others = {name: lambda x, name=name: _diagonal(given[name](x, *args)) for name in NEEDS}
    residual, result = _iterate(lambda x: fun(x, *args), others, x0, tol, maxiter, callback)
    return {"fun": residual, **result}
