"""All that scoring needs of a study."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._algorithm.lowering import Program, lower
from stepsmith._algorithm.metrics import Aggregate, Metric
from stepsmith._algorithm.rules import SIGNALS, Rule
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import Sandbox
from stepsmith._problems.user_code import PythonInstance, UserFunction


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Testbed:
    """Runs, and how a rule is run and scored on them. `Study.testbed` makes one.

    Attributes:
        bounds: a run that takes a variable outside them is infeasible.
        timeout: the seconds that users' code may take without an answer.
    """

    __test__ = False  # pytest goes by the name

    runs: tuple[Run, ...]
    steps: int
    metric: Metric
    aggregate: Aggregate
    bounds: tuple[float, float]
    tolerance: float
    first_step: float
    timeout: float
    metric_function: UserFunction | None
    sandbox: Sandbox

    @cached_property
    def user_functions(self) -> list[UserFunction]:
        instances = (run.instance for run in self.runs)
        found = [i.function for i in instances if isinstance(i, PythonInstance)]
        return [function for function in dict.fromkeys([*found, self.metric_function]) if function]

    @property
    def has_user_code(self) -> bool:
        return bool(self.user_functions)

    @property
    def is_compiled(self) -> bool:
        """Whether native code can score it."""
        return not (self.has_user_code or self.metric.needs_python)

    @cached_property
    def is_vectorized(self) -> bool:
        """Whether it calls Python, but with many sets of constants at a time."""
        in_rows = all(function.vectorized for function in self.user_functions)
        return in_rows and self.has_user_code and not self.metric.needs_python

    def score(self, values: np.ndarray) -> np.ndarray:
        """Combine the runs' values along the last axis."""
        return self.aggregate.of(values, self.tolerance)

    def program(self, rule: Rule) -> Program:
        return lower(rule, self.tolerance, self.first_step, self.steps)

    def signals(self, operands: Collection[str]) -> tuple[str, ...]:
        """What the problems must compute, for a rule's operands and for the metric."""
        wanted = {"g", *operands, *self.metric.signals}
        return tuple(name for name in SIGNALS if name in wanted)
