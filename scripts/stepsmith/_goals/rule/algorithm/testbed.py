"""All that scoring needs of a study."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._goals.rule.algorithm.lowering import Iteration, lower
from stepsmith._goals.rule.algorithm.rules import SIGNALS, Rule
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import Sandbox
from stepsmith._problems.study import Study, functions_called
from stepsmith._problems.user_code import UserFunction
from stepsmith._settings.metrics import Aggregate, Metric


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Testbed:
    """Runs, and how a rule is run and scored on them.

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

    @staticmethod
    def of(study: Study, split: str = "tune") -> "Testbed":
        """The same object each time, since back ends keep their compiled code by it."""
        settings = study.settings
        if split not in study.compiled:
            study.compiled[split] = Testbed(
                runs=tuple(study.runs(split)),
                steps=settings.steps,
                metric=settings.measure,
                aggregate=settings.aggregate,
                bounds=settings.bounds.x,
                tolerance=settings.tolerance,
                first_step=settings.first_step,
                timeout=settings.timeout,
                metric_function=study.metric_function,
                sandbox=study.sandbox,
            )
        testbed: Testbed = study.compiled[split]
        return testbed

    @cached_property
    def user_functions(self) -> list[UserFunction]:
        return functions_called(self.runs, self.metric_function)

    @property
    def has_user_code(self) -> bool:
        return bool(self.user_functions)

    @cached_property
    def is_compiled(self) -> bool:
        """Whether native code can score it."""
        needs_scipy = any(run.instance.has_special_functions for run in self.runs)
        return not (self.has_user_code or self.metric.needs_python or needs_scipy)

    @cached_property
    def is_vectorized(self) -> bool:
        """Whether it calls Python, but with many sets of constants at a time."""
        in_rows = all(function.vectorized for function in self.user_functions)
        return in_rows and not self.is_compiled and not self.metric.needs_python

    def score(self, values: np.ndarray) -> np.ndarray:
        """Combine the runs' values along the last axis."""
        return self.aggregate.of(values, self.tolerance)

    def iteration(self, rule: Rule) -> Iteration:
        return lower(rule, self.tolerance, self.first_step, self.steps)

    def signals(self, operands: Collection[str]) -> tuple[str, ...]:
        """What the problems must compute, for a rule's operands and for the metric."""
        wanted = {"g", *operands, *self.metric.signals}
        return tuple(name for name in SIGNALS if name in wanted)
