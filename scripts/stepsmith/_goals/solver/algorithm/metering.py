"""The only way to the function under a budget: one call at a time, through the journal."""

import contextlib
import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._files.stored import digest
from stepsmith._goals.solver.algorithm.journal import Answer, Call, CallJournal
from stepsmith._goals.solver.algorithm.shares import spare
from stepsmith._goals.solver.algorithm.trials import (
    Case,
    LocalBench,
    Trial,
    run_at,
    signals_of,
    trial_of,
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
    """No call is left. It is no Exception, which a solver would take for the function's."""


class _Passing(BaseException):
    """Carries an error of the study's own through a solver."""


@contextlib.contextmanager
def _unwrapped() -> Iterator[None]:
    try:
        yield
    except _Passing as passing:
        raise passing.args[0] from None


class FailedCallError(Exception):
    pass


def _answer(study: Study, case: Case, x: np.ndarray, uses_torch: bool | None) -> tuple[Answer, Any]:
    """In the worker. Also tells whether the function is written in torch, once that is known."""
    run, values, error = run_at(study, case), np.empty(0), ""
    function = run.instance.function if isinstance(run.instance, PythonInstance) else None
    if function and uses_torch is not None:
        function.uses_torch = uses_torch
    with signals_of(study, run) as signals:
        began = time.perf_counter()
        try:
            values = np.append(*signals(x))
        except (Exception, SystemExit) as raised:
            error = describe(raised)
        return Answer(values, error, time.perf_counter() - began), function and function.uses_torch


class Meter(LocalBench):
    """One stage's account with the journal.

    A plan is a budget with the settings that steer its calls. What earlier plans spent comes off
    the budget once, and their answers are then free.
    """

    def __init__(self, study: Study, journal: CallJournal, stage: str, before: int = 0) -> None:
        """`before` is what the plan's earlier stages spent."""
        super().__init__(study)
        goal, settings = goal_of(study.settings), study.settings
        assert goal.budget
        self.journal, self.budget, self._before = journal, goal.budget, before
        instances = settings.instances.model_dump(mode="json")
        self.plan = digest(goal.budget, goal.max_calls, goal.effort, settings.tolerance, instances)
        self.inherited: int = journal.once(f"plan {self.plan}", lambda: journal.begun)
        self.allowance = self.budget - spare(self.budget) - self.inherited
        self._account = f"{self.plan} {stage}"
        self._stored = {k for k, call in journal.calls.items() if call.account == self._account}
        self._charged, self._kept = set[str](), 0
        self._lost = journal.begun - len(journal.calls)
        self._lost -= self.inherited - sum(
            c.number < self.inherited for c in journal.calls.values()
        )
        self.asked: list[tuple[str, np.ndarray]] = []  # in the last trial
        self._error, self._saved_seconds, self._shown = "", 0.0, time.monotonic()

    @property
    def spent(self) -> int:
        return self._before + len(self._charged)

    @property
    def left(self) -> int:
        return self.allowance - self.spent - self._kept - max(0, self._lost - spare(self.budget))

    @contextlib.contextmanager
    def keeping(self, share: float) -> Iterator[None]:
        """That share of what is left is out of reach meanwhile, whatever goes wrong."""
        self._kept = int(share * self.left)
        try:
            yield
        finally:
            self._kept = 0

    def identity(self, case: Case) -> str:
        """Of the instance, whatever its place in a list."""
        run, counts = run_at(self.study, case), self.study.settings.instances
        splits = [bool(getattr(counts, split)) for split in SPLITS]  # they share out data's rows
        return digest(run.problem, case[0], run.draw, run.instance.parameters, counts.seed, splits)

    def recall(self, key: str) -> Answer:
        call = self.journal.calls[key]
        if call.number >= self.inherited:
            self._charged.add(key)
        return call.answer

    def ask(self, case: Case, x: np.ndarray, is_first: bool = False) -> tuple[str, Answer]:
        """A first call that fails is not kept, since the fault may lie outside the study."""
        key = hashlib.sha256(self.identity(case).encode() + x.tobytes()).hexdigest()[:32]
        if key in self.journal.calls:
            self._saved_seconds += self.journal.calls[key].answer.seconds
            return key, self.recall(key)
        # A stage that strays from its earlier path, as after an upgrade, has paid for both.
        self._charged |= self._stored
        self._stored.clear()
        if self.left <= 0 or self.journal.begun >= self.budget:
            raise Spent
        number = self.journal.begin()
        answer = self._call(case, x)
        if is_first and (answer.error or not np.isfinite(answer.values).all()):
            raise StudyError(answer.error or "it is not finite at the start")
        self.journal.add(key, Call(number, self._account, answer))
        if time.monotonic() - self._shown > _PROGRESS_SECONDS:
            self._shown = time.monotonic()
            _PROGRESS.info("%s: %d of %d calls", self.study.name, number + 1, self.budget)
        return key, self.recall(key)

    def _call(self, case: Case, x: np.ndarray) -> Answer:
        note, began = f"torch {run_at(self.study, case).problem}", time.perf_counter()
        known = self.journal.notes.get(note)
        try:
            answer, uses_torch = run_guarded(_answer, self.study, case, x, known)
        except WorkerLostError as error:
            return Answer(np.empty(0), str(error), time.perf_counter() - began)
        if known is None and uses_torch:  # it was first tried with a NumPy array
            self.journal.begin()
            self._lost += 1
        if known is None and uses_torch is not None and not answer.error:
            self.journal.note(note, uses_torch)
        return answer

    def signals(self, case: Case) -> Signals:
        def signals(x: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                key, answer = self.ask(case, x)
            except (OSError, StudyError) as error:  # such as a full disk, which is not its fault
                raise _Passing(error) from None
            self.asked.append((key, x))
            if answer.error:
                self._error = answer.error
                raise FailedCallError(answer.error)
            return float(answer.values[0]), answer.values[1:].copy()

        return signals

    def trial(self, solver: Solver, case: Case, limit: float) -> Trial:
        """Raises Spent if not one call is left."""
        if (limit := int(min(limit, self.left, self.max_calls))) < 1:
            raise Spent
        self.asked, self._error, self._saved_seconds = [], "", 0.0
        with _unwrapped():
            run = run_at(self.study, case)
            trial = trial_of(self.study, solver, run, self.signals(case), limit)
        error = self._error.removeprefix("the Python function raised ")
        return replace(trial, error=error, seconds=trial.seconds + self._saved_seconds)

    def apply(self, job: Callable[..., Any], case: Case, *args: Any) -> Any:
        with _unwrapped(), contextlib.suppress(Spent):
            return super().apply(job, case, *args)
        return None
