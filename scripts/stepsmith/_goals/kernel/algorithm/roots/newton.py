"""Roots of a problem's equations at many points: by Newton's method, and by following a branch
(Allgower and Georg's predictor and corrector)."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stepsmith._expressions.nodes import walk
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.evaluating import Evaluation
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64, Precision

_SETTLED = 1e-6  # relative: near enough while a branch is only being followed
_MOST_ITERATIONS, _MOST_HALVINGS = 80, 30
_MOST_POLISHES = 250  # a multiple root gains only a bit or so from each
_VANISHED = 1e-45  # an estimate that has shrunk by this factor is heading for zero
_SLOPE_ERROR = 1e-3
_LONGEST_STRIDE, _SHORTEST_STRIDE, _MOST_STRIDES = 1 / 12, 1e-9, 400
_LAST_STRETCH = 1e-4  # of a path; a stride that fails within it has met a singular edge
_FEW_DOUBLES = 1e-13  # of a range
_HOP = 1e-3  # of a range
_CORRECTIONS = 5
_CONTRACTION = 0.25  # slower corrections may be heading for another branch


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each point. Not finite where its matrix is singular, unless its vector is zero."""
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
    """Estimates have a row an unknown. NumPy's warnings must be off."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, len(problem.unknowns)
        self._residuals = Evaluation(problem.equations)
        self._jacobian = Evaluation(problem.jacobian)
        self._floor = 0.0 if problem.relative else problem.max_error
        self.may_jump = any(node.op in ("choose", "sign") for node in walk(problem.equations))
        self.is_noisy = False  # whether doubles cannot even follow the branch
        self.is_wide = np.zeros((self.size, 1), bool)  # unknowns to follow by their logarithms

    def residuals(self, points: np.ndarray, x: np.ndarray) -> np.ndarray:
        inputs = self.problem.inputs(points, x)
        if self.is_noisy:
            return self._residuals.within(inputs, lambda values, _: np.abs(values) / 8)
        return self._residuals.in_doubles(inputs)

    def _precise_jacobian(self, inputs: dict[str, np.ndarray]) -> np.ndarray:
        def by_row(values: np.ndarray, _: np.ndarray) -> np.ndarray:
            largest = np.abs(values).reshape(self.size, self.size, -1).max(axis=1)
            return _SLOPE_ERROR * np.repeat(largest, self.size, axis=0)

        return self._jacobian.within(inputs, by_row)

    def orientation(self, points: np.ndarray, x: np.ndarray, roughly: bool = False) -> np.ndarray:
        """The sign of the Jacobian's determinant, which a branch keeps. NaN without a root."""
        found = np.flatnonzero(np.isfinite(x).all(axis=0))
        inputs, signs = (
            self.problem.inputs(points[:, found], x[:, found]),
            np.full(x.shape[1], np.nan),
        )
        if len(found):
            rows = (self._jacobian.in_doubles if roughly else self._precise_jacobian)(inputs)
            stacked = rows.T.reshape(-1, self.size, self.size)
            signs[found] = np.sign(rows[0] if self.size == 1 else np.linalg.det(stacked))
        return signs

    def precise_step(self, points: np.ndarray, x: np.ndarray, accuracy: np.ndarray) -> np.ndarray:
        """Right to within `accuracy`, or to a small share of itself."""
        inputs, size = self.problem.inputs(points, x), self.size
        matrices = self._precise_jacobian(inputs)
        harmless = (np.abs(matrices).reshape(size, size, -1) * accuracy).max(axis=1) / size
        residuals = self._residuals.within(
            inputs, lambda values, rows: np.fmax(harmless[:, rows], _SLOPE_ERROR * np.abs(values))
        )
        return _solved(matrices, residuals)

    def step(self, points: np.ndarray, x: np.ndarray, precision: Precision = FLOAT64) -> np.ndarray:
        """`precision` is that of the residuals."""
        if self.is_noisy:
            return self.precise_step(points, x, self._settled(x) / 100)
        inputs = self.problem.inputs(points, x)
        if precision == FLOAT64:
            residuals = self._residuals.in_doubles(inputs)
        else:
            residuals = evaluate_all(self.problem.residuals, inputs, precision.name)
        return _solved(self._jacobian.in_doubles(inputs), residuals)

    def _settled(self, x: np.ndarray) -> np.ndarray:
        # One unknown of several may pass through zero.
        floor = self._floor + (self.size > 1) * 1e-6 * np.abs(x).max(axis=0)
        return _SETTLED * np.abs(x) + 1e-3 * floor

    def _is_settled(self, step: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (np.abs(step) <= self._settled(x)).all(axis=0)

    def _moved(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.where(self.is_wide & (x != 0), x * np.exp(change / x), x + change)

    def reached(self, points: np.ndarray) -> np.ndarray:
        """The roots that damped steps reach from the study's start; NaN where they reach none."""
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
            size = np.abs(self.residuals(points[:, live], x[:, live])).sum(axis=0)
            rows = np.arange(len(live))
            for _ in range(_MOST_HALVINGS):
                tried = self.residuals(points[:, live[rows]], x[:, live[rows]] - step[:, rows])
                rows = rows[~(np.abs(tried).sum(axis=0) < size[rows])]
                step[:, rows] /= 2
                if not len(rows):
                    break
            x[:, live] -= step
            live = np.delete(live, rows)
        return roots

    def polished(
        self, points: np.ndarray, estimates: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Roots to within `accuracy`, in the problem's kind of error, and what rounding them to
        doubles leaves out. NaN where the estimate leads to none."""
        x, last = estimates.copy(), estimates.copy()
        roots, tails = np.full(x.shape, np.nan), np.zeros(x.shape)
        ends = np.array([np.full(x.shape, -np.inf), np.full(x.shape, np.inf)])
        live = np.flatnonzero(np.isfinite(x).all(axis=0))
        for _ in range(_MOST_POLISHES):
            if not len(live):
                break
            here = x[:, live]
            wanted = accuracy * self.problem.scale(here)
            step = self.precise_step(points[:, live], here, wanted)
            enough = np.maximum(wanted, 4 * np.spacing(np.abs(here)))
            new, is_lost = here - step, ~np.isfinite(step).all(axis=0)
            done = (np.abs(step) <= enough).all(axis=0)
            roots[:, live[done]], tails[:, live[done]] = new[:, done], (here - new - step)[:, done]
            vanishes = np.abs(new) <= _VANISHED * np.abs(estimates[:, live])
            new[vanishes] = 0.0
            if self.size == 1:
                # The residual may be 0/0 at zero itself, so only the approach shows such a root.
                at_zero = self._residuals.in_doubles(self.problem.inputs(points[:, live], 0 * here))
                ended = (vanishes & ~(np.abs(at_zero) > 0))[0]
                if self.may_jump:
                    ends[:, :, live] = low, high = np.where(
                        [step < 0, step > 0], here, ends[:, :, live]
                    )
                    new = np.where((low < new) & (new < high), new, (low + high) / 2)
                    # In a gap narrower than the error, the seam stands for the root.
                    is_slight = np.abs(step) <= self.problem.max_error * self.problem.scale(here)
                    is_closed = high - low <= enough
                    new[is_closed & ~is_slight] = np.nan
                    ended |= is_closed[0]
                roots[:, live[ended & ~done]], done = new[:, ended & ~done], done | ended
            x[:, live] = np.where(is_lost, (here + last[:, live]) / 2, new)
            last[:, live] = np.where(is_lost, last[:, live], here)
            live = live[~done & (x[:, live] != here).any(axis=0)]
        return roots, tails

    def followed(
        self, origins: np.ndarray, roots: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each root carried along the line from its origin to its point, as an estimate (NaN if
        the branch ends on the way); and the point that it came to."""
        domain, count = self.problem.domain, points.shape[1]
        begin, end = domain.shares(origins), domain.shares(points)
        side, lengths = self.orientation(origins, roots), np.abs(end - begin).max(axis=0)
        x, come, rate = roots.copy(), np.zeros(count), np.zeros(roots.shape)
        # Near a face, even neighbouring doubles may have quite different roots.
        near_end = 1 - np.maximum(_LAST_STRETCH, _FEW_DOUBLES / (lengths + _FEW_DOUBLES / 2))
        stride, live = np.full(count, _LONGEST_STRIDE / 4), np.arange(count)
        for _ in range(_MOST_STRIDES):
            to, old = np.minimum(come[live] + stride[live], 1.0), x[:, live]
            between = domain.at(begin[:, live] + to * (end - begin)[:, live])
            there = np.where(to == 1, points[:, live], between)
            predicted = self._moved(old, rate[:, live] * (to - come[live]))
            new = self.corrected(there, predicted)
            good = self.orientation(there, new, roughly=not self.is_noisy) == side[live]
            # From a root on another branch, a step at the last point does not lead back.
            last = domain.at(begin[:, live] + come[live] * (end - begin)[:, live])
            surprise = np.where(self.is_wide, old * (new / predicted - 1), new - predicted)
            astray = surprise - self.step(last, old + surprise)
            is_back = np.abs(astray).max(axis=0) <= np.abs(surprise).max(axis=0) / 2
            good &= is_back | self._is_settled(astray, old)
            hops = np.flatnonzero(~good & (stride[live] * lengths[live] < _HOP) & self.may_jump)
            if len(hops):  # over a seam, where the root itself may jump
                new[:, hops] = self.polished(there[:, hops], old[:, hops], _SETTLED)[0]
                good[hops] = self.orientation(there[:, hops], new[:, hops]) == side[live[hops]]
            moved = live[good]
            change = np.where(self.is_wide, new * np.log(new / old), new - old)
            rate[:, moved] = change[:, good] / (to[good] - come[moved])
            rate[:, live[hops]] = 0.0
            x[:, moved], come[moved] = new[:, good], to[good]
            tried = np.where(good, 1.6 * stride[live], 0.3 * (to - come[live]))
            stride[live] = np.minimum(tried, _LONGEST_STRIDE)
            stride[live[hops[~good[hops]]]] = 0.0
            is_there = (come[live] == 1) | (~good & (come[live] > near_end[live]))
            live = live[~is_there & (stride[live] > _SHORTEST_STRIDE)]
            if not len(live):
                break
        return np.where(come > near_end, x, np.nan), domain.at(begin + come * (end - begin))

    def corrected(self, points: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """By a few steps that contract fast; else NaN."""
        x, roots = estimates, np.full(estimates.shape, np.nan)
        live, allowed = np.arange(x.shape[1]), np.full(x.shape[1], np.inf)
        for _ in range(_CORRECTIONS):
            step = self.step(points[:, live], x)
            settled = self._is_settled(step, x)
            size = np.abs(np.where(self.is_wide, step / x, step)).max(axis=0)
            x, going = self._moved(x, -step), ~settled & (size <= allowed)
            roots[:, live[settled]] = x[:, settled]
            live, x, allowed = live[going], x[:, going], _CONTRACTION * size[going]
            if not len(live):
                break
        return roots

    @contextmanager
    def precisely(self) -> Iterator[None]:
        before, self.is_noisy = self.is_noisy, True
        try:
            yield
        finally:
            self.is_noisy = before
