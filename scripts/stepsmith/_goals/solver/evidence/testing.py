"""The test: the export and its opponents on one held-out instance after another.

The export runs first and has the most room, so that a failure is its own. No instance is dropped
for what it showed.

A *trial* is one solve of one instance, with its count of calls.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.metering import Meter, Spent
from stepsmith._goals.solver.algorithm.shares import LEAST_TESTS, TESTING
from stepsmith._goals.solver.algorithm.solutions import ANOTHER, SAME, Solution, SolutionChecker
from stepsmith._goals.solver.algorithm.trials import Trial
from stepsmith._goals.solver.evidence.comparing import Counts
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.solves import PlainFirst

# For each task, a method that is slower than some near a solution, but surer from afar.
STURDY = {
    "fixed_point": Stock("SQUAREM", {"scale": -1.0, "scheme": 3}),
    "root": Stock("hybr", {"factor": 100.0}),
    "minimize": Stock("L-BFGS-B", {"maxcor": 100}),
}
_HOPELESS_FACTOR = 5
_HOPELESS_MARGIN = 50
_HARD = 4  # times the mean calls of a test instance: what a cap lets a hard one take
_LEAST_AMPLE_TESTS = 8  # instances without a cap, even if they exceed the share for testing


def hopeless_calls(usual_calls: int) -> int:
    """Return the calls after which a solve is given up, since there may be no solution."""
    return _HOPELESS_FACTOR * usual_calls + _HOPELESS_MARGIN


def end_of(meter: Meter, checker: SolutionChecker, case: Case, own: Trial, reference: Trial) -> str:
    """Return where a trial ended, relative to a stock solver's trial from the study's start.

    That one may be wrong too. Of two fixed points, the one that plain iteration heads for is
    intended; of two roots, the one nearer to the start.
    """
    task = meter.study.settings.task
    end = checker.end(meter, case, own, Solution.of(meter.study, case, reference))
    if end != ANOTHER or task.has_objective:
        return end
    anchor = run_at(meter.study, case).start
    if task.returns_point:
        try:
            careful = PlainFirst(None, (), (STURDY["fixed_point"],), checker.limit)
            anchor = meter.trial(careful, case, max(checker.limit, reference.calls)).x
        except Spent:
            return end
    return SAME if np.linalg.norm(own.x - anchor) < np.linalg.norm(reference.x - anchor) else end


@dataclass(frozen=True)
class Test:
    """The results of the test.

    Attributes:
        trials: the export's.
        rivals: the counts of each opponent.
        ends: where the export ended; see `end_of`.
        warm_ends: where the first warm-started opponent ended, if that was checked.
        stopped: how many of the export's failures came of the budget.
    """

    trials: list[Trial]
    rivals: list[Counts]
    ends: list[str]
    warm_ends: list[str]
    stopped: int


def run_test(
    meter: Meter,
    checker: SolutionChecker,
    solver: Solver,
    rivals: Sequence[Solver],
    cases: Sequence[Case],
) -> Test:
    """Test while the calls last. The first rival's solutions are taken for the intended ones."""
    own: list[Trial] = []
    theirs: list[list[Trial]] = [[] for _ in rivals]
    cuts: list[list[int]] = [[] for _ in rivals]
    ends: list[str] = []
    warm_ends: list[str] = []
    stopped = 0
    # An export that had to do without a start may face an opponent that takes a wrong one.
    warm = next((index for index, rival in enumerate(rivals) if rival.parts), None)
    if any(parts.start for parts in solver.parts):
        warm = None
    began = meter.spent
    for done, case in enumerate(cases):
        share = _share_of_next(meter, meter.spent - began, own, 1 + len(rivals), len(cases))
        if share is None:
            break
        try:
            (trial, is_cut), *others = _run_instance(meter, solver, rivals, case, share)
        except Spent:
            break
        own.append(trial)
        if is_cut:
            stopped += 1
        for index, (other, is_other_cut) in enumerate(others):
            theirs[index].append(other)
            if is_other_cut:
                cuts[index].append(done)
        if warm is not None:
            warm_ends.append(end_of(meter, checker, case, theirs[warm][-1], theirs[0][-1]))
        ends.append(end_of(meter, checker, case, trial, theirs[0][-1]))
    counts = [replace(Counts.of(each), cut=cut) for each, cut in zip(theirs, cuts, strict=True)]
    return Test(own, counts, ends, warm_ends, stopped)


def _share_of_next(
    meter: Meter, spent: int, own: Sequence[Trial], solvers: int, instances: int
) -> float | None:
    """Return the calls that all solvers together get on the next instance, or None to stop.

    `spent` is what the test has taken so far, and `own` has the export's trials in it.
    """
    done = len(own)
    if not meter.is_capped:
        is_over = done >= _LEAST_AMPLE_TESTS and spent >= TESTING * meter.allowance
        return None if is_over else math.inf
    needed = solvers * max([2, *(trial.calls for trial in own if trial.solved)])
    if meter.left < needed:
        return None
    if done < LEAST_TESTS:
        return meter.left / (min(LEAST_TESTS, instances) - done)
    usual = spent / done
    if meter.left < 1.5 * usual:
        return None
    return min(meter.left, max(_HARD * usual, meter.left / LEAST_TESTS))


def _run_instance(
    meter: Meter, solver: Solver, rivals: Sequence[Solver], case: Case, share: float
) -> list[tuple[Trial, bool]]:
    """Run the export and then each rival. Return each trial, and whether the budget stopped it."""

    def run(racer: Solver, limit: int) -> tuple[Trial, bool]:
        trial = meter.trial(racer, case, limit)
        return trial, not trial.solved and limit <= trial.calls < meter.max_calls

    if not meter.is_capped:
        return [run(racer, meter.max_calls) for racer in (solver, *rivals)]
    hopeless = hopeless_calls(solver.usual_calls)
    end = meter.spent + share
    found = [run(solver, int(min(meter.left / 2, 2 * share, hopeless)))]
    own_calls = found[0][0].calls
    for index, rival in enumerate(rivals):
        waiting = len(rivals) - index
        # An even part of what remains of the share, or as much as the export took if that is more.
        fair = max((end - meter.spent) / waiting, min(own_calls, meter.left / waiting))
        found.append(run(rival, max(1, int(min(fair, hopeless)))))
    return found
