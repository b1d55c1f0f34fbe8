"""Tuning the stock solvers, which are the standard methods that the export must beat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.solutions import ANOTHER, Solution, SolutionChecker
from stepsmith._goals.solver.algorithm.trials import (
    Bench,
    Trial,
    affordable_calls,
    geometric_mean,
)
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.parts import Parts
from stepsmith._goals.solver.export.runtime.stock import Stock, can_afford
from stepsmith._goals.solver.tuning.probing import probed, stable_scale, typical_sizes
from stepsmith._settings.tasks import Task

CONTENDING = 1.6  # times the best's calls; a method within this is tuned and tested in full
_MOST_CONTENDERS = 4
_WORK = 30_000  # for each of the two rounds
_FIRST_CASES = 3  # instances in the first round
_MOST_CASES = 32  # and in the second; more would rank the methods more surely
_USUAL_SETTINGS = 25  # that the second round tries
_LEAST_GAIN = 0.005  # in calls; less would not pay for the time that a longer memory takes
_ALWAYS_TRIED = 3  # settings of each method, whatever the budget
# A solve is cut short at this many times the fewest calls on its instance, plus the margin.
_CUT = 2
_CUT_MARGIN = 20
_CANDIDATES = 5  # methods whose solutions are compared
# From another start, so many of the best methods are tuned again, with this share of the work.
_RETUNED = 4
_RETUNING_EFFORT = 0.3

Grids = dict[str, dict[str, Sequence[Any]]]


@dataclass(frozen=True)
class Opponent:
    """A stock solver with its tuned settings."""

    stock: Stock
    calls: float  # the geometric mean of the smooth count, on the instances that it was tuned on


def alone(stock: Stock, parts: tuple[Parts, ...] = ()) -> Solver:
    """Return a solver that runs only this stock solver, from the start in `parts` if any."""
    return Solver(None, parts, (stock,), usual_calls=10**6)


def grids_of(task: Task, size: int, stable: float) -> Grids:
    """Return the values to try for each method's settings, with the usual value first.

    `stable` is about the largest scale at which plain iteration converges.
    """
    grids: Grids
    if task.has_objective:
        grids = {
            "L-BFGS-B": {"maxcor": (10, 30, 100, 5)},
            "BFGS": {"c2": (0.9, 0.5, 0.99)},
            "CG": {"c2": (0.4, 0.1, 0.8)},
        }
    else:
        stable = float(f"{stable:.2g}")
        scales: Sequence[float] = (stable, 1.0, -1.0, 1.8 * stable, stable / 3, 8 * stable)
        if task.returns_point:
            scales = (-1.0, -0.5, -1.6)
            if abs(stable) < 0.5:
                scales = (*scales, stable)
        grids = {
            "Anderson": {"memory": (10, 50, 3, 20, 5, 2, 1), "scale": scales},
            "Broyden": {"search": (None, "armijo"), "update": (1, 2), "scale": (*scales, 0.0)},
            "hybr": {"factor": (100.0, 1.0, 0.1)},
            "DF-SANE": {"scale": scales[:3], "search": ("cruz", "cheng")},
            "Newton-Krylov": {"inner": (30, 10, 3, 100)},
            "SQUAREM": {"scale": scales, "scheme": (3, 1, 2)},
            "Wegstein": {"scale": scales[:3], "low": (-5.0, -20.0, -200.0), "high": (0.0, 0.9)},
            "plain iteration": {"scale": scales},
        }
    return {name: grid for name, grid in grids.items() if can_afford(name, size)}


def untuned(grids: Grids) -> list[Stock]:
    """Return each method with its usual settings."""
    return [
        Stock(name, {key: values[0] for key, values in grid.items()})
        for name, grid in grids.items()
    ]


class StockTuner:
    """A coordinate search over the stock solvers' settings, from the start in `parts` if any.

    A first round tunes every method on a few instances, and a second the best ones on more.
    """

    def __init__(
        self,
        bench: Bench,
        cases: Sequence[Case],
        parts: tuple[Parts, ...] = (),
        effort: float = 1.0,
    ) -> None:
        self.bench, self.cases, self.parts = bench, cases, parts
        self.budget = affordable_calls(bench.study, effort * _WORK)
        self._fewest: dict[Case, float] = {}
        self._seen: dict[tuple[str, Case], float] = {}

    def grids(self, size: int, stable: float) -> Grids:
        """Return the values to try for each method's settings."""
        return grids_of(self.bench.study.settings.task, size, stable)

    def ranked(self, known: Sequence[Opponent] = ()) -> list[Opponent]:
        """Return the tuned methods, the best first. With `known`, only those are tuned further."""
        study, start = self.bench.study, run_at(self.bench.study, self.cases[0]).start
        stable = probed(self.bench, stable_scale, self.cases[0], start, typical_sizes(start[None]))
        size = max(family.maker.size for family in study.families)
        grids = self.grids(size, stable or 1.0)
        usual = [each.stock for each in known] or untuned(grids)
        # First every method is tuned on a few cases, as many as the cheapest solve can afford.
        first = min(self._calls(stock, 1) for stock in usual)
        count = int(np.clip(self.budget / (_USUAL_SETTINGS * first), 1, _FIRST_CASES))
        share = self.budget / len(usual)
        found = [self._tuned(stock, grids[stock.method], count, share) for stock in usual]
        # Then those that came close are tuned again on more cases. The rest are only measured.
        least = min(each.calls for each in found)
        count = int(np.clip(self.budget / (_USUAL_SETTINGS * least), count, _MOST_CASES))
        close = [each for each in found if each.calls <= 1.5 * CONTENDING * least]
        share = 2 * self.budget / len(close)
        best = [self._tuned(each.stock, grids[each.stock.method], count, share) for each in close]
        rest = [
            Opponent(each.stock, self._calls(each.stock, min(count, 2 * _FIRST_CASES)))
            for each in found
            if each not in close
        ]
        return sorted([*best, *rest], key=lambda each: each.calls)

    def _tuned(
        self, stock: Stock, grid: dict[str, Sequence[Any]], count: int, budget: float
    ) -> Opponent:
        """Change one setting at a time on `count` instances, for two sweeps or `budget` calls."""
        end, best = self.bench.calls + budget, Opponent(stock, self._calls(stock, count))
        changes = [{key: value} for key, values in grid.items() for value in values]
        for number, change in enumerate(changes * 2):
            if number < _ALWAYS_TRIED or self.bench.calls < end:
                other = replace(stock, options=best.stock.options | change)
                if (calls := self._calls(other, count)) < (1 - _LEAST_GAIN) * best.calls:
                    best = Opponent(other, calls)
        return best

    def _calls(self, stock: Stock, count: int) -> float:
        """Return the geometric mean of the fractional calls on the first `count` instances."""
        cases = self.cases[:count]
        new = [case for case in cases if (repr(stock), case) not in self._seen]
        limits = [_CUT * self._fewest.get(case, math.inf) + _CUT_MARGIN for case in new]
        trials = self.bench.trials(alone(stock, self.parts), new, limits=limits) if new else []
        for case, trial in zip(new, trials, strict=True):
            self._seen[repr(stock), case] = trial.fractional_calls
            self._fewest[case] = min(trial.fractional_calls, self._fewest.get(case, math.inf))
        return geometric_mean([self._seen[repr(stock), case] for case in cases])


