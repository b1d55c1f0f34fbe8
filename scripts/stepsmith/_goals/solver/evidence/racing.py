"""The real calls after the search: a race that picks the export and its opponents, and the test."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.algorithm.metering import Meter, Spent
from stepsmith._goals.solver.algorithm.shares import LEAST_TESTS
from stepsmith._goals.solver.algorithm.solutions import ANOTHER, SAME, Referee, solutions_of
from stepsmith._goals.solver.algorithm.trials import Case, Trial, run_at
from stepsmith._goals.solver.evidence.comparing import Counts
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.lessons import PlainFirst

_CUT, _CUT_MARGIN = 1.5, 5  # a racer is stopped at this many times the fewest calls, plus these
_BEHIND = 0.4  # in log calls, over the root of the instances; one that is further back drops out
_SETTLED = 3  # instances, after which a race of one ends
# By task: slower than some near a solution, but surer from afar.
STURDY = {
    "fixed_point": Stock("SQUAREM", {"scale": -1.0, "scheme": 3}),
    "root": Stock("hybr", {"factor": 100.0}),
    "minimize": Stock("L-BFGS-B", {"maxcor": 100}),
}
_HOPELESS, _HOPELESS_MARGIN = 5, 50  # times a stock solve's usual calls, plus these
_NEAR = 1e-4  # of the first residual
_HARD = 4  # times the usual calls of a test instance, which is the most that one may take


def _hopeless(usual: int) -> int:
    """Calls after which a solve is given up, since the instance may have no solution."""
    return _HOPELESS * usual + _HOPELESS_MARGIN


class Heat:
    """Solvers of one kind, on the same instances. `trials` has a list for each.

    `usual` is what a stock solve takes. With `sifts`, an instance on which none gets near a
    solution counts for nothing, and is kept in `passed_over`.
    """

    def __init__(self, solvers: Sequence[Solver], usual: int, sifts: bool = False) -> None:
        self.solvers, self.usual, self.sifts = solvers, usual, sifts
        self.trials: list[list[Trial]] = [[] for _ in solvers]
        self.passed_over: list[Case] = []

    @property
    def costs(self) -> list[float]:
        """Mean log calls. One that dropped out is as far behind the first as it was then."""
        logs = [np.log([trial.smooth for trial in each]) for each in self.trials]
        full = max(logs, key=lambda each: (len(each), -each.sum()), default=np.empty(0))
        if not full.size:
            return [0.0] * len(self.solvers)
        return [float(full.mean() + (each - full[: len(each)]).mean()) for each in logs]

    @property
    def winner(self) -> int:
        return int(np.argmin(self.costs))

    def run(self, meter: Meter, cases: Sequence[Case], calls: float, least: float = 1) -> "Heat":
        """Whole instances, for about so many calls. Each solver may take `least` on each."""
        running, end, last = list(range(len(self.solvers))), meter.spent + calls, 0
        with contextlib.suppress(Spent):
            for case in cases if running else ():
                done = len(self.trials[running[0]])
                if done and (meter.spent + last > end or (len(running) == 1 and done >= _SETTLED)):
                    break
                before, found = meter.spent, list[Trial]()
                limit = max(end - before, calls / 2) / min(2, len(running))
                limit = min(max(limit, least), _hopeless(self.usual))
                for index in running:
                    found.append(meter.trial(self.solvers[index], case, limit))
                    limit = min(limit, _CUT * found[-1].smooth + _CUT_MARGIN)
                had_time = found[0].calls > 2 * self.usual
                is_near = any(t.solved or t.norm < _NEAR * t.first_norm for t in found)
                if self.sifts and had_time and not is_near:
                    self.passed_over.append(case)
                    if meter.spent > end:
                        break
                    continue
                for index, trial in zip(running, found, strict=True):
                    self.trials[index].append(trial)
                costs, last = self.costs, meter.spent - before
                level = min(costs[index] for index in running) + _BEHIND / math.sqrt(done + 1)
                staying = sorted((i for i in running if costs[i] <= level), key=costs.__getitem__)
                last, running = last * len(staying) // len(running), staying
        return self


def end_of(meter: Meter, referee: Referee, case: Case, own: Trial, cold: Trial) -> str:
    """Where the export ended, as against a stock solver from the study's start.

    That one may go astray too. Of two fixed points, the one that plain iteration heads for is
    meant; of two roots, the one nearer to the start.
    """
    task = meter.study.settings.task
    end = referee.end(meter, case, own, solutions_of(meter.study, [case], [cold])[0])
    if end != ANOTHER or task.has_objective:
        return end
    anchor = run_at(meter.study, case).start
    if task.returns_point:
        try:
            careful = PlainFirst(None, (), (STURDY["fixed_point"],), referee.limit)
            anchor = meter.trial(careful, case, max(referee.limit, cold.calls)).x
        except Spent:
            return end
    return SAME if np.linalg.norm(own.x - anchor) < np.linalg.norm(cold.x - anchor) else end


@dataclass(frozen=True)
class Test:
    """`rivals` has the counts of each opponent; the first starts where the study says.

    `ends` has those of the export, and `warm_ends` the second opponent's, if they were checked.
    `stopped` counts the export's failures that came of the budget.
    """

    trials: list[Trial]
    rivals: list[Counts]
    ends: list[str]
    warm_ends: list[str]
    stopped: int


def run_test(
    meter: Meter, referee: Referee, solver: Solver, rivals: Sequence[Solver], cases: Sequence[Case]
) -> Test:
    """Instance by instance, while the budget lasts. The export runs first and has the most room,
    so that a failure is its own. No instance is dropped for what it showed."""
    own: list[Trial] = []
    theirs: list[list[Trial]] = [[] for _ in rivals]
    cuts: list[list[int]] = [[] for _ in rivals]
    ends, warm_ends, stopped, began = [], [], 0, meter.spent
    hopeless = _hopeless(solver.usual_calls)
    # An export that had to do without a start may face an opponent that takes a wrong one.
    checks_warm = len(rivals) > 1 and not any(parts.start for parts in solver.parts)
    for done, case in enumerate(cases):
        usual = (meter.spent - began) / max(1, done)
        needed = (1 + len(rivals)) * max([2, *(trial.calls for trial in own if trial.solved)])
        if meter.left < (max(needed, 1.5 * usual) if done >= LEAST_TESTS else needed):
            break
        if done < LEAST_TESTS:
            share = meter.left / (min(LEAST_TESTS, len(cases)) - done)
        else:
            share = min(meter.left, max(_HARD * usual, meter.left / LEAST_TESTS))
        end = meter.spent + share
        try:
            limits = [int(min(meter.left / 2, 2 * share, hopeless))]
            found = [meter.trial(solver, case, limits[0])]
            for waiting, rival in zip(range(len(rivals), 0, -1), rivals, strict=True):
                fair = max((end - meter.spent) / waiting, min(found[0].calls, meter.left / waiting))
                limits.append(max(1, int(min(fair, hopeless))))
                found.append(meter.trial(rival, case, limits[-1]))
        except Spent:
            break
        own.append(found[0])
        are_cut = [
            not trial.solved and limit <= trial.calls < meter.max_calls
            for trial, limit in zip(found, limits, strict=True)
        ]
        stopped += are_cut[0]
        for trials, cut, trial, is_cut in zip(theirs, cuts, found[1:], are_cut[1:], strict=True):
            trials.append(trial)
            cut += [done] * is_cut
        if checks_warm:
            warm_ends.append(end_of(meter, referee, case, found[2], found[1]))
        ends.append(end_of(meter, referee, case, found[0], found[1]))
    counts = [replace(Counts.of(each), cut=cut) for each, cut in zip(theirs, cuts, strict=True)]
    return Test(own, counts, ends, warm_ends, stopped)
