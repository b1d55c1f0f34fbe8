"""Roots of a problem's equations at many points at once, by Newton's method.

`reached` takes damped steps from the study's start. `followed` carries a known root to another
point, by predictor-corrector continuation (Allgower and Georg, 1990). `polished` refines an
estimate to a given accuracy, with residuals in as much precision as that takes.

Arrays have a column for each point. In each loop, `live` holds the indices of the points that are
still iterating. NaN stands for a root that was not found.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stepsmith._expressions.nodes import walk
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.evaluating import Evaluation
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64, Precision

_SETTLED = 1e-6  # a relative correction this small will do while a branch is only being followed
_MOST_ITERATIONS = 80  # from the study's start
_MOST_HALVINGS = 30  # of one damped step
_MOST_POLISHES = 250  # a multiple root gains only a bit or so from each
_VANISHED = 1e-45  # an estimate that has shrunk by this factor is heading for zero
_SLOPE_ERROR = 1e-3  # the relative error allowed in a Jacobian; it only slows convergence

# Continuation. A stride is a share of the path; longer ones are quicker, but may change branch.
_LONGEST_STRIDE = 1 / 12
_SHORTEST_STRIDE = 1e-9  # where strides must be shorter than this, the branch has ended
_MOST_STRIDES = 400
_LAST_STRETCH = 1e-4  # of a path; a stride that fails within it has met a singular edge
_FEW_DOUBLES = 1e-13  # of a range
_HOP = 1e-3  # of a range; a stride that fails though it is this short may be crossing a seam
_CORRECTIONS = 5  # the most Newton steps after one prediction
_CONTRACTION = 0.25  # corrections that shrink more slowly may be heading for another branch


def _solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the solution of a linear system at each point.

    `matrices` has a row for each entry. A solution is not finite where its matrix is singular,
    unless its right-hand side is zero.
    """
    size = len(vectors)
    if size == 1:
        steps = vectors / matrices
    else:
        stacked = matrices.T.reshape(-1, size, size).copy()
        is_singular = ~(np.abs(np.linalg.det(stacked)) > 0)
        stacked[is_singular] = np.eye(size)
        steps = np.linalg.solve(stacked, vectors.T[..., None])[..., 0].T
        steps[:, is_singular] = np.nan
    return np.where((vectors == 0).all(axis=0), 0.0, steps)


