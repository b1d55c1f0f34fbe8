"""What the lessons so far teach about the problems of one size and one set of parameters."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.solver.algorithm.solutions import Referee
from stepsmith._goals.solver.algorithm.trials import Bench, Case, run_at
from stepsmith._goals.solver.export.runtime.counter import Point
from stepsmith._goals.solver.export.runtime.parts import Banded, Preconditioner
from stepsmith._goals.solver.tuning import preconditioners
from stepsmith._goals.solver.tuning.lessons import Lesson
from stepsmith._goals.solver.tuning.nearest import nearest_start
from stepsmith._goals.solver.tuning.preconditioners import Jacobians, Solved
from stepsmith._goals.solver.tuning.secants import (
    Pairs,
    mean_jacobian,
    own_jacobians,
    pairs_of,
    step_loss,
)
from stepsmith._goals.solver.tuning.training import Group, fit_start, parameter_reader
from stepsmith._problems.study import Study

_GROWTH = 1.25  # in the lessons, before the parts are fitted again
_MOST_PAIRS = 400  # for the preconditioners of low rank
_LEAST_JACOBIANS = 16  # from differences, to follow the parameters


class Learner:
    def __init__(self, study: Study, cases: Sequence[Case]) -> None:
        self.study, self.cases = study, cases
        self.reader = parameter_reader([run_at(study, case) for case in cases])
        self.lessons: list[Lesson] = []
        self.banded: Banded | None = None
        self._groups: dict[int, Group] = {}

    @property
    def latest(self) -> Group:
        """Fitted to most of the lessons."""
        count = max(self._groups, default=0)
        return self.group(len(self.lessons) if len(self.lessons) >= _GROWTH * count else count)

    def group(self, count: int) -> Group:
        """Fitted to the first `count` lessons."""
        if count not in self._groups:
            with np.errstate(all="ignore"):
                self._groups[count] = self._fitted(self.lessons[:count])
        return self._groups[count]

    def measure(self, bench: Bench, referee: Referee, count: int, calls: float) -> None:
        """Calls that the lessons left buy Jacobians at the first `count` solutions. These replace
        what the pairs taught, if they foretell the later lessons better."""
        size, later = self.reader.size, self.lessons[count:]
        if size > preconditioners.LARGEST_DRIFTING or calls < _LEAST_JACOBIANS * (size + 1):
            return
        taught = self.group(count).preconditioners.get("jacobian")
        pairs = pairs_of(later, self._way(self.lessons))
        if not taught or not pairs.weights.size:
            return

        def loss(fitted: Preconditioner) -> float:
            steps = [
                fitted.at(self.solved(e).parameters, Point(e.x[-1], e.f, e.g[-1], 0.0))
                for e in later
            ]
            found = zip(pairs.lessons, pairs.changes, strict=True)
            return step_loss(pairs, np.array([steps[number](y) for number, y in found]))

        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            jacobians = Jacobians(bench, [*map(self.solved, self.lessons[:count])], referee)
            measured = jacobians.dense(calls * size / (size + 1))
            if measured and loss(measured) < loss(taught):
                for each in (count, len(self.lessons)):
                    fitted = self.group(each).preconditioners | {"jacobian": measured}
                    self._groups[each] = replace(self.group(each), preconditioners=fitted)

    def _way(self, lessons: Sequence[Lesson]) -> float:
        """The usual distance from a start to its solution."""
        ways = [np.linalg.norm(run_at(self.study, e.case).start - e.x[-1]) for e in lessons]
        return float(np.median(ways)) or 1.0

    def solved(self, lesson: Lesson) -> Solved:
        run = run_at(self.study, lesson.case)
        known = self.reader.read(run.instance.parameters)
        assert known is not None
        return Solved(lesson.case, known, run.start, lesson.x[-1])

    def _fitted(self, lessons: Sequence[Lesson]) -> Group:
        solved, fitted = [*map(self.solved, lessons)], dict[str, Preconditioner]()
        start = nearest = None
        if solved:
            # Of an instance with several starts, one solution would pass for a foretold one.
            runs = [run_at(self.study, each.case) for each in solved]
            distinct = {(r.problem, r.draw): each for r, each in zip(runs, solved, strict=True)}
            first_norms = [float(np.linalg.norm(lesson.g[0])) for lesson in lessons]
            start = fit_start([*distinct.values()], first_norms)
            nearest = nearest_start([*distinct.values()])
            if (pairs := pairs_of(lessons, self._way(lessons))).weights.size:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._precondition(pairs, solved, fitted)
        if self.banded:
            fitted["jacobian"] = self.banded
        return Group(self.reader.size, self.reader.parameters, start, fitted, nearest)

    def _precondition(
        self, pairs: Pairs, solved: Sequence[Solved], fitted: dict[str, Preconditioner]
    ) -> None:
        task, size = self.study.settings.task, self.reader.size
        close = pairs[np.argsort(-pairs.weights, kind="stable")[:_MOST_PAIRS]]
        secants = close.moves, close.changes, task.has_objective
        fitted["diagonal"] = preconditioners.secant_diagonal(*secants)
        fitted["secant"] = fitted["jacobian"] = secant = preconditioners.secant_low_rank(*secants)
        if size > preconditioners.LARGEST_DENSE or self.banded:
            return
        guess = np.full(size, -1.0) if task.returns_point else 1 / secant.factors
        mean, units = mean_jacobian(pairs, guess, task.has_objective)
        inputs = np.array([*map(preconditioners.drift_inputs, solved)])
        own = own_jacobians(pairs, mean, units, inputs, task.has_objective)
        if own is None:
            inputs, own = np.empty((1, 0)), mean[None]
        fitted["jacobian"] = preconditioners.dense(inputs, own, task.has_objective)
