"""Trials: running a solver on a study's instances, and counting the calls that it makes.

A trial is one solve of one run. A `Bench` runs trials on the study's function, in a worker process
if that is a user's code. A `LocalBench` runs them in this process, on any function.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.export.runtime.counter import Counter, Signals
from stepsmith._goals.solver.export.runtime.guard import OWN_STEP, Solver
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import WorkerLostError, calling_user_code, run_guarded
from stepsmith._problems.study import Study

FAILURE_COST = 2  # a failed solve is scored as this many times `max_calls`
# A step on this many unknowns takes about twice as long as a step on one.
_UNKNOWNS_THAT_DOUBLE_THE_WORK = 1000
# After so many hangs or crashes in one batch, its other solves count as failed without being run.
_LOSSES_ALLOWED = 2


@dataclass(frozen=True)
class Trial:
    """The outcome of one solve.

    Attributes:
        fractional_calls: `calls` as a continuous quantity, for tuning; see `fractional_calls`.
        x, f, norm: the best point, its objective and the norm of its residual.
        first_norm: the norm of the residual at the first call.
        handed_over: whether the tuned step gave up and passed to a stock solver.
        error: the last error that the function raised.
        skipped: whether it was not run, since the function had hung or crashed too often before.
    """

    solved: bool
    calls: int
    fractional_calls: float
    x: np.ndarray
    f: float = math.inf
    norm: float = math.inf
    first_norm: float = math.inf
    seconds: float = 0.0
    handed_over: bool = False
    error: str = ""
    skipped: bool = False


def geometric_mean(values: Sequence[float] | np.ndarray) -> float:
    """Return the geometric mean of positive values."""
    return float(np.exp(np.mean(np.log(values))))


def affordable_calls(study: Study, work: float) -> float:
    """Return how many calls of the study's problem take as long as `work` calls of a small one.

    The result is scaled by `goal.effort`. It reads no clock, so results repeat.
    """
    size = max(family.maker.size for family in study.families)
    return work * goal_of(study.settings).effort / (1 + size / _UNKNOWNS_THAT_DOUBLE_THE_WORK)


@contextlib.contextmanager
def signals_of(study: Study, run: Run) -> Iterator[Signals]:
    """Yield the run's function, x -> (objective or 0, residual), with `timeout` on each call."""
    names = study.settings.task.basic_signals

    def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
        still_alive()
        values = run.instance.signals(x, names)
        objective = float(values["f"][0]) if "f" in values else 0.0
        return objective, np.asarray(values["g"], float)

    with calling_user_code(study) as still_alive:
        yield signals


def residual_at(signals: Signals, x: np.ndarray) -> np.ndarray:
    """Return the residual at x, or a vector of NaN if the function raises."""
    try:
        return signals(x)[1]
    except Exception:
        return np.full(x.size, np.nan)


def fractional_calls(counter: Counter, failure: float) -> float:
    """Return the calls of a finished solve as a real number, which varies smoothly with constants.

    The residual is taken to fall geometrically. After a success, the last call counts only by the
    share of its fall in log residual that was needed to reach the tolerance. After a solve that
    ran out of calls, the mean rate so far is extrapolated to the tolerance. A solve that gave up or
    made no progress counts as `failure`, which is also the most that is returned for the others.
    """
    if counter.solved:
        before = min(counter.norms[:-1], default=math.inf)
        after = max(counter.norms[-1], 1e-300)
        if not counter.tol < before < math.inf:
            return counter.calls
        return counter.calls - 1 + math.log(before / counter.tol) / math.log(before / after)
    norms = [norm for norm in counter.norms if counter.tol < norm < math.inf]
    if counter.calls < counter.max_calls or not norms or min(norms) == norms[0]:
        return failure
    needed = math.log(norms[0] / counter.tol) / math.log(norms[0] / min(norms))
    return min(failure, counter.calls * needed)


def run_trial(study: Study, solver: Solver, run: Run, signals: Signals, limit: int) -> Trial:
    """Solve one run in at most `limit` calls of `signals`."""
    settings = study.settings
    for parts in solver.parts:
        # A preconditioner is factored at its first use. That is done once, so it is not timed.
        if parts.preconditioner:
            parts.preconditioner.prepare()
    began = time.perf_counter()
    counter = Counter(signals, settings.task.has_objective, settings.tolerance, limit)
    tried = solver.run(counter, run.start, run.instance.parameters)
    seconds = time.perf_counter() - began
    best = counter.best
    return Trial(
        solved=counter.solved,
        calls=counter.calls,
        fractional_calls=fractional_calls(counter, FAILURE_COST * goal_of(settings).max_calls),
        x=best.x if best else run.start,
        f=best.f if best else math.inf,
        norm=best.norm if best else math.inf,
        first_norm=counter.norms[0],
        seconds=seconds,
        handed_over=OWN_STEP in tried[:-1],
        error=counter.error,
    )


