"""The manual's iteration as one plain loop: the judge of every back end and export.

It shares no code with the library. Python itself evaluates the rule's text.
"""

import ast
import itertools
import math

import numpy as np
from scipy import special

FUNCTIONS = {
    name: getattr(np, name)
    for name in "sin cos tan exp log sqrt abs sign sinh cosh tanh asin acos atan".split()  # noqa: SIM905
    + "asinh acosh atanh atan2 hypot log10 log2 log1p expm1 cbrt".split()  # noqa: SIM905
} | {"erf": special.erf, "erfc": special.erfc, "normcdf": special.ndtr}
FUNCTIONS |= {"coth": lambda a: np.cosh(a) / np.sinh(a)}
FUNCTIONS |= {"max": np.maximum, "min": np.minimum, "number": np.float64}


class _NumpyNumbers(ast.NodeTransformer):
    """Python's own floats raise on 1/0."""

    def visit_Constant(self, node):
        return ast.Call(ast.Name("number", ast.Load()), [node], [])


class PlainRule:
    """One run of a rule whose constants are numbers. Call it with x and the signals at x.

    `tuned_steps` is the study's `steps`, for a minimisation that may run on past them.
    """

    def __init__(self, text, tolerance=1e-10, first_step=1e-3, tuned_steps=math.inf):
        tree = ast.parse(text.replace("^", "**"), mode="eval")
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        self.period = next((len(c.args) for c in calls if c.func.id == "by_step"), None)
        self.has_history = any(getattr(node, "id", "") in ("dx", "dg") for node in ast.walk(tree))
        tree = ast.fix_missing_locations(_NumpyNumbers().visit(tree))
        self.code = compile(tree, "rule", "eval")
        self.tolerance, self.first_step = tolerance, first_step
        self.k, self.damping, self.norm_before = 0, 1.0, None
        self.hands_over, self.length = (self.period or 0) >= tuned_steps, None

    def adaptive_step(self, x, g):
        """Algorithm 2 of Malitsky and Mishchenko (2024)."""
        distance, change = (np.linalg.norm(a - b) for a, b in zip((x, g), self.last, strict=True))
        old, curvature = self.length or self.first_step, change / distance
        if self.length is None:
            new = 0.5 / curvature
        else:
            cautious = old / np.sqrt(np.maximum(2 * (old * curvature) ** 2 - 1, 0))
            new = np.minimum(np.sqrt(2 / 3 + self.growth) * old, cautious)
        new = new if np.isfinite(new) else old
        self.growth = 1 / 3 if self.length is None else new / old
        self.length, self.last = new, (x, g)
        return -new * g

    def __call__(self, x, g, **others):
        """`others` may hold f, h and d2f. Without an f, as in a root problem, f is g."""
        if self.hands_over and self.k == self.period:
            return self.adaptive_step(x, g)
        norm = np.sqrt(np.sum(g * g))
        if self.k in (0, self.period):
            if self.k:
                changed = self.damping * (0.5 if norm > self.norm_before else 1.2)
                self.damping = min(1.0, max(1 / 64, changed))
            self.k, self.norm_before, self.last, self.means = 0, norm, (x, g), {}
        self.k += 1
        slots = itertools.count()

        def average(rate, value):
            slot = next(slots)
            mean = self.means.get(slot, 0.0)
            self.means[slot] = mean + rate / (1 - (1 - rate) ** self.k) * (value - mean)
            return self.means[slot]

        names = FUNCTIONS | {"f": g, "df": others.get("h"), **others}
        names |= {"x": x, "g": g, "dx": x - self.last[0], "dg": g - self.last[1]}
        names |= {
            "k": np.float64(self.k),
            "average": average,
            "by_step": lambda *values: values[self.k - 1],
            "dot": lambda a, b: np.sum(a * b + np.zeros(x.size)),
            "norm": lambda a: np.sqrt(np.sum(a * a + np.zeros(x.size))),
        }
        self.last = x, g
        step = eval(self.code, names) + np.zeros(x.size)
        for i in np.flatnonzero(~np.isfinite(step)) if self.has_history else ():
            if self.k == 1:
                step[i] = g[i] * (-self.first_step / max(1.0, norm))
            else:
                step[i] = 0.0 if abs(g[i]) <= self.tolerance else math.nan
        return self.damping * step


@np.errstate(all="ignore")
def iterates(text, signals, start, steps, tolerance=1e-10, first_step=1e-3, tuned_steps=math.inf):
    """The start and the next `steps` points, as rows. `signals(x)` gives a dict with g."""
    rule = PlainRule(text, tolerance, first_step, tuned_steps)
    points = [np.array(start, dtype=float)]
    for _ in range(steps):
        points.append(points[-1] + rule(points[-1], **signals(points[-1])))
    return np.array(points)


def run_iterates(text, run, settings, steps=None):
    """The same for one of a study's runs."""
    names = ("f", "g", "h") if str(settings.task) == "minimize" else ("g", "h", "d2f")
    return iterates(
        text,
        lambda x: run.instance.signals(x, names),
        run.start,
        steps or settings.steps,
        settings.tolerance,
        settings.first_step,
        settings.steps if str(settings.task) == "minimize" else math.inf,
    )


@np.errstate(all="ignore")
def run_value(text, run, settings):
    metric, (low, high) = settings.metric or "gradient_l1", settings.bounds.x
    for k, x in enumerate(run_iterates(text, run, settings)):
        if not ((x >= low) & (x <= high)).all():
            return math.inf
        g = run.instance.signals(x, ("g",))["g"]
        if metric == "steps_to_tolerance" and np.linalg.norm(g) <= settings.tolerance:
            return k
    if metric == "steps_to_tolerance":
        value = settings.steps + 1 + np.log10(np.linalg.norm(g) / settings.tolerance)
    elif metric == "objective":
        value = run.instance.signals(x, ("f",))["f"][0]
    else:
        value = np.linalg.norm(g, {"l1": 1, "l2": 2, "max": np.inf}[metric.split("_")[1]])
    return float(value) if np.isfinite(value) else math.inf


def score(study, text, split="tune"):
    """The score of a rule whose constants are numbers; infinite if it is infeasible."""
    settings = study.settings
    values = [run_value(text, run, settings) for run in study.runs(split)]
    if str(settings.aggregate) == "geometric_mean":
        return math.exp(np.mean([math.log(max(v, settings.tolerance)) for v in values]))
    return max(values) if str(settings.aggregate) == "max" else sum(values) / len(values)
