"""Fitting a start and preconditioners to the training solves of one group of problems.

A group is the problems of one size and one set of parameters.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.metering import Meter
from stepsmith._goals.solver.algorithm.solutions import SolutionChecker
from stepsmith._goals.solver.export.runtime.counter import Point
from stepsmith._goals.solver.export.runtime.parts import Banded, Parts, Preconditioner, Start
from stepsmith._goals.solver.tuning import preconditioners, secants
from stepsmith._goals.solver.tuning.builder import Group
from stepsmith._goals.solver.tuning.nearest import nearest_start
from stepsmith._goals.solver.tuning.preconditioners import Jacobians, Solved
from stepsmith._goals.solver.tuning.regression import fit_surrogate
from stepsmith._goals.solver.tuning.solves import TrainingSolve
from stepsmith._problems.family import Run
from stepsmith._problems.study import Study

# The parts are fitted again when the solves have grown by this factor. Less saves calls, not time.
_GROWTH = 1.25
_MOST_PAIRS = 400  # secant pairs for the diagonal and low-rank preconditioners
_LEAST_JACOBIANS = 16  # fewer finite-difference Jacobians cannot follow the parameters


def _parameter_sizes(run: Run) -> dict[str, int]:
    """Return how many numbers each of a run's parameters holds, in the order of their names."""
    return {name: int(np.size(value)) for name, value in sorted(run.instance.parameters.items())}


def group_name(run: Run) -> str:
    """Return a text that is the same for all runs of one group."""
    return repr((run.start.size, _parameter_sizes(run)))


def _fit_start(solved: Sequence[Solved], first_norms: Sequence[float]) -> Start:
    """Return the start that predicts a solution from the parameters.

    `first_norms` are the first residuals of the training solves. A prediction that is worse than
    all of them is doubted.
    """
    inputs = np.array([each.parameters for each in solved])
    predict, error = fit_surrogate(inputs, np.array([each.x for each in solved]))
    # The study's own starts must not count as near, or each solve would spend a call on them.
    gap = min(float(np.linalg.norm(each.start - predict(each.parameters))) for each in solved)
    doubtful = max(filter(math.isfinite, first_norms), default=0.0)
    return Start(predict, near=min(3 * error, gap / 2), doubtful=doubtful)


