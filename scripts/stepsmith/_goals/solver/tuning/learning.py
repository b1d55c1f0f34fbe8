"""Each tuning instance is solved with what the earlier ones taught, until the share is spent."""

import contextlib
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.solver.algorithm.checking import check_function
from stepsmith._goals.solver.algorithm.forms import Form, textbook_operator
from stepsmith._goals.solver.algorithm.metering import Meter, Spent
from stepsmith._goals.solver.algorithm.shares import LEARNING, least_budget
from stepsmith._goals.solver.algorithm.solutions import Referee, Solution, start_decides
from stepsmith._goals.solver.algorithm.trials import Case, cases_of, run_at
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.parts import Parts
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning import preconditioners, probing
from stepsmith._goals.solver.tuning.learner import Learner
from stepsmith._goals.solver.tuning.lessons import Lesson, PlainFirst, take_lesson
from stepsmith._goals.solver.tuning.model import Model, ModelTuner
from stepsmith._goals.solver.tuning.opponents import Opponent, grids_of, referee_of, untuned
from stepsmith._goals.solver.tuning.training import Group, Training, group_name
from stepsmith._problems.study import Study

_FIRST_SHARE = 2 / 3  # of what is left, for one try at a first solution
_LEAST_LEFT = 0.25  # of the allowance, however hard a first solution is to find
_LIMIT, _LIMIT_MARGIN = 2, 30  # a later solve may take this many times the first's calls, and these
_EARLY_LESSONS, _EARLY = 8, 0.15  # are taken with care, within this share of the allowance
_MOST_MODELLED = 16
_STOCK_EFFORT = 0.1
_MANY, _MOST = 0.25, 0.5  # shares of the instances


@dataclass(frozen=True)
class Learnt:
    """
    Attributes:
        training: fitted to all lessons. Its stock solvers are tuned on the model.
        held_back: the groups as fitted without `modelled`, to score forms on those.
        modelled: the last lessons, each with the place of its group.
        warm: the stock solvers, tuned on the model from the nearest solved instance.
        is_exact: the start is part of the problem, so no part may move it.
    """

    training: Training
    held_back: tuple[Group, ...]
    modelled: tuple[tuple[Lesson, int], ...]
    warm: tuple[Opponent, ...]
    is_exact: bool
    doubts: tuple[str, ...]

    def fitted(self, groups: tuple[Group, ...] | None = None) -> Training:
        """With the parts that an export may use."""
        groups = groups or self.training.groups
        if self.is_exact:
            groups = tuple(Group(each.size, each.parameters, None, {}, None) for each in groups)
        return replace(self.training, groups=groups)

    def model(self, study: Study) -> Model:
        return Model(study, [(each, self.training.groups[at]) for each, at in self.modelled])


def usual_form(study: Study, is_exact: bool = False) -> Form:
    """What the lessons are solved with."""
    step = (textbook_operator(study.settings.task.has_objective),)
    return Form(False, "g", step) if is_exact else Form(True, "jacobian", step)


def _too_few(meter: Meter, cause: str) -> StudyError:
    return meter.study.source.error(["goal", "budget"], cause)


def learn(meter: Meter) -> Learnt:
    study, cases = meter.study, cases_of(meter.study, "tune")
    if meter.inherited and meter.allowance < least_budget(study) / 2:
        raise _too_few(
            meter,
            f"earlier runs made {meter.journal.begun:,} calls, which leaves too few for these"
            f" settings; restore the earlier ones, or raise it to"
            f" {meter.journal.begun + least_budget(study):,} at least",
        )
    members: dict[str, list[Case]] = {}
    for case in cases:
        members.setdefault(group_name(run_at(study, case)), []).append(case)
    learners = {name: Learner(study, own) for name, own in members.items()}
    school = _School(meter)
    with contextlib.suppress(Spent), meter.keeping(_LEAST_LEFT):
        check_function(meter, cases)
        school.is_exact = start_decides(meter, cases)
        for case in cases:
            school.teach(learners[group_name(run_at(study, case))], case)
    if not (taught := [learner for learner in learners.values() if learner.lessons]):
        raise _too_few(
            meter,
            f"no instance was solved in {meter.journal.begun:,} calls. Check the function, the"
            " starts and `tolerance`; or raise the budget, and the run goes on from there",
        )
    return school.summed_up(taught)


