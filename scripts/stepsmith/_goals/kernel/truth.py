"""The true roots: on the branch that the start picks, and beyond double precision."""

from dataclasses import dataclass

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.calculus import derivative
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.problem import Problem, X, named
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.proof.balls import in_balls

ROUNDING = 2.0**-53
_SAMPLE_SIZES = (3000, 10_000, 16_000, 24_000)  # by the number of parameters
_LEAST_ERROR = 8 * ROUNDING  # the last few operations of any code round this much
_SETTLED = 1e-9  # a Newton step this small, relative to the root, leaves only rounding
_SAME_ROOT = 1e-6
_MOST_ITERATIONS, _MOST_HALVINGS = 80, 30
_LONGEST_STRIDE, _SHORTEST_STRIDE, _MOST_STRIDES = 1 / 12, 1e-13, 400
_CORRECTIONS = 5
_CONTRACTION = 0.25  # slower corrections may be heading for another branch


class UnfitError(StudyError):
    """No kernel can serve this box. `key` is the setting to mend."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


@dataclass(frozen=True)
class Sample:
    """Points with their roots. `tails` is what rounding a root to a double leaves out."""

    points: np.ndarray
    roots: np.ndarray
    tails: np.ndarray
    scales: np.ndarray

    def __len__(self) -> int:
        return len(self.roots)

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        return named(self.points)

    def take(self, rows: np.ndarray) -> "Sample":
        points = np.ascontiguousarray(self.points[:, rows])
        return Sample(points, self.roots[rows], self.tails[rows], self.scales[rows])

    def joined(self, other: "Sample") -> "Sample":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sample(*(np.hstack(pair) for pair in pairs))

    def misses(self, answers: np.ndarray) -> np.ndarray:
        """Signed errors; infinite where there is no answer."""
        with np.errstate(all="ignore"):
            errors = (answers - self.roots - self.tails) / self.scales
        return np.where(np.isfinite(errors), errors, np.inf)

    def errors(self, kernel: Expr) -> np.ndarray:
        return np.abs(self.misses(evaluate(kernel, self.inputs)))


class Truth:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._function = Function([problem.residual, derivative(problem.residual, X.name)])
        self._floor = 0.0 if problem.relative else problem.max_error

    def residual_and_slope(self, points: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            values = self._function(named(points) | {X.name: x})
        return [np.broadcast_to(value, x.shape) for value in values]

    def _newton_step(self, points: np.ndarray, x: np.ndarray) -> np.ndarray:
        residual, slope = self.residual_and_slope(points, x)
        with np.errstate(all="ignore"):
            return np.where(residual == 0, 0.0, residual / slope)

    def estimated_errors(self, points: np.ndarray, answers: np.ndarray) -> np.ndarray:
        """The size of a Newton step from each answer, in long doubles where NumPy has them."""
        try:
            step = self._newton_step(points.astype(np.longdouble), answers.astype(np.longdouble))
        except TypeError:  # SciPy's functions take doubles only
            step = self._newton_step(points, answers)
        with np.errstate(all="ignore"):
            errors = np.abs(step / self.problem.scale(answers - step)).astype(float)
        return np.where(np.isnan(errors), np.inf, errors)

    def _is_settled(self, step: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.abs(step) <= _SETTLED * np.abs(x) + 1e-3 * self._floor

    def reached(self, points: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The roots that damped Newton steps reach; NaN where they reach none."""
        x, roots = np.array(starts, float), np.full(len(starts), np.nan)
        live = np.arange(len(x))
        for _ in range(_MOST_ITERATIONS):
            step = self._newton_step(points[:, live], x[live])
            done = self._is_settled(step, x[live])
            roots[live[done]] = (x[live] - step)[done]
            going = ~done & np.isfinite(step)
            live, step = live[going], step[going]
            if not len(live):
                break
            size = np.abs(self.residual_and_slope(points[:, live], x[live])[0])
            rows = np.arange(len(live))
            for _ in range(_MOST_HALVINGS):
                tried = self.residual_and_slope(points[:, live[rows]], x[live[rows]] - step[rows])
                rows = rows[~(np.abs(tried[0]) < size[rows])]
                step[rows] /= 2
                if not len(rows):
                    break
            x[live] -= step
            live = np.delete(live, rows)
        return roots

    def followed(
        self, origins: np.ndarray, roots: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each root carried along the line from its origin to its point (NaN if the branch ends
        on the way), and how far it came."""
        problem, count = self.problem, points.shape[1]
        begin, end = problem.shares(origins), problem.shares(points)
        side = np.sign(self.residual_and_slope(origins, roots)[1])
        x, come, rate = roots.copy(), np.zeros(count), np.zeros(count)
        stride, live = np.full(count, _LONGEST_STRIDE / 4), np.arange(count)
        for _ in range(_MOST_STRIDES):
            to = np.minimum(come[live] + stride[live], 1.0)
            between = problem.at(begin[:, live] + to * (end - begin)[:, live])
            there = np.where(to == 1, points[:, live], between)
            predicted = rate[live] * (to - come[live])
            new = self._corrected(there, x[live] + predicted)
            good = np.sign(self.residual_and_slope(there, new)[1]) == side[live]
            # From a root on another branch, a step at the last point does not lead back.
            last = problem.at(begin[:, live] + come[live] * (end - begin)[:, live])
            with np.errstate(all="ignore"):
                surprise = new - predicted - x[live]
                astray = surprise - self._newton_step(last, new - predicted)
            good &= (np.abs(astray) <= np.abs(surprise) / 2) | self._is_settled(astray, new)
            moved = live[good]
            rate[moved] = (new[good] - x[moved]) / (to[good] - come[moved])
            x[moved], come[moved] = new[good], to[good]
            stride[live] = np.minimum(stride[live] * np.where(good, 1.6, 0.3), _LONGEST_STRIDE)
            live = live[(come[live] < 1) & (stride[live] > _SHORTEST_STRIDE)]
            if not len(live):
                break
        return np.where(come == 1, x, np.nan), problem.at(begin + come * (end - begin))

    def _corrected(self, points: np.ndarray, x: np.ndarray) -> np.ndarray:
        allowed, settled = np.full(len(x), np.inf), np.zeros(len(x), bool)
        for _ in range(_CORRECTIONS):
            step = self._newton_step(points, x)
            settled |= self._is_settled(step, x)
            with np.errstate(all="ignore"):
                x = np.where(settled | (np.abs(step) <= allowed), x - step, np.nan)
            allowed = _CONTRACTION * np.abs(step)
        return np.where(settled, x, np.nan)

    def refined(self, points: np.ndarray, roots: np.ndarray) -> Sample:
        """One more Newton step, with the residual in 128 bits."""
        inputs = {name: row.tolist() for name, row in (named(points) | {X.name: roots}).items()}
        residuals = np.array([float(ball) for ball in in_balls(self.problem.residual, inputs)])
        with np.errstate(all="ignore"):
            step = -residuals / self.residual_and_slope(points, roots)[1]
        step[~np.isfinite(step)] = 0.0
        better = roots + step
        return Sample(points, better, step - (better - roots), self.problem.scale(better))

    def rounding(self, sample: Sample) -> float:
        """The error that a Newton step in doubles leaves, even from the true roots."""
        after = sample.roots - self._newton_step(sample.points, sample.roots)
        return float(np.abs(sample.misses(after)).max())

    def beside(self, known: Sample, points: np.ndarray) -> Sample:
        """New points' roots, on the branch of the known ones."""
        from scipy.spatial import KDTree

        shares = self.problem.shares
        nearest = known.take(KDTree(shares(known.points).T).query(shares(points).T)[1])
        roots, ends = self.followed(nearest.points, nearest.roots, points)
        self._refuse_an_end(points, roots, ends)
        return self.refined(points, roots)

    def sample(self) -> Sample:
        """The roots at the points that tuning checks. Raises UnfitError for a hopeless box."""
        problem, count = self.problem, _SAMPLE_SIZES[len(self.problem.axes) - 1]
        points = problem.searching_points(0, count)
        starts = evaluate(problem.start, named(points))
        picked = self.reached(points, starts)
        found = np.flatnonzero(np.isfinite(picked))
        if not len(found):
            raise UnfitError(
                "starts",
                "Newton's method finds no root from this start anywhere in the box, such as at"
                f" {problem.describe(points[:, 0])}; check the equation and the start",
            )
        central = found[np.argmin(((problem.shares(points[:, found]) - 0.5) ** 2).sum(axis=0))]
        everywhere = np.full(count, central)
        roots, ends = self.followed(points[:, everywhere], picked[everywhere], points)
        self._refuse_zero(points, roots)
        if np.isnan(roots).any():
            self._refuse_noise(points[:, found], picked[found])
        self._refuse_an_end(points, roots, ends)
        # A start that merely sends Newton's method astray has picked nothing.
        other = np.abs(picked - roots) > _SAME_ROOT * np.abs(roots) + self._floor
        for row in np.flatnonzero(other & (np.abs(picked - starts) < np.abs(roots - starts)))[:1]:
            raise UnfitError(
                "starts",
                f"the start jumps between branches: at {problem.describe(points[:, row])} it"
                f" picks the root {picked[row]:.6g}, but the root that it picks at"
                f" {problem.describe(points[:, central])} leads to {roots[row]:.6g} there; give a"
                " start that stays near one branch, or narrow the ranges",
            )
        self._refuse_too_fine(roots)
        return self.refined(points, roots)

    def _refuse_an_end(self, points: np.ndarray, roots: np.ndarray, ends: np.ndarray) -> None:
        describe = self.problem.describe
        for row in np.flatnonzero(np.isnan(roots))[:1]:
            point = points[:, row : row + 1]
            other = self.reached(point, evaluate(self.problem.start, named(point)))[0]
            beyond = (
                f"no root is found at {describe(points[:, row])}"
                if np.isnan(other)
                else f"the root at {describe(points[:, row])} is multiple, or on another branch"
            )
            raise UnfitError(
                "parameters",
                f"the root's branch ends inside the box, near {describe(ends[:, row])}, and"
                f" {beyond}; narrow the ranges",
            )

    def _refuse_noise(self, points: np.ndarray, roots: np.ndarray) -> None:
        shifts = np.abs(self.refined(points, roots).roots - roots)
        if np.median(shifts - _SETTLED * np.abs(roots)) > 0:
            raise UnfitError(
                "equations",
                "in doubles, rounding in this equation moves its root by about"
                f" {np.median(shifts):.1e}, too much to follow it; write it with less cancellation",
            )

    def _refuse_zero(self, points: np.ndarray, roots: np.ndarray) -> None:
        if not self.problem.relative:
            return
        sizes = np.nan_to_num(np.abs(roots))
        vanishes = self.residual_and_slope(points, np.zeros(len(roots)))[0] == 0
        vanishes &= sizes <= _SAME_ROOT * sizes.max()
        if vanishes.any() or ((roots > 0).any() and (roots < 0).any()):
            row = vanishes.argmax() if vanishes.any() else np.nanargmin(np.abs(roots))
            raise UnfitError(
                "error",
                f"the root is zero at or near {self.problem.describe(points[:, row])}, where a"
                " relative error means nothing; set `error: absolute`, or narrow the ranges",
            )

    def _refuse_too_fine(self, roots: np.ndarray) -> None:
        problem = self.problem
        least = _LEAST_ERROR * (1.0 if problem.relative else np.abs(roots).max())
        if problem.max_error < least:
            raise UnfitError(
                "max_error",
                f"doubles cannot reach {problem.max_error:g}: rounding alone is about {least:.1e}"
                " for these roots",
            )