class GroupFitter:
    """The training solves of one group so far, and what is fitted to them.

    Attributes:
        banded: the Jacobian's diagonals, if probing at the first start found only a few.
    """

    def __init__(self, study: Study, cases: Sequence[Case]) -> None:
        self.study = study
        runs = [run_at(study, case) for case in cases]
        self.size = runs[0].start.size
        self.varied_parameters = {
            name: count
            for name, count in _parameter_sizes(runs[0]).items()
            if np.ptp([run.instance.parameters[name] for run in runs], axis=0).any()
        }
        self.solves: list[TrainingSolve] = []
        self.banded: Banded | None = None
        self._groups: dict[int, Group] = {}

    def latest(self) -> Group:
        """Return the last fit, or a new one if the solves have grown enough since then."""
        count = max(self._groups, default=0)
        if len(self.solves) >= _GROWTH * count:
            count = len(self.solves)
        return self.group(count)

    def group(self, count: int) -> Group:
        """Return the parts fitted to the first `count` solves."""
        if count not in self._groups:
            with np.errstate(all="ignore"):
                self._groups[count] = self._fit(self.solves[:count])
        return self._groups[count]

    def try_finite_differences(
        self, meter: Meter, checker: SolutionChecker, count: int, calls: float
    ) -> None:
        """Spend spare `calls` on finite-difference Jacobians at the first `count` solutions.

        They replace the Jacobian from secant pairs if they predict the later solves' steps better.
        """
        size, later = self.size, self.solves[count:]
        is_large = size > preconditioners.LARGEST_DRIFTING
        if is_large and (meter.is_capped or self.banded):
            return
        if not is_large and calls < _LEAST_JACOBIANS * (size + 1):
            return
        from_pairs = self.group(count).preconditioners.get("jacobian")
        pairs = secants.pairs_of(later, self._usual_distance(self.solves))
        if not from_pairs or not pairs.weights.size:
            return

        def loss(fitted: Preconditioner) -> float:
            """Return how badly a preconditioner takes the pairs' changes in g to their moves."""
            inverses = [
                fitted.at(self._solved(each).parameters, Point(each.x[-1], each.f, each.g[-1], 0.0))
                for each in later
            ]
            found = zip(pairs.solves, pairs.changes, strict=True)
            return secants.step_loss(pairs, np.array([inverses[i](y) for i, y in found]))

        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            jacobians = Jacobians(meter, [self._solved(s) for s in self.solves[:count]], checker)
            measured = jacobians.large() if is_large else jacobians.dense(calls * size / (size + 1))
            if measured and loss(measured) < loss(from_pairs):
                for each in (count, len(self.solves)):
                    fitted = self.group(each).preconditioners | {"jacobian": measured}
                    self._groups[each] = replace(self.group(each), preconditioners=fitted)

    def _usual_distance(self, solves: Sequence[TrainingSolve]) -> float:
        """Return the median distance from the study's start to the solution, or 1 if that is 0."""
        distances = [np.linalg.norm(run_at(self.study, s.case).start - s.x[-1]) for s in solves]
        return float(np.median(distances)) or 1.0

    def _solved(self, solve: TrainingSolve) -> Solved:
        """Return a training solve's parameters, start and solution."""
        run = run_at(self.study, solve.case)
        known = Parts(self.size, self.varied_parameters, None, None).read(run.instance.parameters)
        assert known is not None
        return Solved(solve.case, known, run.start, solve.x[-1])

    def _fit(self, solves: Sequence[TrainingSolve]) -> Group:
        """Fit the starts and the preconditioners, leaving out what the solves cannot give."""
        solved = [self._solved(solve) for solve in solves]
        fitted: dict[str, Preconditioner] = {}
        start = nearest = None
        if solved:
            # One solution is kept of each instance. With several starts, the leave-one-out error
            # would take a repeated solution for a well predicted one.
            runs = [run_at(self.study, each.case) for each in solved]
            distinct = {(r.problem, r.draw): each for r, each in zip(runs, solved, strict=True)}
            first_norms = [float(np.linalg.norm(solve.g[0])) for solve in solves]
            start = _fit_start(list(distinct.values()), first_norms)
            nearest = nearest_start(list(distinct.values()))
            pairs = secants.pairs_of(solves, self._usual_distance(solves))
            if pairs.weights.size:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._add_preconditioners(pairs, solved, fitted)
        if self.banded:
            fitted["jacobian"] = self.banded
        return Group(self.size, self.varied_parameters, start, fitted, nearest)

    def _add_preconditioners(
        self, pairs: secants.Pairs, solved: Sequence[Solved], fitted: dict[str, Preconditioner]
    ) -> None:
        """Add each preconditioner to `fitted` in turn, so that a failure keeps the simpler ones."""
        task = self.study.settings.task
        is_symmetric = task.has_objective
        close = pairs[np.argsort(-pairs.weights, kind="stable")[:_MOST_PAIRS]]
        fitted["diagonal"] = preconditioners.secant_diagonal(
            close.moves, close.changes, is_symmetric
        )
        low_rank = preconditioners.secant_low_rank(close.moves, close.changes, is_symmetric)
        fitted["secant"] = fitted["jacobian"] = low_rank
        if self.size > preconditioners.LARGEST_DENSE or self.banded:
            return
        # A dense Jacobian can be afforded. Its fit is pulled towards this diagonal, where the pairs
        # say nothing, and it follows the parameters if there are pairs enough.
        guess = np.full(self.size, -1.0) if task.returns_point else 1 / low_rank.factors
        mean, units = secants.mean_jacobian(pairs, guess, is_symmetric)
        inputs = np.array([preconditioners.drift_inputs(each) for each in solved])
        own = secants.own_jacobians(pairs, mean, units, inputs, is_symmetric)
        if own is None:
            inputs, own = np.empty((1, 0)), mean[None]
        fitted["jacobian"] = preconditioners.dense(inputs, own, is_symmetric)