class Newton:
    """Newton's method for one problem. Estimates have a row for each unknown.

    NumPy's warnings must be off.

    Attributes:
        may_jump: whether the equations have a seam, across which the root may be discontinuous.
        is_noisy: whether residuals in doubles are too inexact even to follow the branch.
        is_wide: for each unknown, whether it spans so many decades that steps act on its log.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, len(problem.unknowns)
        self._residuals = Evaluation(problem.equations)
        self._jacobian = Evaluation(problem.jacobian)
        self._absolute_error = 0.0 if problem.relative else problem.max_error
        self.may_jump = any(node.op in ("choose", "sign") for node in walk(problem.equations))
        self.is_noisy = False  # whether doubles cannot even follow the branch
        self.is_wide = np.zeros((self.size, 1), bool)  # unknowns to follow by their logarithms

    def residuals(self, points: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the residuals at x in doubles, or to an eighth of their size if `is_noisy`."""
        inputs = self.problem.inputs(points, x)
        if self.is_noisy:
            return self._residuals.within(inputs, lambda values, _: np.abs(values) / 8)
        return self._residuals.in_doubles(inputs)

    def _precise_jacobian(self, inputs: dict[str, np.ndarray]) -> np.ndarray:
        """Return the Jacobian's entries, each accurate relative to the largest in its row."""

        def by_row(values: np.ndarray, _: np.ndarray) -> np.ndarray:
            largest = np.abs(values).reshape(self.size, self.size, -1).max(axis=1)
            return _SLOPE_ERROR * np.repeat(largest, self.size, axis=0)

        return self._jacobian.within(inputs, by_row)

    def orientation(self, points: np.ndarray, x: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Return the sign of the Jacobian's determinant, which is constant along a branch.

        It is NaN where x is not finite. With `roughly`, the Jacobian is evaluated in doubles.
        """
        signs = np.full(x.shape[1], np.nan)
        found = np.flatnonzero(np.isfinite(x).all(axis=0))
        if len(found):
            inputs = self.problem.inputs(points[:, found], x[:, found])
            rows = self._jacobian.in_doubles(inputs) if roughly else self._precise_jacobian(inputs)
            stacked = rows.T.reshape(-1, self.size, self.size)
            signs[found] = np.sign(rows[0] if self.size == 1 else np.linalg.det(stacked))
        return signs

    def precise_step(self, points: np.ndarray, x: np.ndarray, accuracy: np.ndarray) -> np.ndarray:
        """Return Newton's correction, right to within `accuracy` or a small share of itself."""
        inputs, size = self.problem.inputs(points, x), self.size
        matrices = self._precise_jacobian(inputs)
        harmless = (np.abs(matrices).reshape(size, size, -1) * accuracy).max(axis=1) / size
        residuals = self._residuals.within(
            inputs, lambda values, rows: np.fmax(harmless[:, rows], _SLOPE_ERROR * np.abs(values))
        )
        return _solve_each(matrices, residuals)

    def step(self, points: np.ndarray, x: np.ndarray, precision: Precision = FLOAT64) -> np.ndarray:
        """Return Newton's correction, to be subtracted from x. Residuals are in `precision`."""
        if self.is_noisy:
            return self.precise_step(points, x, self._tolerance(x) / 100)
        inputs = self.problem.inputs(points, x)
        if precision == FLOAT64:
            residuals = self._residuals.in_doubles(inputs)
        else:
            residuals = evaluate_all(self.problem.residuals, inputs, precision.name)
        return _solve_each(self._jacobian.in_doubles(inputs), residuals)

    def _tolerance(self, x: np.ndarray) -> np.ndarray:
        """Return the size below which a correction of each unknown is negligible."""
        # One unknown of several may pass through zero, so the largest sets a floor for all.
        share_of_largest = 1e-6 if self.size > 1 else 0.0
        floor = self._absolute_error + share_of_largest * np.abs(x).max(axis=0)
        return _SETTLED * np.abs(x) + 1e-3 * floor

    def _is_settled(self, step: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return whether the correction of every unknown is negligible, at each point."""
        return (np.abs(step) <= self._tolerance(x)).all(axis=0)

    def _moved(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return x + change; for a wide unknown, the same to first order, but keeping its sign."""
        return np.where(self.is_wide & (x != 0), x * np.exp(change / x), x + change)

    def reached(self, points: np.ndarray) -> np.ndarray:
        """Return the roots that damped steps reach from the study's start, or NaN."""
        x = evaluate_all(self.problem.starts, named(points))
        roots, live = np.full(x.shape, np.nan), np.arange(x.shape[1])
        for _ in range(_MOST_ITERATIONS):
            step = self.step(points[:, live], x[:, live])
            done = self._is_settled(step, x[:, live])
            roots[:, live[done]] = (x[:, live] - step)[:, done]
            going = ~done & np.isfinite(step).all(axis=0)
            live, step = live[going], step[:, going]
            if not len(live):
                break
            # Halve each step until the residuals fall. `rows` are the points where they have not.
            size = np.abs(self.residuals(points[:, live], x[:, live])).sum(axis=0)
            rows = np.arange(len(live))
            for _ in range(_MOST_HALVINGS):
                tried = self.residuals(points[:, live[rows]], x[:, live[rows]] - step[:, rows])
                rows = rows[~(np.abs(tried).sum(axis=0) < size[rows])]
                step[:, rows] /= 2
                if not len(rows):
                    break
            x[:, live] -= step
            # A point at which no halving lowered the residuals is given up.
            live = np.delete(live, rows)
        return roots

    def polished(
        self, points: np.ndarray, estimates: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return roots to within `accuracy`, and what rounding them to doubles leaves out.

        The accuracy is relative if the problem's error is. A root is NaN where its estimate leads
        to none.
        """
        x, last = estimates.copy(), estimates.copy()
        roots, tails = np.full(x.shape, np.nan), np.zeros(x.shape)
        # The bracket that the steps' directions have shown, for one unknown that may jump.
        ends = np.array([np.full(x.shape, -np.inf), np.full(x.shape, np.inf)])
        live = np.flatnonzero(np.isfinite(x).all(axis=0))
        for _ in range(_MOST_POLISHES):
            if not len(live):
                break
            here = x[:, live]
            wanted = accuracy * self.problem.scale(here)
            step = self.precise_step(points[:, live], here, wanted)
            enough = np.maximum(wanted, 4 * np.spacing(np.abs(here)))
            new = here - step
            is_lost = ~np.isfinite(step).all(axis=0)
            done = (np.abs(step) <= enough).all(axis=0)
            roots[:, live[done]] = new[:, done]
            tails[:, live[done]] = (here - new - step)[:, done]
            vanishes = np.abs(new) <= _VANISHED * np.abs(estimates[:, live])
            new[vanishes] = 0.0
            if self.size == 1:
                # The residual may be 0/0 at zero itself, so only the approach shows such a root.
                at_zero = self._residuals.in_doubles(self.problem.inputs(points[:, live], 0 * here))
                ended = (vanishes & ~(np.abs(at_zero) > 0))[0]
                if self.may_jump:
                    # Steps may cycle across a seam, so one that leaves the bracket bisects it.
                    low, high = np.where([step < 0, step > 0], here, ends[:, :, live])
                    ends[:, :, live] = low, high
                    new = np.where((low < new) & (new < high), new, (low + high) / 2)
                    # In a gap narrower than the error, the seam stands for the root.
                    is_slight = np.abs(step) <= self.problem.max_error * self.problem.scale(here)
                    is_closed = high - low <= enough
                    new[is_closed & ~is_slight] = np.nan
                    ended |= is_closed[0]
                roots[:, live[ended & ~done]] = new[:, ended & ~done]
                done = done | ended
            # Where the step is undefined, retreat halfway to the last estimate that had one.
            x[:, live] = np.where(is_lost, (here + last[:, live]) / 2, new)
            last[:, live] = np.where(is_lost, last[:, live], here)
            live = live[~done & (x[:, live] != here).any(axis=0)]
        return roots, tails

    def followed(
        self, origins: np.ndarray, roots: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Carry each root along the straight line, in shares, from its origin to its point.

        Return estimates of the roots at `points`, which are NaN where the branch ends on the way,
        and the last point that each path reached. The predictor is a secant, and a stride grows
        after each success and shrinks after each failure.
        """
        domain, count = self.problem.domain, points.shape[1]
        begin, end = domain.shares(origins), domain.shares(points)
        lengths = np.abs(end - begin).max(axis=0)
        side = self.orientation(origins, roots)
        x = roots.copy()
        progress = np.zeros(count)  # along each path, from 0 to 1
        rate = np.zeros(roots.shape)  # of x with progress
        stride = np.full(count, _LONGEST_STRIDE / 4)
        # Near a face, even neighbouring doubles may have quite different roots.
        near_end = 1 - np.maximum(_LAST_STRETCH, _FEW_DOUBLES / (lengths + _FEW_DOUBLES / 2))
        live = np.arange(count)
        for _ in range(_MOST_STRIDES):
            old = x[:, live]
            goal = np.minimum(progress[live] + stride[live], 1.0)
            here = domain.at(begin[:, live] + progress[live] * (end - begin)[:, live])
            between = domain.at(begin[:, live] + goal * (end - begin)[:, live])
            there = np.where(goal == 1, points[:, live], between)

            predicted = self._moved(old, rate[:, live] * (goal - progress[live]))
            new = self.corrected(there, predicted)
            accepted = self.orientation(there, new, roughly=not self.is_noisy) == side[live]
            accepted &= self._leads_back(here, old, predicted, new)
            hops = np.flatnonzero(~accepted & (stride[live] * lengths[live] < _HOP) & self.may_jump)
            if len(hops):  # over a seam, where the root itself may jump
                new[:, hops] = self.polished(there[:, hops], old[:, hops], _SETTLED)[0]
                accepted[hops] = self.orientation(there[:, hops], new[:, hops]) == side[live[hops]]

            moved = live[accepted]
            change = np.where(self.is_wide, new * np.log(new / old), new - old)
            rate[:, moved] = change[:, accepted] / (goal[accepted] - progress[moved])
            rate[:, live[hops]] = 0.0
            x[:, moved] = new[:, accepted]
            progress[moved] = goal[accepted]

            next_stride = np.where(accepted, 1.6 * stride[live], 0.3 * (goal - progress[live]))
            stride[live] = np.minimum(next_stride, _LONGEST_STRIDE)
            stride[live[hops[~accepted[hops]]]] = 0.0  # a failed hop ends the path
            has_arrived = (progress[live] == 1) | (~accepted & (progress[live] > near_end[live]))
            live = live[~has_arrived & (stride[live] > _SHORTEST_STRIDE)]
            if not len(live):
                break
        estimates = np.where(progress > near_end, x, np.nan)
        return estimates, domain.at(begin + progress * (end - begin))

    def _leads_back(
        self, points: np.ndarray, old: np.ndarray, predicted: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        """Return whether each `new` root seems to be on the branch of the `old` one at `points`.

        The old root is displaced by as much as the corrector moved the prediction. A Newton step
        undoes most of that, unless the displacement reaches another branch.
        """
        displacement = np.where(self.is_wide, old * (new / predicted - 1), new - predicted)
        remaining = displacement - self.step(points, old + displacement)
        is_halved = np.abs(remaining).max(axis=0) <= np.abs(displacement).max(axis=0) / 2
        return is_halved | self._is_settled(remaining, old)

    def corrected(self, points: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Return the roots that a few fast-contracting steps reach from the estimates, or NaN."""
        x, roots = estimates, np.full(estimates.shape, np.nan)
        live, allowed = np.arange(x.shape[1]), np.full(x.shape[1], np.inf)
        for _ in range(_CORRECTIONS):
            step = self.step(points[:, live], x)
            settled = self._is_settled(step, x)
            size = np.abs(np.where(self.is_wide, step / x, step)).max(axis=0)
            x = self._moved(x, -step)
            going = ~settled & (size <= allowed)
            roots[:, live[settled]] = x[:, settled]
            live, x, allowed = live[going], x[:, going], _CONTRACTION * size[going]
            if not len(live):
                break
        return roots

    @contextmanager
    def precisely(self) -> Iterator[None]:
        """Treat doubles as too noisy within this context."""
        before, self.is_noisy = self.is_noisy, True
        try:
            yield
        finally:
            self.is_noisy = before
