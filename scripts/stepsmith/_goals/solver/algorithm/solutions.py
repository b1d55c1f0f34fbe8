"""Which solution is meant, and whether a solve ended at another.

Solutions that are joined by solutions, as a ranking's or a scaling's are, count as one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._goals.solver.algorithm.trials import Bench, Case, Trial, residual_at, run_at
from stepsmith._goals.solver.export.runtime.counter import Counter, Signals
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._problems.study import Study
from stepsmith._settings.tasks import Task

SAME, JOINED, ANOTHER, UNKNOWN = "same", "joined", "another", "unknown"
_APART, _FAR_APART = 10.0, 0.3  # times the root of the fall in the residual; and its upper end
_OBJECTIVE_GAP = 1e-4
_INSIDE = 0.2**0.5  # of a chord; no simple fraction, which evenly spaced roots would lie at
_FLAT = 4.0  # times the tolerance
_COLLAPSED = 1e-2  # of the solution's size
_MOST_HALVINGS, _STEADY_HALVINGS = 8, 2
_STEADY = (1 / 3, 1.7)  # the change in a chord's bend, where a gap would give 3 or more
_SHORT = 0.02  # of a chord
_ALIGNED = 0.98  # the cosine between a chord and the solutions at its end
_LARGEST_WEIGHTED = 8  # unknowns, up to which any weighted total is looked for
_CONSERVED = 1e-9


@dataclass(frozen=True)
class Solution:
    """The solution that is meant, and what the stock solver took to find it.

    A point within `apart` is the same solution. That allows for a double root.
    """

    x: np.ndarray
    f: float
    apart: float
    smooth: float

    def is_apart_from(self, trial: Trial, task: Task) -> bool:
        """Whether a trial met the tolerance elsewhere. Another minimum will do if it is as low."""
        distance = np.linalg.norm(trial.x - self.x)
        if not trial.solved or distance <= self.apart:
            return False
        # By convexity, a point with this gradient may lie this far above the same minimum.
        slack = trial.norm * distance + _OBJECTIVE_GAP * abs(self.f)
        return bool(not task.has_objective or trial.f > self.f + slack)


def solutions_of(
    study: Study, cases: Sequence[Case], trials: Sequence[Trial]
) -> tuple[Solution, ...]:
    solutions = []
    for case, trial in zip(cases, trials, strict=False):
        apart = math.inf
        if trial.solved and trial.calls > 1:
            way = np.linalg.norm(trial.x - run_at(study, case).start)
            share = _APART * math.sqrt(study.settings.tolerance / trial.first_norm)
            apart = float(min(share, _FAR_APART) * max(way, np.linalg.norm(trial.x)))
        solutions.append(Solution(trial.x, trial.f, apart, trial.smooth))
    return tuple(solutions)


@dataclass(frozen=True)
class Referee:
    """
    Attributes:
        settler: takes a point to a solution close by, in `limit` calls. None if only the very
            point will do: see `start_decides`.
    """

    settler: Solver | None
    limit: int

    def end(self, bench: Bench, case: Case, trial: Trial, meant: Solution) -> str:
        """Where a trial ended, as against the solution that is meant."""
        settings, ends = bench.study.settings, (meant.x, trial.x)
        if not trial.solved or meant.apart == math.inf:
            return UNKNOWN
        if not meant.is_apart_from(trial, settings.task):
            return SAME
        if self.settler is None or settings.task.has_objective:
            return ANOTHER
        joined = bench.apply(are_joined, case, ends, settings.tolerance, self.settler, self.limit)
        return UNKNOWN if joined is None else JOINED if joined else ANOTHER

    def is_another(self, bench: Bench, case: Case, trial: Trial, meant: Solution) -> bool:
        return self.end(bench, case, trial, meant) == ANOTHER


def share_astray(ends: Sequence[str]) -> float:
    return ends.count(ANOTHER) / max(1, len(ends) - ends.count(UNKNOWN))


def tally(ends: Sequence[str]) -> dict[str, int]:
    return {
        "other_solutions": ends.count(ANOTHER),
        "joined_solutions": ends.count(JOINED),
        "solutions_compared": len(ends) - ends.count(UNKNOWN),
    }


def are_joined(
    signals: Signals, ends: tuple[np.ndarray, np.ndarray], tol: float, settler: Solver, limit: int
) -> bool:
    """Whether solutions lead from one to the other. Along a line, one call shows it.

    Along a curve, the residual inside a chord goes with the square of its length. So the chord is
    halved at a solution, and the worse half is followed: a gap between branches keeps its residual.
    """

    def residual(a: np.ndarray, b: np.ndarray) -> float:
        return float(np.linalg.norm(residual_at(signals, a + _INSIDE * (b - a))))

    def settled(a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray | None:
        """A solution that is new, from that far along the chord."""
        counter = Counter(signals, False, tol, limit)
        settler.run(counter, a + share * (b - a), {})
        if not counter.solved or counter.best is None:
            return None
        nearest = min(np.linalg.norm(counter.best.x - end) for end in (a, b))
        return counter.best.x if nearest > 0.1 * share * np.linalg.norm(b - a) else None

    a, b = ends
    if np.linalg.norm(b) < _COLLAPSED * np.linalg.norm(a):  # 0 solves any homogeneous equation
        return False
    inside, steady = residual(a, b), 0
    for _ in range(_MOST_HALVINGS):
        if inside <= _FLAT * tol:
            return True
        if not math.isfinite(inside) or (middle := settled(a, b, 0.5)) is None:
            return False
        bend, halves = inside / np.sum((b - a) ** 2), [(a, middle), (middle, b)]
        residuals = [residual(*half) for half in halves]
        inside, (a, b) = np.max(residuals), halves[int(np.argmax(residuals))]
        change = inside / np.sum((b - a) ** 2) / bend
        steady = steady + 1 if _STEADY[0] < change < _STEADY[1] else 0
        if steady >= _STEADY_HALVINGS:  # evenly spaced branches can get this far by luck
            if (near := settled(a, b, _SHORT)) is None:
                return False
            if (near - a) @ (b - a) > _ALIGNED * np.linalg.norm(near - a) * np.linalg.norm(b - a):
                return True
    return False


def start_decides(bench: Bench, cases: Sequence[Case]) -> bool:
    """Whether an iteration conserves a total in which the starts differ, as a balance of mass may.

    The start is then part of the problem, and a solution with another total is wrong.
    """
    study = bench.study
    for family in study.families if study.settings.task.returns_point else ():
        size = family.maker.size
        own = [case for case in cases if run_at(study, case).problem == family.name]
        own = own[: size + 1 if size <= _LARGEST_WEIGHTED else 2]
        starts = np.array([run_at(study, case).start for case in own])
        if len(own) < 2 or not np.ptp(starts, axis=0).any():
            continue
        found = [
            bench.apply(_two_moves, case, start) for case, start in zip(own, starts, strict=True)
        ]
        moves = np.array([move for each in found for move in each or () if move.any()])
        if not moves.size or not np.isfinite(moves).all():
            continue
        moves /= np.linalg.norm(moves, axis=1, keepdims=True)
        weights = np.full((1, size), size**-0.5)
        if len(moves) > size:
            weights = np.linalg.svd(moves)[2]
        conserved = weights[np.abs(moves @ weights.T).max(axis=0) < _CONSERVED]
        if (np.ptp(starts @ conserved.T, axis=0) > 1e-6 * np.abs(starts).max()).any():
            return True
    return False


def _two_moves(signals: Signals, x: np.ndarray) -> list[np.ndarray]:
    first = residual_at(signals, x)
    return [first, residual_at(signals, x + first)] if np.isfinite(first).all() else []
