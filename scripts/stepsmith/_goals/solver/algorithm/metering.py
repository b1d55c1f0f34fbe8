"""Meters: the account of calls through which a stage of a study reaches the function.

Every stage is written against `Meter`, and plans its work by shares of the meter's `allowance`.

- With `goal.budget`, the budget is a cap. A `CappedMeter` makes one call at a time, writes it to
  the journal first, and cuts a solve short when the calls run out.
- Without one, an `AmpleMeter` only counts. A share then decides whether another solve is begun,
  and none is cut short for want of calls. It keeps no journal, which at 10,000 unknowns would
  take gigabytes.
"""

import contextlib
import hashlib
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._files.stored import digest
from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.journal import Answer, Call, CallJournal
from stepsmith._goals.solver.algorithm.shares import ample_budget, spare
from stepsmith._goals.solver.algorithm.trials import (
    Bench,
    LocalBench,
    Trial,
    run_trial,
    signals_of,
)
from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.export.runtime.counter import Signals
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._problems.sandbox import WorkerLostError, describe, run_guarded
from stepsmith._problems.study import Study
from stepsmith._problems.user_code import PythonInstance
from stepsmith._settings.problems import SPLITS

_PROGRESS = logging.getLogger("stepsmith.progress")
_PROGRESS_SECONDS = 10.0


class Spent(BaseException):
    """No call is left. A solver would take an ordinary Exception for a failure of the function."""


class Meter(Bench, ABC):
    """One stage's account of calls. `allowance` is what all the stages share."""

    is_capped: bool
    allowance: int

    @property
    @abstractmethod
    def spent(self) -> int:
        """The calls of this stage and the earlier ones."""

    @property
    @abstractmethod
    def left(self) -> float:
        """The calls that may still be made before `Spent` is raised."""

    @abstractmethod
    def trial(self, solver: Solver, case: Case, limit: float) -> Trial:
        """Solve one case in at most `limit` calls, or raise Spent if not one call is left."""

    def reserving(self, share: float) -> contextlib.AbstractContextManager[None]:
        """Return a context in which this share of the calls that are left cannot be spent."""
        return contextlib.nullcontext()


class AmpleMeter(Meter):
    """The meter of a study that sets no budget. `before` is what the earlier stages spent."""

    is_capped = False

    def __init__(self, study: Study, before: int = 0) -> None:
        super().__init__(study)
        self.allowance = ample_budget(study)
        self._before = before

    @property
    def spent(self) -> int:
        """The calls of this stage and the earlier ones."""
        return self._before + self.calls

    @property
    def left(self) -> float:
        """Infinity, since the calls never run out."""
        return math.inf

    def trial(self, solver: Solver, case: Case, limit: float) -> Trial:
        """Solve one case in at most `limit` calls."""
        return self.trials(solver, [case], limits=[max(1, limit)])[0]


class FailedCallError(Exception):
    """The user's function raised, hung or crashed at this point."""


class _StudyFailure(BaseException):
    """An error of the study itself, such as a full disk, on its way out through a solver.

    It is no Exception, which the solver would catch as a failure of the function.
    """


@contextlib.contextmanager
def _raising_study_failures() -> Iterator[None]:
    """Raise the original error of any `_StudyFailure` that leaves the block."""
    try:
        yield
    except _StudyFailure as failure:
        raise failure.args[0] from None


def _call_function(
    study: Study, case: Case, x: np.ndarray, uses_torch: bool | None
) -> tuple[Answer, bool | None]:
    """Call the function once at x. With users' code, this runs in the worker.

    Whether a Python function is written in torch is found by trying it, which costs a call. So
    `uses_torch` is passed in if it is known, and is returned beside the answer.
    """
    run = run_at(study, case)
    function = run.instance.function if isinstance(run.instance, PythonInstance) else None
    if function and uses_torch is not None:
        function.uses_torch = uses_torch
    values, error = np.empty(0), ""
    with signals_of(study, run) as signals:
        began = time.perf_counter()
        try:
            values = np.append(*signals(x))
        except (Exception, SystemExit) as raised:
            error = describe(raised)
        answer = Answer(values, error, time.perf_counter() - began)
    return answer, function.uses_torch if function else None