class _School:
    def __init__(self, meter: Meter) -> None:
        self.meter, self.study, self.task = meter, meter.study, meter.study.settings.task
        self.is_exact, self.failures = False, 0
        self._stock: dict[Learner, list[Stock]] = {}

    def teach(self, learner: Learner, case: Case) -> None:
        meter = self.meter
        if learner.lessons:
            if meter.spent >= LEARNING * meter.allowance:
                return
            limit: float = _LIMIT * learner.lessons[0].calls + _LIMIT_MARGIN
            limit = min(limit, _FIRST_SHARE * meter.left)
        else:
            limit = _FIRST_SHARE * meter.left
        if learner not in self._stock:
            self._stock[learner] = self._first_look(learner, case)
        if lesson := take_lesson(meter, self._solver(learner), case, limit):
            learner.lessons.append(lesson)
        self.failures += not (lesson and lesson.solved)

    def _first_look(self, learner: Learner, case: Case) -> list[Stock]:
        """The stock solvers, the likeliest first. A few calls also find a Jacobian on a grid."""
        start = run_at(self.study, case).start
        sizes = probing.typical_sizes(start[None])
        if start.size > preconditioners.LARGEST_DRIFTING and not self.is_exact:
            found = probing.probed(self.meter, probing.diagonals, case, start, sizes)
            learner.banded = found and preconditioners.banded([found])
        stable, first = None, "SQUAREM" if self.task.returns_point else "Anderson"
        if not self.task.has_objective and not self.task.returns_point:
            stable = probing.probed(self.meter, probing.stable_scale, case, start, sizes)
            # Its differences are the best lesson that there is, where they can be afforded.
            first = "hybr" if 2 * start.size < LEARNING * self.meter.allowance else first
        stocks = untuned(grids_of(self.task, start.size, stable or 1.0))
        return sorted(stocks, key=lambda stock: stock.method != first)

    def _solver(self, learner: Learner) -> Solver:
        usual = learner.lessons[0].calls if learner.lessons else 0
        group, stocks = learner.latest, self._stock[learner]
        is_early = len(learner.lessons) < _EARLY_LESSONS
        is_early &= not learner.lessons or self.meter.spent < _EARLY * self.meter.allowance
        if self.task.returns_point and not learner.banded and (is_early or self.is_exact):
            start = Parts(group.size, group.parameters, group.nearest, None)
            return PlainFirst(None, () if self.is_exact else (start,), (*stocks,), usual)
        if not (group.start or group.preconditioners):
            return Solver(None, (), (*stocks,), usual)
        opponents = tuple(Opponent(stock, math.inf) for stock in stocks)
        training = _training(opponents, (group,), usual)
        form = usual_form(self.study)
        return training.solver(form, form.defaults)

    def summed_up(self, learners: Sequence[Learner]) -> Learnt:
        most = max(1, _MOST_MODELLED // len(learners))
        counts = [max(1, len(e.lessons) - min(most, -(-len(e.lessons) // 4))) for e in learners]
        unspent = (LEARNING * self.meter.allowance - self.meter.spent) / len(learners)
        for each, count in zip(learners, counts, strict=True) if not self.is_exact else ():
            stocks = [Opponent(stock, each.lessons[0].calls) for stock in self._stock[each]]
            each.measure(self.meter, referee_of(stocks, False), count, unspent)
        groups = tuple(each.group(len(each.lessons)) for each in learners)
        held_back = tuple(each.group(count) for each, count in zip(learners, counts, strict=True))
        last = [
            [(lesson, place) for lesson in each.lessons[count:] or each.lessons]
            for place, (each, count) in enumerate(zip(learners, counts, strict=True))
        ]
        modelled = tuple(each for turn in itertools.zip_longest(*last) for each in turn if each)
        model = Model(self.study, [(lesson, groups[place]) for lesson, place in modelled])
        cases = tuple(lesson.case for lesson, _ in modelled)
        opponents = ModelTuner(model, cases, effort=_STOCK_EFFORT).ranked()
        usual = math.ceil(min(opponents[0].calls, model.max_calls / 4))
        training = replace(
            _training(tuple(opponents), groups, usual),
            referee=referee_of(opponents, self.is_exact),
            scale=self._scale(opponents, groups[0]),
            fitted_on=sum(len(each.lessons) for each in learners),
            cases=cases,
            solutions=tuple(Solution(e.x[-1], e.f, math.inf, e.calls) for e, _ in modelled),
            calls=self.meter.spent,
        )
        warm: list[Opponent] = []
        if not self.is_exact:
            parts = replace(training, groups=held_back).warm_parts
            warm = ModelTuner(model, cases, parts, _STOCK_EFFORT).ranked()
        return Learnt(
            training, held_back, modelled, tuple(warm), self.is_exact, self._doubts(learners)
        )

    def _scale(self, opponents: Sequence[Opponent], group: Group) -> float:
        for each in opponents:
            if each.stock.method == "Anderson":
                return float(each.stock.options["scale"])
        diagonal = group.preconditioners.get("diagonal")
        return statistics.median(diagonal.apply(np.ones(group.size))) if diagonal else 1.0

    def _doubts(self, learners: Sequence[Learner]) -> tuple[str, ...]:
        lessons, doubts = [lesson for each in learners for lesson in each.lessons], []
        tried = self.failures + sum(lesson.solved for lesson in lessons)
        if self.failures > 1 and self.failures >= _MANY * tried:
            doubts.append(
                f"No solution was found for {self.failures} of {tried} tuning instances. Check the"
                " function, the parameters' ranges, the starts and `tolerance`."
            )
        idle = sum(np.array_equal(e.x[-1], run_at(self.study, e.case).start) for e in lessons)
        if idle >= _MOST * len(lessons):
            doubts.append(
                f"The starts of {idle} of {len(lessons)} tuning instances already meet `tolerance`,"
                f" {self.study.settings.tolerance:g}. Lower it, or rescale."
            )
        return tuple(doubts)


def _training(opponents: tuple[Opponent, ...], groups: tuple[Group, ...], usual: int) -> Training:
    """Enough of one to make solvers."""
    return Training(
        opponents, opponents[0].stock, Referee(None, 0), usual, 1.0, groups, 0, (), (), 0
    )
