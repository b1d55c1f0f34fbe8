"""Training: solving the tuning instances in turn, each with what was fitted to the earlier ones.

The solves grow cheaper as the start and the preconditioner improve. The last few are held back
from a second fit. They give the model of the function on which the search scores its forms.

A *stock* solver is a standard method, such as one of SciPy's.
"""

import contextlib
import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case, cases_of, run_at
from stepsmith._goals.solver.algorithm.checking import check_function
from stepsmith._goals.solver.algorithm.forms import PLAIN, Form, textbook_operator
from stepsmith._goals.solver.algorithm.metering import CappedMeter, Meter, Spent
from stepsmith._goals.solver.algorithm.shares import LEARNING, least_budget
from stepsmith._goals.solver.algorithm.solutions import SolutionChecker, start_decides
from stepsmith._goals.solver.algorithm.trials import Bench
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.parts import Parts
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning import opponents, preconditioners, probing
from stepsmith._goals.solver.tuning.builder import Group, SolverBuilder
from stepsmith._goals.solver.tuning.groups import GroupFitter, group_name
from stepsmith._goals.solver.tuning.model import Model, ModelTuner
from stepsmith._goals.solver.tuning.opponents import Opponent, StockTuner
from stepsmith._goals.solver.tuning.solves import PlainFirst, TrainingSolve, solve_for_training
from stepsmith._problems.study import Study

# Under a cap: one solve may take this share of the calls that are left, and this share of the
# allowance is kept for the later stages, however hard a first solution is to find.
_SHARE_OF_ONE_SOLVE = 2 / 3
_RESERVED_SHARE = 0.25
# Under a cap, a later solve may take this many times the first one's calls, plus the margin.
_LIMIT_FACTOR = 2
_LIMIT_MARGIN = 30
_LEAST_ATTEMPTS = 8  # for each group without a cap, even if they exceed the share for learning
# So many fixed points are found by `PlainFirst`, within this share of the allowance.
_CAREFUL_SOLVES = 8
_CAREFUL_SHARE = 0.15
_MOST_MODELLED = 16  # solves; more would score the forms more surely, and more slowly
_MODEL_EFFORT = 0.1  # for tuning the stock solvers on the model, whose detail is not worth more
# The study is doubted if these shares of its instances are unsolved, or solved at their starts.
_MANY_UNSOLVED = 0.25
_MANY_SOLVED_AT_START = 0.5


@dataclass(frozen=True)
class TrainingResult:
    """What training hands to the search and to the judge.

    Attributes:
        builder: with parts fitted to all `fitted_on` solves.
        held_back: the groups as fitted without the `modelled` solves, to score forms on those.
        modelled: the last solves, each with the index of its group.
        warm: the stock solvers as tuned from the nearest solved instance, the best first.
        reference: the stock solver that most often reaches the intended solution. It is None under
            a cap, which cannot pay to find it.
        start_decides: whether the start is part of the problem, so that no part may move it.
        doubts: sentences on why a verdict on this study may mean nothing.
        calls: of the function, for all this.
    """

    builder: SolverBuilder
    held_back: tuple[Group, ...]
    modelled: tuple[tuple[TrainingSolve, int], ...]
    warm: tuple[Opponent, ...]
    reference: Stock | None
    checker: SolutionChecker
    start_decides: bool
    doubts: tuple[str, ...]
    fitted_on: int
    calls: int

    def usable_builder(self, hold_back: bool = False) -> SolverBuilder:
        """Return the builder with the parts that an export may use, or with the held-back ones."""
        groups = self.held_back if hold_back else self.builder.groups
        if self.start_decides:
            groups = tuple(Group(each.size, each.parameters, None, {}, None) for each in groups)
        return replace(self.builder, groups=groups)

    def model(self, study: Study) -> Model:
        """Return the model of the function on the `modelled` instances."""
        return Model(study, [(solve, self.builder.groups[i]) for solve, i in self.modelled])


def training_form(study: Study, start_decides: bool = False) -> Form:
    """Return the form of the training solves, or its nearest relative that keeps the start."""
    step = (textbook_operator(study.settings.task.has_objective),)
    return Form(False, PLAIN, step) if start_decides else Form(True, "jacobian", step)


def train(meter: Meter) -> TrainingResult:
    """Solve tuning instances until they or the share for learning run out, and fit the parts."""
    study, cases = meter.study, cases_of(meter.study, "tune")
    if isinstance(meter, CappedMeter) and meter.inherited:
        made, least = meter.journal.begun, least_budget(study)
        if meter.allowance < least / 2:
            raise study.source.error(
                ["goal", "budget"],
                f"earlier runs made {made:,} calls, which leaves too few for these settings;"
                f" restore the earlier ones, or raise it to {made + least:,} at least",
            )
    run = TrainingRun(meter, cases)
    with contextlib.suppress(Spent), meter.reserving(_RESERVED_SHARE):
        run.examine_function()
        for case in cases:
            run.solve(case)
    if isinstance(meter, CappedMeter) and not run.fitters_with_solves:
        raise study.source.error(
            ["goal", "budget"],
            f"no instance was solved in {meter.journal.begun:,} calls. Check the function, the"
            " starts and `tolerance`; or raise the budget, and the run goes on from there",
        )
    return run.result()