@dataclass(frozen=True)
class Quota:
    """A soft limit on a batch: no solve is begun once `calls` are spent and `least` are done."""

    calls: float = math.inf
    least: int = 1

    def is_spent(self, done: Sequence[Trial]) -> bool:
        """Return whether the batch should end after these trials."""
        return len(done) >= self.least and sum(trial.calls for trial in done) >= self.calls


UNLIMITED = Quota()
_Job = tuple[Case, int]  # a case, and the most calls that its solve may make


def _run_batch(study: Study, solver: Solver, jobs: list[_Job], quota: Quota) -> list[Trial]:
    """Run the jobs in order until the quota is spent. With users' code, this runs in the worker."""
    done: list[Trial] = []
    for case, limit in jobs:
        if quota.is_spent(done):
            break
        run = run_at(study, case)
        with signals_of(study, run) as signals:
            done.append(run_trial(study, solver, run, signals, limit))
    return done


def _count_calls(job: Callable[..., Any], signals: Signals, *args: Any) -> tuple[Any, int]:
    """Return the result of `job(signals, *args)`, and how often it called `signals`."""
    calls = 0

    def counting(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal calls
        calls += 1
        return signals(x)

    return job(counting, *args), calls


def _count_calls_on_case(
    study: Study, job: Callable[..., Any], case: Case, *args: Any
) -> tuple[Any, int]:
    """Run `_count_calls` on the function of a case. With users' code, this runs in the worker."""
    with signals_of(study, run_at(study, case)) as signals:
        return _count_calls(job, signals, *args)


class Bench:
    """A runner of solvers on one study's function, which adds up their calls in `calls`."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.max_calls = goal_of(study.settings).max_calls
        self.calls = 0

    def trials(
        self,
        solver: Solver,
        cases: Sequence[Case],
        quota: Quota = UNLIMITED,
        limits: Sequence[float] | None = None,
    ) -> list[Trial]:
        """Return a trial for each of the first cases, as far as the quota goes.

        `limits` has the most calls for each case. No solve gets more than `max_calls`.
        """
        limits = limits or [self.max_calls] * len(cases)
        jobs = [
            (case, int(min(limit, self.max_calls)))
            for case, limit in zip(cases, limits, strict=True)
        ]
        done = self._run(solver, jobs, quota)
        self.calls += sum(trial.calls for trial in done)
        return done

    def apply(self, job: Callable[..., Any], case: Case, *args: Any) -> Any:
        """Return `job(signals, *args)` on the case's function, or None if that hangs or crashes."""
        try:
            found, calls = run_guarded(_count_calls_on_case, self.study, job, case, *args)
        except WorkerLostError:
            return None
        self.calls += calls
        return found

    def _run(self, solver: Solver, jobs: list[_Job], quota: Quota) -> list[Trial]:
        """Run the jobs as one batch, or singly if the function hangs or crashes in that."""
        if len(jobs) > 1:
            with contextlib.suppress(WorkerLostError):
                return run_guarded(_run_batch, self.study, solver, jobs, quota)
        return self._run_singly(solver, jobs, quota)

    def _run_singly(self, solver: Solver, jobs: list[_Job], quota: Quota) -> list[Trial]:
        """Run each job alone, so that a hang or a crash fails only the solve in which it occurs."""
        done: list[Trial] = []
        losses: list[str] = []
        for job in jobs:
            if quota.is_spent(done):
                break
            skipped = len(losses) == _LOSSES_ALLOWED
            if not skipped:
                try:
                    done += run_guarded(_run_batch, self.study, solver, [job], UNLIMITED)
                    continue
                except WorkerLostError as error:
                    losses.append(str(error))
            start = run_at(self.study, job[0]).start
            cost = FAILURE_COST * self.max_calls
            done.append(Trial(False, 0, cost, start, error=losses[-1], skipped=skipped))
        return done


class LocalBench(Bench):
    """A bench whose solvers run in this process, on the functions that a subclass supplies."""

    def signals(self, case: Case) -> Signals:
        """Return the function to solve for a case."""
        raise NotImplementedError

    def apply(self, job: Callable[..., Any], case: Case, *args: Any) -> Any:
        """Return `job(signals, *args)` on the case's function."""
        with np.errstate(all="ignore"):
            found, calls = _count_calls(job, self.signals(case), *args)
        self.calls += calls
        return found

    def _run(self, solver: Solver, jobs: list[_Job], quota: Quota) -> list[Trial]:
        """Run the jobs in order until the quota is spent."""
        done: list[Trial] = []
        for case, limit in jobs:
            if quota.is_spent(done):
                break
            run = run_at(self.study, case)
            done.append(run_trial(self.study, solver, run, self.signals(case), limit))
        return done
