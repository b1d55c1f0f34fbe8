"""Deciding whether two solves of one instance ended at the same solution.

A solver that saves calls by ending at another solution has not solved the user's problem. But
solutions need not be isolated: a ranking may be shifted, and a scaling multiplied. So two solutions
count as one if a line or a curve of solutions joins them.

A *trial* is one solve of one instance, with its count of calls.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.trials import Bench, Trial, residual_at
from stepsmith._goals.solver.export.runtime.counter import Counter, Signals
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._problems.study import Study
from stepsmith._settings.tasks import Task

# The "end" of a solve: where it ended, relative to the intended solution.
SAME = "same"
JOINED = "joined"  # elsewhere, on a line or a curve of solutions through the intended one
ANOTHER = "another"
UNKNOWN = "unknown"  # one of the two solves failed, or the calls for the check ran out

# Near a double root, the error in x goes with the square root of the residual. So points within
# this factor times sqrt(tolerance / first residual), relative to x, are the same solution.
_RADIUS_FACTOR = 10.0
_LARGEST_RADIUS = 0.3  # relative to x; with more, a loose tolerance would join distinct roots
_OBJECTIVE_GAP = 1e-4  # minima whose objectives differ by this share are equally good

# Where a chord is sampled. It is no simple fraction, at which evenly spaced roots would lie.
_CHORD_SAMPLE = 0.2**0.5
_ON_SOLUTIONS = 4.0  # times the tolerance: the most residual of a sample that lies on solutions
_COLLAPSED = 1e-2  # a solution that has shrunk to this share of the other counts as zero
_MOST_HALVINGS = 8  # of a chord; each costs a solve
# On a smooth curve, a halving leaves the estimate of its curvature about the same, where a gap
# would multiply it by 3 or more. It must stay within these factors for so many halvings in a row.
_STEADY_CURVATURE = (1 / 3, 1.7)
_STEADY_HALVINGS = 2
_TANGENT_STEP = 0.02  # of a chord: the step that finds the tangent of the solutions at its end
_LEAST_TANGENT_COSINE = 0.98  # between that tangent and the chord

# Up to so many unknowns, any conserved weighted total is looked for, at two calls an unknown.
# Beyond, only the plain sum is.
_LARGEST_WEIGHTED = 8
_CONSERVED = 1e-9  # the most that a unit move may change a total that counts as conserved


@dataclass(frozen=True)
class Solution:
    """The intended solution of an instance. Any point within `radius` of x is the same one."""

    x: np.ndarray
    f: float
    radius: float

    @classmethod
    def of(cls, study: Study, case: Case, trial: Trial) -> Self:
        """Return the solution that a trial found.

        The radius is infinite if the trial failed, or met the tolerance at its first call.
        """
        radius = math.inf
        if trial.solved and trial.calls > 1:
            travelled = np.linalg.norm(trial.x - run_at(study, case).start)
            share = _RADIUS_FACTOR * math.sqrt(study.settings.tolerance / trial.first_norm)
            radius = float(min(share, _LARGEST_RADIUS) * max(travelled, np.linalg.norm(trial.x)))
        return cls(trial.x, trial.f, radius)

    def is_apart_from(self, trial: Trial, task: Task) -> bool:
        """Return whether a trial met the tolerance elsewhere, unless at a minimum as low."""
        distance = np.linalg.norm(trial.x - self.x)
        if not trial.solved or distance <= self.radius:
            return False
        # By convexity, a point with this gradient may lie this far above the same minimum.
        slack = trial.norm * distance + _OBJECTIVE_GAP * abs(self.f)
        return bool(not task.has_objective or trial.f > self.f + slack)


@dataclass(frozen=True)
class SolutionChecker:
    """The test of where a solve ended.

    Attributes:
        corrector: a solver that takes a point to a solution close by, as in continuation. It is
            None if joined solutions do not count as one; see `start_decides`.
        limit: the most calls of one run of the corrector.
    """

    corrector: Solver | None
    limit: int

    def end(self, bench: Bench, case: Case, trial: Trial, intended: Solution) -> str:
        """Return SAME, JOINED, ANOTHER or UNKNOWN for the point at which a trial ended."""
        settings = bench.study.settings
        if not trial.solved or intended.radius == math.inf:
            return UNKNOWN
        if not intended.is_apart_from(trial, settings.task):
            return SAME
        if self.corrector is None or settings.task.has_objective:
            return ANOTHER
        ends = (intended.x, trial.x)
        joined = bench.apply(are_joined, case, ends, settings.tolerance, self.corrector, self.limit)
        if joined is None:
            return UNKNOWN
        return JOINED if joined else ANOTHER


def share_at_another(ends: Sequence[str]) -> float:
    """Return the share of the known ends that are at another solution."""
    return ends.count(ANOTHER) / max(1, len(ends) - ends.count(UNKNOWN))


def tally(ends: Sequence[str]) -> dict[str, int]:
    """Count the ends of each kind, under their keys in the evidence."""
    return {
        "other_solutions": ends.count(ANOTHER),
        "joined_solutions": ends.count(JOINED),
        "solutions_compared": len(ends) - ends.count(UNKNOWN),
    }


def are_joined(
    signals: Signals, ends: tuple[np.ndarray, np.ndarray], tol: float, corrector: Solver, limit: int
) -> bool:
    """Return whether a line or a curve of solutions joins the two solutions in `ends`.

    On a line, one call inside the chord shows it. On a curve, the residual inside a chord goes
    with the square of its length, whereas a gap between two branches keeps its residual however
    short the chord. So the chord is halved at a solution, which `corrector` finds in at most
    `limit` calls, and the half with the larger residual is followed.
    """

    def residual_inside(a: np.ndarray, b: np.ndarray) -> float:
        """Return the norm of the residual at a point inside the chord from a to b."""
        return float(np.linalg.norm(residual_at(signals, a + _CHORD_SAMPLE * (b - a))))

    def new_solution(a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray | None:
        """Return the solution near a + share (b - a), or None if none but a or b is found."""
        counter = Counter(signals, False, tol, limit)
        corrector.run(counter, a + share * (b - a), {})
        if not counter.solved or counter.best is None:
            return None
        nearest = min(np.linalg.norm(counter.best.x - end) for end in (a, b))
        return counter.best.x if nearest > 0.1 * share * np.linalg.norm(b - a) else None

    a, b = ends
    if np.linalg.norm(b) < _COLLAPSED * np.linalg.norm(a):  # 0 solves any homogeneous equation
        return False
    inside = residual_inside(a, b)
    steady_halvings = 0
    for _ in range(_MOST_HALVINGS):
        if inside <= _ON_SOLUTIONS * tol:
            return True
        middle = new_solution(a, b, 0.5) if math.isfinite(inside) else None
        if middle is None:
            return False
        curvature = inside / np.sum((b - a) ** 2)
        halves = [(a, middle), (middle, b)]
        residuals = [residual_inside(*half) for half in halves]
        inside = np.max(residuals)
        a, b = halves[int(np.argmax(residuals))]
        change = inside / np.sum((b - a) ** 2) / curvature
        is_steady = _STEADY_CURVATURE[0] < change < _STEADY_CURVATURE[1]
        steady_halvings = steady_halvings + 1 if is_steady else 0
        if steady_halvings >= _STEADY_HALVINGS:
            # Evenly spaced branches can get this far by luck, so the tangent is checked too.
            near = new_solution(a, b, _TANGENT_STEP)
            if near is None:
                return False
            tangent, chord = near - a, b - a
            least = _LEAST_TANGENT_COSINE * np.linalg.norm(tangent) * np.linalg.norm(chord)
            if tangent @ chord > least:
                return True
    return False


def start_decides(bench: Bench, cases: Sequence[Case]) -> bool:
    """Return whether a fixed-point iteration conserves a total in which the starts differ.

    A balance of mass may do so. The start is then part of the problem, and a solution with another
    total is wrong, even though solutions join it to the right one.
    """
    study = bench.study
    if not study.settings.task.returns_point:
        return False
    for family in study.families:
        size = family.maker.size
        own = [case for case in cases if run_at(study, case).problem == family.name]
        count = size + 1 if size <= _LARGEST_WEIGHTED else 2
        if _starts_differ_in_a_conserved_total(bench, own[:count], size):
            return True
    return False


def _starts_differ_in_a_conserved_total(bench: Bench, cases: Sequence[Case], size: int) -> bool:
    """Return whether some total w . x differs among these starts, but not along their iterations.

    Such a w is orthogonal to every move G(x) - x. With more moves than unknowns it is looked for
    among their singular vectors. With fewer, only the plain sum is tried.
    """
    starts = np.array([run_at(bench.study, case).start for case in cases])
    if len(cases) < 2 or not np.ptp(starts, axis=0).any():
        return False
    found: list[np.ndarray] = []
    for case, start in zip(cases, starts, strict=True):
        found += bench.apply(_first_two_moves, case, start) or []
    moves = np.array([move for move in found if move.any()])
    if not moves.size or not np.isfinite(moves).all():
        return False
    moves /= np.linalg.norm(moves, axis=1, keepdims=True)
    weights = np.linalg.svd(moves)[2] if len(moves) > size else np.full((1, size), size**-0.5)
    conserved = weights[np.abs(moves @ weights.T).max(axis=0) < _CONSERVED]
    return bool((np.ptp(starts @ conserved.T, axis=0) > 1e-6 * np.abs(starts).max()).any())


def _first_two_moves(signals: Signals, x: np.ndarray) -> list[np.ndarray]:
    """Return the first two moves of plain iteration from x, or none if the function fails at x."""
    first = residual_at(signals, x)
    if not np.isfinite(first).all():
        return []
    return [first, residual_at(signals, x + first)]
