"""Running a solver on a study's instances, in the worker if they are users' code."""

import contextlib
import itertools
import math
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.evidence.extrapolation import WideFamily
from stepsmith._goals.solver.export.runtime.counter import Counter, Signals
from stepsmith._goals.solver.export.runtime.guard import OWN_STEP, Solver
from stepsmith._problems.family import Run
from stepsmith._problems.sandbox import WorkerLostError, calling_user_code, run_guarded
from stepsmith._problems.study import Study

_WIDE = "wide "  # before a split's name: with every range twice as wide
WIDE_SELECT, WIDE_TEST = f"{_WIDE}select", f"{_WIDE}test"
FAILURE_COST = 2  # times max_calls
_UNKNOWNS_A_UNIT = 1000  # a step on this many costs about as much again as a step on one
_LOSSES_ALLOWED = 2  # hangs or crashes in one batch, after which the rest count as failed
_PAIRS = 8  # secant pairs kept of one solve

Case = tuple[str, int]  # a split, and a place among its runs
_wide_runs: weakref.WeakKeyDictionary[Study, dict[str, list[Run]]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Trial:
    """
    Attributes:
        smooth: `calls`, with only that share of the last one that it took to reach the tolerance.
            For a solve that was cut short, an estimate of what it would have taken.
        skipped: it was not run, since the function had hung or crashed too often before.
        pairs: changes in x, and the changes in g that they brought.
    """

    solved: bool
    calls: int
    smooth: float
    x: np.ndarray
    f: float = math.inf
    norm: float = math.inf
    first_norm: float = math.inf
    seconds: float = 0.0
    handed_over: bool = False
    error: str = ""
    skipped: bool = False
    pairs: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


def runs_of(study: Study, split: str) -> list[Run]:
    if not split.startswith(_WIDE):
        return study.runs(split)
    drawn, plain = _wide_runs.setdefault(study, {}), split.removeprefix(_WIDE)
    if split not in drawn:
        drawn[split] = [run for each in study.families for run in WideFamily(each).runs(plain)]
    return drawn[split]


def run_at(study: Study, case: Case) -> Run:
    return runs_of(study, case[0])[case[1]]


def cases_of(study: Study, split: str) -> list[Case]:
    """The problems take turns, so that a budget which ends the list early leaves none out."""
    runs = runs_of(study, split)
    by_problem = itertools.groupby(range(len(runs)), lambda index: runs[index].problem)
    turns = itertools.zip_longest(*[list(indices) for _, indices in by_problem])
    return [(split, index) for turn in turns for index in turn if index is not None]


def affordable_calls(study: Study, work: float) -> float:
    """Budgets are in calls of a small problem. They read no clock, so results repeat."""
    size = max(family.maker.size for family in study.families)
    return work * goal_of(study.settings).effort / (1 + size / _UNKNOWNS_A_UNIT)


@contextlib.contextmanager
def signals_of(study: Study, run: Run) -> Iterator[Signals]:
    """The run's function. `timeout` is for one call, however many a solve takes."""
    names = study.settings.task.basic_signals

    def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
        still_alive()
        values = run.instance.signals(x, names)
        return float(values["f"][0]) if "f" in values else 0.0, np.asarray(values["g"], float)

    with calling_user_code(study) as still_alive:
        yield signals


def residual_at(signals: Signals, x: np.ndarray) -> np.ndarray:
    """NaN where the function fails."""
    try:
        return signals(x)[1]
    except Exception:
        return np.full(x.size, np.nan)


def counted(job: Callable[..., Any], signals: Signals, *args: Any) -> tuple[Any, int]:
    """`job(signals, *args)`, and the calls that it made."""
    calls = 0

    def counting(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal calls
        calls += 1
        return signals(x)

    return job(counting, *args), calls


def _applied(study: Study, job: Callable[..., Any], case: Case, *args: Any) -> tuple[Any, int]:
    with signals_of(study, run_at(study, case)) as signals:
        return counted(job, signals, *args)


def smooth_calls(counter: Counter, failure: float) -> float:
    """The residual is taken to fall geometrically: in the last call, or on from the whole run."""
    if counter.solved:
        before, after = min(counter.norms[:-1], default=math.inf), max(counter.norms[-1], 1e-300)
        if not counter.tol < before < math.inf:
            return counter.calls
        return counter.calls - 1 + math.log(before / counter.tol) / math.log(before / after)
    norms = [norm for norm in counter.norms if counter.tol < norm < math.inf]
    if counter.calls < counter.max_calls or not norms or min(norms) == norms[0]:
        return failure
    needed = math.log(norms[0] / counter.tol) / math.log(norms[0] / min(norms))
    return min(failure, counter.calls * needed)


class _SecantRecorder:
    """A function that remembers each point at which its residual has halved."""

    def __init__(self, signals: Signals) -> None:
        self.signals, self.mark = signals, math.inf
        self.points: list[tuple[np.ndarray, np.ndarray]] = []

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g = self.signals(x)
        if (norm := math.sqrt(g @ g)) < self.mark / 2:
            self.mark = norm
            self.points.append((x, g))
        return f, g

    @property
    def pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """From the later two thirds, where the problem is nearly linear."""
        late = self.points[len(self.points) // 3 :]
        pairs = [(b[0] - a[0], b[1] - a[1]) for a, b in itertools.pairwise(late)]
        return pairs[:: math.ceil(len(pairs) / _PAIRS) or 1]


def trial_of(
    study: Study, solver: Solver, run: Run, signals: Signals, limit: int, keep_pairs: bool = False
) -> Trial:
    settings, recorder, began = study.settings, _SecantRecorder(signals), time.perf_counter()
    function = recorder if keep_pairs else signals
    counter = Counter(function, settings.task.has_objective, settings.tolerance, limit)
    tried = solver.run(counter, run.start, run.instance.parameters)
    seconds = time.perf_counter() - began
    best = counter.best
    return Trial(
        solved=counter.solved,
        calls=counter.calls,
        smooth=smooth_calls(counter, FAILURE_COST * goal_of(settings).max_calls),
        x=best.x if best else run.start,
        f=best.f if best else math.inf,
        norm=best.norm if best else math.inf,
        first_norm=counter.norms[0],
        seconds=seconds,
        handed_over=OWN_STEP in tried[:-1],
        error=counter.error,
        pairs=recorder.pairs,
    )


@dataclass(frozen=True)
class Budget:
    """No further solve is begun once `calls` are spent and `least` solves are done."""

    calls: float = math.inf
    least: int = 1

    def is_spent(self, done: Sequence[Trial]) -> bool:
        return len(done) >= self.least and sum(trial.calls for trial in done) >= self.calls


UNLIMITED = Budget()


def _batch(
    study: Study, solver: Solver, jobs: list[tuple[Case, int]], budget: Budget, keep_pairs: bool
) -> list[Trial]:
    done: list[Trial] = []
    for case, limit in jobs:
        if budget.is_spent(done):
            break
        run = run_at(study, case)
        with signals_of(study, run) as signals:
            done.append(trial_of(study, solver, run, signals, limit, keep_pairs))
    return done


class Bench:
    """Runs solvers on one study, and adds up the calls that this takes."""

    def __init__(self, study: Study) -> None:
        self.study, self.calls, self.max_calls = study, 0, goal_of(study.settings).max_calls

    def trials(
        self,
        solver: Solver,
        cases: Sequence[Case],
        budget: Budget = UNLIMITED,
        limits: Sequence[float] | None = None,
        keep_pairs: bool = False,
    ) -> list[Trial]:
        """One trial a case, in order, as far as the budget goes."""
        limits = limits or [self.max_calls] * len(cases)
        jobs = [(c, int(min(n, self.max_calls))) for c, n in zip(cases, limits, strict=True)]
        done = self._run(solver, jobs, budget, keep_pairs)
        self.calls += sum(trial.calls for trial in done)
        return done

    def apply(self, job: Callable[..., Any], case: Case, *args: Any) -> Any:
        """`job(signals, *args)` with the case's function, or None if that hangs or crashes."""
        try:
            found, calls = run_guarded(_applied, self.study, job, case, *args)
        except WorkerLostError:
            return None
        self.calls += calls
        return found

    def _run(
        self, solver: Solver, jobs: list[tuple[Case, int]], budget: Budget, keep_pairs: bool
    ) -> list[Trial]:
        try:
            return run_guarded(_batch, self.study, solver, jobs, budget, keep_pairs)
        except WorkerLostError:
            return self._one_by_one(solver, jobs, budget, keep_pairs)

    def _one_by_one(
        self, solver: Solver, jobs: list[tuple[Case, int]], budget: Budget, keep_pairs: bool
    ) -> list[Trial]:
        done: list[Trial] = []
        losses: list[str] = []
        for job in jobs:
            if budget.is_spent(done):
                break
            skipped = len(losses) == _LOSSES_ALLOWED
            if not skipped:
                try:
                    done += run_guarded(_batch, self.study, solver, [job], UNLIMITED, keep_pairs)
                    continue
                except WorkerLostError as error:
                    losses.append(str(error))
            start = run_at(self.study, job[0]).start
            cost = FAILURE_COST * self.max_calls
            done.append(Trial(False, 0, cost, start, error=losses[-1], skipped=skipped))
        return done


class LocalBench(Bench):
    """The solvers run in this process, on whatever `signals` gives for a case."""

    def signals(self, case: Case) -> Signals:
        raise NotImplementedError

    def apply(self, job: Callable[..., Any], case: Case, *args: Any) -> Any:
        with np.errstate(all="ignore"):
            found, calls = counted(job, self.signals(case), *args)
        self.calls += calls
        return found

    def _run(
        self, solver: Solver, jobs: list[tuple[Case, int]], budget: Budget, keep_pairs: bool
    ) -> list[Trial]:
        done: list[Trial] = []
        for case, limit in jobs:
            if budget.is_spent(done):
                break
            run = run_at(self.study, case)
            done.append(trial_of(self.study, solver, run, self.signals(case), limit, keep_pairs))
        return done


def geometric_mean(values: Sequence[float] | np.ndarray) -> float:
    return float(np.exp(np.mean(np.log(values))))