class TrainingRun:
    """The state of training, from the first call to the fitted parts."""

    def __init__(self, meter: Meter, cases: Sequence[Case]) -> None:
        self.meter = meter
        self.study = meter.study
        self.task = meter.study.settings.task
        self.cases = cases
        members: dict[str, list[Case]] = {}
        for case in cases:
            members.setdefault(group_name(run_at(self.study, case)), []).append(case)
        self._fitters = {name: GroupFitter(self.study, own) for name, own in members.items()}
        self._stocks: dict[GroupFitter, list[Stock]] = {}
        self._attempts: dict[GroupFitter, int] = defaultdict(int)
        self._failures = 0
        self._start_decides = False
        # Without a cap, the stock solvers are tuned on the function itself, outside any share.
        self._stock_bench = Bench(self.study)
        self._tuned: list[Opponent] = []
        self._reference: Stock | None = None

    @property
    def fitters_with_solves(self) -> list[GroupFitter]:
        """The fitters of the groups in which a solution was found."""
        return [fitter for fitter in self._fitters.values() if fitter.solves]

    def examine_function(self) -> None:
        """Make the calls that come before the first training solve."""
        if isinstance(self.meter, CappedMeter):
            check_function(self.meter, self.cases)
        self._start_decides = start_decides(self.meter, self.cases)
        if not self.meter.is_capped:
            self._tuned = StockTuner(self._stock_bench, self.cases).ranked()
            checker = opponents.solution_checker(self._tuned, self._start_decides)
            self._reference = opponents.reference_method(
                self._stock_bench, self.cases, self._tuned, checker
            )

    def solve(self, case: Case) -> None:
        """Solve one tuning instance and keep what it shows, unless the share is spent."""
        meter, fitter = self.meter, self._fitters[group_name(run_at(self.study, case))]
        has_had_a_turn = (
            bool(fitter.solves) if meter.is_capped else self._attempts[fitter] >= _LEAST_ATTEMPTS
        )
        if has_had_a_turn and meter.spent >= LEARNING * meter.allowance:
            return
        limit = _SHARE_OF_ONE_SOLVE * meter.left
        if meter.is_capped and fitter.solves:
            limit = min(limit, _LIMIT_FACTOR * fitter.solves[0].calls + _LIMIT_MARGIN)
        if fitter not in self._stocks:
            self._probe_for_diagonals(fitter, case)
            self._stocks[fitter] = self._stocks_in_order(case)
        self._attempts[fitter] += 1
        solve = solve_for_training(meter, self._solver(fitter), case, limit)
        if solve:
            fitter.solves.append(solve)
        if not solve or not solve.solved:
            self._failures += 1

    def _probe_for_diagonals(self, fitter: GroupFitter, case: Case) -> None:
        """Spend a few calls to see whether a large problem's Jacobian is banded, as on a grid."""
        start = run_at(self.study, case).start
        if start.size > preconditioners.LARGEST_DRIFTING and not self._start_decides:
            sizes = probing.typical_sizes(start[None])
            if found := probing.probed(self.meter, probing.diagonals, case, start, sizes):
                fitter.banded = preconditioners.banded([found])

    def _stocks_in_order(self, case: Case) -> list[Stock]:
        """Return the stock solvers for a group's training solves, the most trusted first."""
        if self._reference:
            others = [each.stock for each in self._tuned if each.stock != self._reference]
            return [self._reference, *others]
        start = run_at(self.study, case).start
        stable_scale = None
        first = "SQUAREM" if self.task.returns_point else "Anderson"
        if not self.task.has_objective and not self.task.returns_point:
            sizes = probing.typical_sizes(start[None])
            stable_scale = probing.probed(self.meter, probing.stable_scale, case, start, sizes)
            # hybr's finite differences show the whole Jacobian, where they can be afforded.
            if 2 * start.size < LEARNING * self.meter.allowance:
                first = "hybr"
        stocks = opponents.untuned(opponents.grids_of(self.task, start.size, stable_scale or 1.0))
        return sorted(stocks, key=lambda stock: stock.method != first)

    def _solver(self, fitter: GroupFitter) -> Solver:
        """Return the solver for a group's next training solve, with the parts fitted so far."""
        usual_calls = fitter.solves[0].calls if fitter.solves else 0
        group, stocks = fitter.latest(), tuple(self._stocks[fitter])
        can_afford_care = self.meter.spent < _CAREFUL_SHARE * self.meter.allowance
        is_early = not fitter.solves or (len(fitter.solves) < _CAREFUL_SOLVES and can_afford_care)
        if self.task.returns_point and not fitter.banded:
            if self._start_decides:
                return PlainFirst(None, (), stocks, usual_calls)
            if is_early:
                nearest = Parts(group.size, group.parameters, group.nearest, None)
                return PlainFirst(None, (nearest,), stocks, usual_calls)
        if not (group.start or group.preconditioners):
            return Solver(None, (), stocks, usual_calls)
        fallbacks = tuple(Opponent(stock, math.inf) for stock in stocks)
        form = training_form(self.study)
        return SolverBuilder(fallbacks, usual_calls, 1.0, (group,)).solver(form, form.defaults)

    def result(self) -> TrainingResult:
        """Fit the parts with and without the last solves, and tune the stock solvers."""
        fitters = self.fitters_with_solves
        counts = [_count_to_fit(len(fitter.solves), len(fitters)) for fitter in fitters]
        if fitters and not self._start_decides:
            self._spend_the_rest(fitters, counts)
        # The export is fitted to all solves. Forms are scored on a model of the last few, with
        # parts that are fitted to the others, so that an overfitted start flatters no score.
        groups = tuple(fitter.group(len(fitter.solves)) for fitter in fitters)
        held_back = tuple(f.group(count) for f, count in zip(fitters, counts, strict=True))
        modelled = _solves_to_model(fitters, counts)
        model = Model(self.study, [(solve, groups[index]) for solve, index in modelled])

        ranked = self._tuned or ModelTuner(model, model.cases, effort=_MODEL_EFFORT).ranked()
        usual_calls = math.ceil(min(ranked[0].calls, self.meter.max_calls / 4))
        builder = SolverBuilder(tuple(ranked), usual_calls, _plain_scale(ranked, groups), groups)
        warm = self._tune_warm_started(model, replace(builder, groups=held_back).warm_parts)
        return TrainingResult(
            builder=builder,
            held_back=held_back,
            modelled=modelled,
            warm=tuple(warm),
            reference=self._reference,
            checker=opponents.solution_checker(ranked, self._start_decides),
            start_decides=self._start_decides,
            doubts=self._doubts(),
            fitted_on=sum(len(fitter.solves) for fitter in fitters),
            calls=self.meter.spent + self._stock_bench.calls,
        )

    def _spend_the_rest(self, fitters: Sequence[GroupFitter], counts: Sequence[int]) -> None:
        """Spend what is left of the share for learning on finite-difference Jacobians."""
        calls = (LEARNING * self.meter.allowance - self.meter.spent) / len(fitters)
        for fitter, count in zip(fitters, counts, strict=True):
            stocks = [Opponent(stock, fitter.solves[0].calls) for stock in self._stocks[fitter]]
            checker = opponents.solution_checker(stocks, start_decides=False)
            fitter.try_finite_differences(self.meter, checker, count, calls)

    def _tune_warm_started(self, model: Model, parts: tuple[Parts, ...]) -> list[Opponent]:
        """Rank the stock solvers from the start in `parts`: on the model if calls are capped."""
        if self._start_decides or not parts:
            return []
        if self.meter.is_capped:
            return ModelTuner(model, model.cases, parts, _MODEL_EFFORT).ranked()
        return opponents.retuned(self._stock_bench, model.cases, parts, self._tuned)

    def _doubts(self) -> tuple[str, ...]:
        """Return a sentence for each sign in the training solves that the study is ill posed."""
        solves = [solve for fitter in self.fitters_with_solves for solve in fitter.solves]
        doubts = []
        tried = self._failures + sum(solve.solved for solve in solves)
        if self._failures > 1 and self._failures >= _MANY_UNSOLVED * tried:
            doubts.append(
                f"No solution was found for {self._failures} of {tried} tuning instances. Check the"
                " function, the parameters' ranges, the starts and `tolerance`."
            )
        idle = sum(np.array_equal(s.x[-1], run_at(self.study, s.case).start) for s in solves)
        if solves and idle >= _MANY_SOLVED_AT_START * len(solves):
            doubts.append(
                f"The starts of {idle} of {len(solves)} tuning instances already meet `tolerance`,"
                f" {self.study.settings.tolerance:g}. Lower it, or rescale."
            )
        return tuple(doubts)


