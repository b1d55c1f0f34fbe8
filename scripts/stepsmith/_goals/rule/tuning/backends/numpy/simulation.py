"""A rule simulated with NumPy, on many runs and for many sets of constants.

Each pair of a run and a set is a row of the arrays. Rows never affect each other's values.
"""

import math
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.groups import MOST_ENTRIES, Group, grouped
from stepsmith._goals.rule.tuning.backends.numpy.stepper import Stepper, UsersRule
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import calling_user_code, describe
from stepsmith._settings.metrics import function_of

_TIMINGS = 3  # of each run, where the metric is a time; more are steadier, and slower

_groups: weakref.WeakKeyDictionary[Testbed, list[Group]] = weakref.WeakKeyDictionary()


@dataclass
class Outcome:
    """What a simulation found.

    Attributes:
        values: the metric, of shape (sets of constants, runs). It is infinite where a run failed.
        steps_left: for each set that left the bounds, the steps that were still to do.
        overshoot: for each such set, its L1 distance from the bounds at that step.
        error: what users' code last raised, if anything.
    """

    values: np.ndarray
    steps_left: np.ndarray
    overshoot: np.ndarray
    error: str = ""


class Problem:
    """What a user's metric sees of one run: its `name`, `start`, `parameters` and functions."""

    def __init__(self, run: Run) -> None:
        self.name, self.start = run.problem, run.start.copy()
        self.parameters = dict(run.instance.parameters)
        self._instance = run.instance

    def _signal(self, name: str, x: Any) -> np.ndarray:
        return self._instance.signals(np.array(x, dtype=float).ravel(), (name,))[name]

    def objective(self, x: Any) -> float:
        """Return the objective at x."""
        return float(self._signal("f", x)[0])

    def gradient(self, x: Any) -> np.ndarray:
        """Return the gradient at x, or the residual of an equation."""
        return self._signal("g", x)

    def diagonal(self, x: Any) -> np.ndarray:
        """Return the diagonal of the Hessian, or of the residual's Jacobian."""
        return self._signal("h", x)

    residual = gradient


def simulate(
    testbed: Testbed, rule: Rule, constants: np.ndarray, give_up: bool, only: int | None = None
) -> Outcome:
    """Run each row of `constants` on every run, or on the one whose index is `only`.

    With `give_up`, a set that fails on one run is not finished on the others. This may call users'
    code, so call it through the sandbox's `run_guarded`.
    """
    with calling_user_code(testbed) as still_alive:
        job = _Simulation(testbed, rule, constants, give_up, still_alive)
        if testbed.metric.needs_python:
            job.run_one_by_one(range(len(testbed.runs)) if only is None else [only])
        elif only is not None:
            job.run_groups([Group(only, [testbed.runs[only]])])
        else:
            if testbed not in _groups:
                _groups[testbed] = grouped(testbed.runs)
            job.run_groups(_groups[testbed])
    job.outcome.values[~np.isfinite(job.outcome.values)] = math.inf
    return job.outcome


