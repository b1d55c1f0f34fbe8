"""The testbed: the part of a study that is needed to score a rule."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr, substitute
from stepsmith._goals.rule.algorithm.fitted import FITTED, Fitted
from stepsmith._goals.rule.algorithm.lowering import Iteration, iteration_of
from stepsmith._goals.rule.algorithm.rules import SIGNALS, Rule
from stepsmith._problems.family import Run
from stepsmith._problems.instances import Signals
from stepsmith._problems.sandbox import Sandbox
from stepsmith._problems.study import Study, functions_called
from stepsmith._problems.user_code import UserFunction
from stepsmith._settings.constraints import Constraints
from stepsmith._settings.metrics import MINIMUM, Aggregate, Metric, function_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Testbed:
    """Runs, and how a rule is run and scored on them.

    Attributes:
        runs: each is an instance of a problem, with a start.
        metric, aggregate: what one run is worth, and how the runs add up to a score.
        bounds: a run that takes a variable outside them is infeasible.
        tolerance, first_step: the study's settings of those names.
        timeout: the seconds that users' code may take without an answer.
        metric_function: the user's own metric, if there is one.
        sandbox: the worker process in which users' code runs.
        constraints: the limits and the L1 term of all the runs, if there are any.
        tuning_runs: under constraints, the runs to which `scale` and `start` are fitted.
        has_worst_case: whether the runs are not all that a rule is judged on.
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
    constraints: Constraints | None = None
    tuning_runs: tuple[Run, ...] = ()
    has_worst_case: bool = False

    @staticmethod
    def of(study: Study, split: str = "tune") -> "Testbed":
        """Return the testbed of one split of a study's instances, such as those for tuning.

        It is the same object each time, since back ends keep their compiled code by it.
        """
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
                constraints=settings.constraints,
                has_worst_case=bool(settings.function_class),
                tuning_runs=tuple(study.runs()) if settings.constraints else (),
            )
        testbed: Testbed = study.compiled[split]
        return testbed

    @cached_property
    def user_functions(self) -> list[UserFunction]:
        """The users' Python functions that scoring calls, for the problems or the metric."""
        return functions_called(self.runs, self.metric_function)

    @property
    def has_user_code(self) -> bool:
        """Whether scoring calls any Python function of the user's."""
        return bool(self.user_functions)

    @property
    def has_users_loop(self) -> bool:
        """Whether the user's own metric runs the rule, for as many steps as it likes."""
        return self.metric.is_users

    @cached_property
    def is_compiled(self) -> bool:
        """Whether machine code can score a rule on it."""
        needs_scipy = any(run.instance.has_special_functions for run in self.runs)
        needs_python = self.has_user_code or self.metric.needs_python or needs_scipy
        return not (needs_python or self.constraints or self.metric.needs_minimum)

    @property
    def is_tuned_by_gradient(self) -> bool:
        """Whether the gradient's tuner serves it, which alone is quick under these settings."""
        return self.metric.has_closed_form and bool(self.constraints or self.metric.needs_minimum)

    @cached_property
    def is_vectorized(self) -> bool:
        """Whether it calls Python, but with many sets of constants at a time."""
        in_rows = all(function.vectorized for function in self.user_functions)
        return in_rows and not self.is_compiled and not self.metric.needs_python

    def score(self, values: np.ndarray) -> np.ndarray:
        """Return the aggregate of the runs' values, which lie along the last axis."""
        return self.aggregate.of(values, self.tolerance)

    def iteration(self, rule: Rule, runs_on: bool = False) -> Iteration:
        """Return a rule lowered for this testbed's number of steps, or for more if it `runs_on`."""
        needs_fitting = self.constraints and rule.operands & FITTED
        return iteration_of(rule, self, runs_on, self.fitted if needs_fitting else None)

    @cached_property
    def fitted(self) -> Fitted:
        """The operands `scale` and `start`, fitted to the tuning runs. It may call users' code."""
        from stepsmith._judging.trusted import minimiser

        assert self.constraints
        runs = self.tuning_runs
        if len({run.instance.size for run in runs + self.runs}) > 1:
            raise StudyError("`scale` and `start` need problems that all have the same size")
        solutions = np.array([minimiser(run) for run in runs])
        gradients = [run.instance.signals(run.start, ("g",))["g"] for run in runs]
        pairs = zip(runs, solutions, strict=True)
        at_solutions = [run.instance.signals(x, ("g", "h")) for run, x in pairs]
        slopes, diagonals = (np.array([each[name] for each in at_solutions]) for name in "gh")
        return Fitted.to_runs(self.constraints, np.array(gradients), solutions, -slopes, diagonals)

    def progress(self, metric: Metric | None = None) -> Expr:
        """Return how far a point is from the goal, by `metric` or by the testbed's own.

        Under constraints it measures the whole objective, or the gradient mapping. It reads what
        `measured` gives.
        """
        progress = (metric or self.metric).progress
        if self.constraints:
            (progress,) = substitute([progress], self.constraints.whole_signals)
        return progress

    def measured(self, x: np.ndarray, signals: Signals, runs: Iterable[int] | None) -> Signals:
        """Return what `progress` reads at x, which has a row for each of these runs, by index.

        A norm is the same for every run, so for one `runs` may be None.
        """
        inputs = {**signals, "x": x, **(self.constraints.vectors if self.constraints else {})}
        if runs is not None and self.metric.needs_minimum:
            # SciPy is slow to load, and the jobs that only write reports do not have it.
            from stepsmith._judging.trusted import least_objective

            inputs[MINIMUM] = np.array([[least_objective(self.runs[index])] for index in runs])
        return inputs

    def value_at(self, index: int, x: np.ndarray, signals: Signals) -> float:
        """Return the progress at one point of the run that has this index."""
        (value,) = function_of(self.progress())(self.measured(x, signals, [index]), x.size)
        return float(value.item())

    def norm_at(self, norm: Metric, x: np.ndarray, signals: Signals) -> float:
        """Return a norm of the residual, or under constraints of the gradient mapping, at x."""
        (value,) = function_of(self.progress(norm))(self.measured(x, signals, None), x.size)
        return float(value.item())

    def signals(self, operands: Collection[str]) -> tuple[str, ...]:
        """Return what the problems must compute, for a rule's operands and for the metric."""
        wanted = {"g", *operands, *self.metric.signals}
        return tuple(name for name in SIGNALS if name in wanted)