def _count_to_fit(solves: int, groups: int) -> int:
    """Return how many of a group's solves remain after up to a quarter are held back."""
    held_back = min(max(1, _MOST_MODELLED // groups), math.ceil(solves / 4))
    return max(1, solves - held_back)


def _solves_to_model(
    fitters: Sequence[GroupFitter], counts: Sequence[int]
) -> tuple[tuple[TrainingSolve, int], ...]:
    """Return each group's solves after its first `count`, with its index; the groups take turns.

    A group with a single solve has none to hold back, and is modelled on that one.
    """
    by_group = []
    for index, (fitter, count) in enumerate(zip(fitters, counts, strict=True)):
        by_group.append([(solve, index) for solve in fitter.solves[count:] or fitter.solves])
    return tuple(each for turn in itertools.zip_longest(*by_group) for each in turn if each)


def _plain_scale(ranked: Sequence[Opponent], groups: Sequence[Group]) -> float:
    """Return the factor for a bare residual: tuned Anderson's, or a typical diagonal factor."""
    for each in ranked:
        if each.stock.method == "Anderson":
            return float(each.stock.options["scale"])
    if groups and (diagonal := groups[0].preconditioners.get("diagonal")):
        return statistics.median(diagonal.apply(np.ones(groups[0].size)))
    return 1.0