class _Simulation:
    """One call of `simulate`, whose methods fill in `outcome`.

    Attributes:
        still_alive: tells the sandbox that users' code has not hung.
        names: the signals that the rule and the metric need.
        progress, final: the metric's functions of those, at any step and after the last.
        failed: for each set of constants, whether any of its runs has failed.
    """

    def __init__(
        self,
        testbed: Testbed,
        rule: Rule,
        constants: np.ndarray,
        give_up: bool,
        still_alive: Callable[[], None],
    ) -> None:
        self.testbed, self.rule, self.constants = testbed, rule, constants
        self.give_up, self.still_alive = give_up, still_alive
        self.iteration, self.names = testbed.iteration(rule), testbed.signals(rule.operands)
        metric, sets = testbed.metric, len(constants)
        self.progress = function_of(testbed.progress())
        self.final = function_of(metric.final(testbed.progress(), testbed.steps, testbed.tolerance))
        values = np.full((sets, len(testbed.runs)), math.inf)
        self.outcome = Outcome(values, np.zeros(sets), np.zeros(sets))
        self.failed = np.zeros(sets, bool)

    def run_one_by_one(self, runs: Sequence[int]) -> None:
        """Do these runs for each set of constants, one at a time, as a metric in Python needs."""
        run_alone = self.run_users_metric if self.testbed.metric.is_users else self.run_timed
        for row in range(len(self.constants)):
            for index in runs:
                run_alone(row, index)
                if self.give_up and not math.isfinite(self.outcome.values[row, index]):
                    break

    def run_users_metric(self, row: int, index: int) -> None:
        """Have the user's metric drive run number `index`, with one row of the constants."""
        testbed = self.testbed
        assert testbed.metric_function is not None
        rule = UsersRule(self.rule, self.constants[row], testbed)
        self.still_alive()
        try:
            value = float(testbed.metric_function.call(rule, Problem(testbed.runs[index])))
            if value < 0 and testbed.aggregate.takes_logarithms:
                raise StudyError(
                    f"the metric returned {value:g}, but a geometric mean needs values of 0 or more"
                )
            self.outcome.values[row, index] = value
        except (Exception, SystemExit) as error:
            self.outcome.error = describe(error)

    def run_timed(self, row: int, index: int) -> None:
        """Time one run several times and keep the least, since other work can only add time."""
        group = Group(index, [self.testbed.runs[index]])
        seconds = math.inf
        for _ in range(_TIMINGS):
            self.outcome.values[row, index] = math.inf
            began = time.perf_counter()
            self.run_rows(group, np.array([row]), 0)
            seconds = min(seconds, time.perf_counter() - began)
            steps = self.outcome.values[row, index]
            if not math.isfinite(steps):
                return
        # Steps that were charged but not taken cost as much as the others.
        self.outcome.values[row, index] = seconds * max(1.0, steps / self.testbed.steps)

    def run_groups(self, groups: list[Group]) -> None:
        """Step through each group, with as many sets at a time as fit the processor's cache."""
        for index, group in enumerate(groups):
            sets = np.flatnonzero(~self.failed) if self.give_up else np.arange(len(self.failed))
            count = max(1, MOST_ENTRIES // group.entries)
            for first in range(0, len(sets), count):
                self.run_rows(group, sets[first : first + count], len(groups) - 1 - index)

    def run_rows(self, group: Group, chosen: np.ndarray, groups_left: int) -> None:
        """Step all the runs of a group at once, for the sets of constants at the indices `chosen`.

        A row is dropped once it fails or meets the tolerance. `groups_left` counts the groups that
        come after this one, for the grade of a failure.
        """
        testbed, values = self.testbed, self.outcome.values
        low, high = testbed.bounds
        # Each row is one pair: `owners` has its run within the group, and `sets` its constants.
        owners = np.repeat(np.arange(len(group.starts)), len(chosen))
        sets = np.tile(chosen, len(group.starts))
        x = group.starts[owners]
        given = self.constants[chosen[0]] if len(chosen) == 1 else self.constants[sets].T[..., None]
        stepper, size = Stepper(self.iteration, given), x.shape[1]
        broken: list[int] = []  # the rows at which a user's function has just failed

        def on_error(row: int, error: BaseException) -> None:
            broken.append(row)
            self.outcome.error = describe(error)

        for taken in range(testbed.steps + 1):
            self.still_alive()
            signals = group.signals(x, owners, self.names, on_error, self.still_alive)
            going = np.ones(len(x), bool)
            if broken:
                going[broken] = False
                self.failed[sets[broken]] = True
                broken.clear()
            if testbed.metric.counts_steps:
                measured = testbed.measured(x, signals, None)
                reached = going & (self.progress(measured, size)[0][:, 0] <= testbed.tolerance)
                values[sets[reached], group.first + owners[reached]] = taken
                going &= ~reached
            if taken == testbed.steps:
                final = self.final(testbed.measured(x, signals, group.first + owners), size)[0][
                    :, 0
                ]
                values[sets[going], group.first + owners[going]] = final[going]
                return
            x = stepper.moved(x, signals)
            if going.all() and x.min() >= low and x.max() <= high:
                continue
            steps_left = (groups_left + 1) * testbed.steps - taken
            going = self._inside(x, sets, going, steps_left)
            if not going.any():
                return
            x, sets, owners = x[going], sets[going], owners[going]
            stepper.keep(going)

    def _inside(
        self, x: np.ndarray, sets: np.ndarray, going: np.ndarray, steps_left: int
    ) -> np.ndarray:
        """Note the sets that have just left the bounds, and return which rows go on."""
        overshoot = np.abs(x - x.clip(*self.testbed.bounds)).sum(axis=1)
        outside = going & (overshoot != 0)
        fresh = outside & ~self.failed[sets]
        self.outcome.steps_left[sets[fresh]] = steps_left
        np.maximum.at(self.outcome.overshoot, sets[fresh], overshoot[fresh])
        self.failed[sets[outside]] = True
        return going & ~(self.failed[sets] if self.give_up else outside)
