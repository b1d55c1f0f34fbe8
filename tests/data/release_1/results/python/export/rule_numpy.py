"""An update rule found by Stepsmith, tuned for 3 steps:

    x <- x + (-0.31355885248081794 + 1.090996071271514*dx)
"""

import numpy as np

NEEDS = ()
USES_HISTORY = True
FIRST_STEP = 0.001
TOLERANCE = 1e-10


def _formula(x, g, dx, dg, k, given, means):
    return -0.31355885248081794 + 1.090996071271514*dx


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


def minimize(
    fun, x0, args=(), jac=None, hess=None, callback=None, tol=None, maxiter=3,
    bounds=None, constraints=(), **_,
):
    """Use as `scipy.optimize.minimize(fun, x0, jac=jac, method=minimize)`.

    If NEEDS holds "h", `hess` must return the Hessian or its diagonal.
    """
    from scipy.optimize import OptimizeResult

    if not callable(jac) or ("h" in NEEDS and not callable(hess)):
        raise ValueError("this rule needs `jac`" + " and `hess`" * ("h" in NEEDS))
    if bounds is not None or constraints:
        raise ValueError("this rule takes no bounds or constraints")
    others = {"f": lambda x: fun(x, *args), "h": lambda x: _diagonal(hess(x, *args))}
    tol = TOLERANCE if tol is None else tol
    g, result = _iterate(lambda x: jac(x, *args), others, x0, tol, maxiter, callback)
    return OptimizeResult(fun=fun(result["x"], *args), jac=g, njev=result["nit"] + 1, **result)
