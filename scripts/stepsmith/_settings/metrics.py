"""What a run is worth (a metric), and how runs add up to a score (an aggregate).

A run is a rule applied to one instance from one start. Lower is better. Metrics and aggregates are
expressions, which every back end reads, so a new one is just an entry in a table here. A metric
reads the signals `g`, the gradient or residual, and `f`, the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import Expr, call, number, symbol, symbols
from stepsmith._settings.named import Named

_G = symbol("g")
L2_NORM = call("norm", _G)
MINIMUM = "minimum"  # the name, in a metric, of the run's least objective


@lru_cache(maxsize=64)
def function_of(expr: Expr) -> Function:
    """Return the expression as a NumPy function, which is built only once."""
    return Function([expr])


@dataclass(frozen=True, eq=False, repr=False)
class Metric(Named):
    """A way to put a value on one run.

    Attributes:
        progress: how far one point is from the goal, in the signals `g` and `f`.
        is_norm: the value is a norm of `g`, which means nothing below the tolerance.
        is_signed: the value may be negative, so it has no ratios and no logarithm.
        counts_steps: a run ends once `progress` meets the tolerance, and is worth its steps.
        is_timed: it is worth its seconds instead, so runs must not compete for the processor.
        is_users: a Python function of the user's runs the rule and gives the value.
    """

    progress: Expr = L2_NORM
    is_norm: bool = False
    is_signed: bool = False
    counts_steps: bool = False
    is_timed: bool = False
    is_users: bool = False

    @property
    def has_closed_form(self) -> bool:
        """Whether the value is `progress` at the last point."""
        return not (self.counts_steps or self.is_users)

    @property
    def needs_python(self) -> bool:
        """Whether runs must be made in Python, to be timed or for the user's function."""
        return self.is_timed or self.is_users

    @property
    def signals(self) -> list[str]:
        """The names of the signals that `progress` reads."""
        return [name for name in symbols(self.progress) if name != MINIMUM]

    @property
    def needs_minimum(self) -> bool:
        """Whether each run must first be solved, for its least objective."""
        return MINIMUM in symbols(self.progress)

    def final(self, progress: Expr, steps: int, tolerance: float) -> Expr:
        """Return the value of a run that took all its steps, and ended at this `progress`.

        Where steps are counted, such a run has missed the tolerance. It is charged one step more,
        and one for each factor of 10 that is left.
        """
        if not self.counts_steps:
            return progress
        return number(steps + 1) + call("log10", progress / tolerance)

    def value(self, progress: float, steps: int, tolerance: float) -> float:
        """Return what `final` does, for a `progress` that is a number."""
        with np.errstate(all="ignore"):
            return float(Function([self.final(number(progress), steps, tolerance)])({})[0])


METRICS = {
    metric.name: metric
    for metric in (
        Metric("l1", call("total", call("abs", _G)), is_norm=True),
        Metric("l2", is_norm=True),
        Metric("max", call("peak", call("abs", _G)), is_norm=True),
        Metric("objective", symbol("f"), is_signed=True),
        Metric("objective_gap", call("max", symbol("f") - symbol(MINIMUM), number(0))),
        Metric("steps_to_tolerance", counts_steps=True),
        Metric("wall_time", counts_steps=True, is_timed=True),
        Metric("python", is_users=True),
    )
}
L2 = METRICS["l2"]
OBJECTIVE_GAP = METRICS["objective_gap"]
USERS = METRICS["python"]


def _spellings() -> dict[str, Metric]:
    """Return the metrics by the names that a study may give them. A norm has two."""
    spellings = {}
    for metric in METRICS.values():
        if metric.is_norm:
            spellings[f"gradient_{metric.name}"] = metric
            spellings[f"residual_{metric.name}"] = metric
        elif not metric.is_users:
            spellings[metric.name] = metric
    return spellings


SPELLINGS = _spellings()


@dataclass(frozen=True, eq=False, repr=False)
class Aggregate(Named):
    """A way to combine the runs' values into one score.

    The score is finish(reduction(term(value, tolerance) of each run), number of runs).

    Attributes:
        reduction: `total` for the sum, or `peak` for the maximum.
        takes_logarithms: whether `term` does, so that values may not be negative.
    """

    reduction: str
    term: Callable[[Expr, Expr], Expr] = lambda value, _: value
    finish: Callable[[Expr, Expr], Expr] = lambda reduced, _: reduced
    takes_logarithms: bool = False

    def of(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the scores of `values`, whose last axis holds the runs."""
        runs = values.shape[-1]
        inputs = {"values": values, "tolerance": tolerance, "runs": runs}
        return self.function(inputs, runs)[0][..., 0]

    @cached_property
    def function(self) -> Function:
        """The aggregate as a NumPy function of `values`, `tolerance` and `runs`."""
        terms = self.term(symbol("values"), symbol("tolerance"))
        return Function([self.finish(call(self.reduction, terms), symbol("runs"))])


AGGREGATES = {
    aggregate.name: aggregate
    for aggregate in (
        Aggregate("mean", "total", finish=lambda total, runs: total / runs),
        Aggregate(
            "geometric_mean",
            "total",
            # Without a floor, one exact hit would make the whole score 0.
            lambda value, tolerance: call("log", call("max", value, tolerance)),
            lambda total, runs: call("exp", total / runs),
            takes_logarithms=True,
        ),
        Aggregate("max", "peak"),
    )
}
MEAN = AGGREGATES["mean"]