class CappedMeter(Meter, LocalBench):
    """The meter of a study with `goal.budget`, and then the only way to the function.

    A stage that runs again finds its calls in the journal, and is charged for them as before.

    A plan is a budget together with the settings that steer its calls. What earlier plans spent,
    `inherited`, comes off the budget once, and their answers are then free.

    Args:
        stage: the name under which this stage's calls are journalled.
        before: what the plan's earlier stages spent.
    """

    is_capped = True

    def __init__(self, study: Study, journal: CallJournal, stage: str, before: int = 0) -> None:
        super().__init__(study)
        settings, goal = study.settings, goal_of(study.settings)
        assert goal.budget
        self.journal = journal
        self.budget = goal.budget
        instances = settings.instances.model_dump(mode="json")
        self.plan = digest(goal.budget, goal.max_calls, goal.effort, settings.tolerance, instances)
        self.inherited: int = journal.once(f"plan {self.plan}", lambda: journal.begun)
        self.allowance = self.budget - spare(self.budget) - self.inherited
        self._before = before
        self._reserved = 0

        self._account = f"{self.plan} {stage}"
        # The keys of the calls that earlier runs of this stage made, and that this run pays for.
        self._stored = {key for key, call in journal.calls.items() if call.account == self._account}
        self._charged: set[str] = set()
        # This plan's calls that were begun but have no answer, as after a kill.
        answered = sum(call.number >= self.inherited for call in journal.calls.values())
        self._lost = journal.begun - self.inherited - answered

        # Of the last trial: the key and the point of each call, the function's last error, and
        # the time that the answers from the journal took when they were made.
        self.asked: list[tuple[str, np.ndarray]] = []
        self._error = ""
        self._recalled_seconds = 0.0
        self._last_report = time.monotonic()

    @property
    def spent(self) -> int:
        """The calls of this stage and the plan's earlier ones."""
        return self._before + len(self._charged)

    @property
    def left(self) -> int:
        """The calls that may still be made. Lost calls count once they exceed the spare ones."""
        lost_beyond_spare = max(0, self._lost - spare(self.budget))
        return self.allowance - self.spent - self._reserved - lost_beyond_spare

    @contextlib.contextmanager
    def reserving(self, share: float) -> Iterator[None]:
        """Keep this share of the calls that are left out of reach inside the block."""
        self._reserved = int(share * self.left)
        try:
            yield
        finally:
            self._reserved = 0

    def instance_key(self, case: Case) -> str:
        """Return a digest that names the case's instance, whatever its index in the split."""
        run, counts = run_at(self.study, case), self.study.settings.instances
        # Which splits exist decides how the rows of a data table are shared out.
        splits = [bool(getattr(counts, split)) for split in SPLITS]
        return digest(run.problem, case[0], run.draw, run.instance.parameters, counts.seed, splits)

    def recall(self, key: str) -> Answer:
        """Return a journalled answer, and charge for it unless an earlier plan paid."""
        call = self.journal.calls[key]
        if call.number >= self.inherited:
            self._charged.add(key)
        return call.answer

    def ask(self, case: Case, x: np.ndarray, is_first: bool = False) -> tuple[str, Answer]:
        """Return the journal's key for x and the answer there, calling the function if need be.

        If a problem's first call fails, StudyError is raised and the answer is not kept, since the
        fault may lie outside the study and be mended before the next run.
        """
        key = hashlib.sha256(self.instance_key(case).encode() + x.tobytes()).hexdigest()[:32]
        if key in self.journal.calls:
            self._recalled_seconds += self.journal.calls[key].answer.seconds
            return key, self.recall(key)
        # A stage that strays from its earlier path, as after an upgrade, has paid for both paths.
        self._charged |= self._stored
        self._stored.clear()
        if self.left <= 0 or self.journal.begun >= self.budget:
            raise Spent
        number = self.journal.begin()
        answer = self._call(case, x)
        if is_first and (answer.error or not np.isfinite(answer.values).all()):
            raise StudyError(answer.error or "it is not finite at the start")
        self.journal.add(key, Call(number, self._account, answer))
        if time.monotonic() - self._last_report > _PROGRESS_SECONDS:
            self._last_report = time.monotonic()
            _PROGRESS.info("%s: %d of %d calls", self.study.name, number + 1, self.budget)
        return key, self.recall(key)

    def _call(self, case: Case, x: np.ndarray) -> Answer:
        """Call the function at x. A hang or a crash gives an answer with an error."""
        # Only a call shows whether the function wants torch's tensors, so the journal notes that.
        note = f"torch {run_at(self.study, case).problem}"
        known = self.journal.notes.get(note)
        began = time.perf_counter()
        try:
            answer, uses_torch = run_guarded(_call_function, self.study, case, x, known)
        except WorkerLostError as error:
            return Answer(np.empty(0), str(error), time.perf_counter() - began)
        if known is None and uses_torch:
            # It was first tried with a NumPy array, and that call counts too.
            self.journal.begin()
            self._lost += 1
        if known is None and uses_torch is not None and not answer.error:
            self.journal.note(note, uses_torch)
        return answer

    def signals(self, case: Case) -> Signals:
        """Return the case's function, with every call passing through `ask`."""

        def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                key, answer = self.ask(case, x)
            except (OSError, StudyError) as error:
                raise _StudyFailure(error) from None
            self.asked.append((key, x))
            if answer.error:
                self._error = answer.error
                raise FailedCallError(answer.error)
            return float(answer.values[0]), answer.values[1:].copy()

        return signals

    def trial(self, solver: Solver, case: Case, limit: float) -> Trial:
        """Solve one case in at most `limit` calls, or raise Spent if not one call is left."""
        limit = int(min(limit, self.left, self.max_calls))
        if limit < 1:
            raise Spent
        self.asked = []
        self._error = ""
        self._recalled_seconds = 0.0
        with _raising_study_failures():
            run = run_at(self.study, case)
            trial = run_trial(self.study, solver, run, self.signals(case), limit)
        error = self._error.removeprefix("the Python function raised ")
        return replace(trial, error=error, seconds=trial.seconds + self._recalled_seconds)

    def apply(self, job: Callable[..., Any], case: Case, *args: Any) -> Any:
        """Return `job(signals, *args)` on the case's function, or None if the calls run out."""
        with _raising_study_failures(), contextlib.suppress(Spent):
            return super().apply(job, case, *args)
        return None