def _ample_calls(ranked: Sequence[Opponent]) -> float:
    """Return a limit on calls that is many times what the best stock solver needs."""
    return 3 * _CUT * ranked[0].calls + _CUT_MARGIN


def solution_checker(ranked: Sequence[Opponent], start_decides: bool) -> SolutionChecker:
    """Return the test of whether a solve has ended at the intended solution.

    Two solutions count as one if a curve of solutions joins them, and a corrector traces that
    curve, as in continuation. Anderson mixing is preferred for that, since its steps stay in the
    span of the residuals, and do not drift along the curve. With `start_decides`, the iteration
    conserves a total that the start sets, so joined solutions differ, and there is no corrector.
    """
    mixing = [each for each in ranked if each.stock.method == "Anderson"]
    corrector = None if start_decides else alone((mixing or ranked)[0].stock)
    return SolutionChecker(corrector, math.ceil(_ample_calls(ranked)))


def reference_method(
    bench: Bench, cases: Sequence[Case], ranked: Sequence[Opponent], checker: SolutionChecker
) -> Stock:
    """Return the fastest method of those that most often reach the intended solution.

    That is the lowest minimum, the fixed point that plain iteration heads for, or the root nearest
    to the start. Acceleration often lands on another, such as a mixture with an empty component.
    """
    study, task = bench.study, bench.study.settings.task
    limit = _ample_calls(ranked)
    cases = cases[: min(_MOST_CASES, int(affordable_calls(study, _WORK) / (_CANDIDATES * limit)))]
    if not cases:
        return ranked[0].stock

    def ends(stock: Stock) -> list[Trial]:
        return bench.trials(alone(stock), cases, limits=[limit] * len(cases))

    anchors = [run_at(study, case).start for case in cases]
    if task.returns_point:
        anchors = [trial.x for trial in ends(Stock("plain iteration", {"scale": -1.0}))]
    candidates = [ends(each.stock) for each in ranked[:_CANDIDATES]]
    misses = np.zeros(len(candidates))
    for case, anchor, trials in zip(cases, anchors, zip(*candidates, strict=True), strict=True):
        distances = [t.f if task.has_objective else np.linalg.norm(t.x - anchor) for t in trials]
        intended = trials[int(np.argmin(np.where([t.solved for t in trials], distances, np.inf)))]
        solution = Solution.of(study, case, intended)
        misses += [not t.solved or checker.end(bench, case, t, solution) == ANOTHER for t in trials]
    return ranked[int(misses.argmin())].stock


def contenders(ranked: Sequence[Opponent]) -> list[Opponent]:
    """Return the first few of the ranked stock solvers that come close to the best."""
    least = min((each.calls for each in ranked), default=math.inf)
    return [each for each in ranked if each.calls <= CONTENDING * least][:_MOST_CONTENDERS]


def retuned(
    bench: Bench, cases: Sequence[Case], parts: tuple[Parts, ...], ranked: Sequence[Opponent]
) -> list[Opponent]:
    """Tune and rank the best stock solvers again from the start in `parts`."""
    return StockTuner(bench, cases, parts, _RETUNING_EFFORT).ranked(ranked[:_RETUNED])
