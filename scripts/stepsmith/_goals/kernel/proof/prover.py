"""A proof that a kernel k is within its error of the root, everywhere in the box.

On a small box, let D enclose the slope of f between k - w and k + w, and let D exclude zero. If
|f(k)/D| < w, then f has exactly one root there, and by the mean value theorem |f(k)/D| bounds its
distance from k. Two boxes that share a point find the same root at it, since both roots lie
within w of the same k. Where k jumps inside a box, its two sides must be near enough to share a
root too. So the roots form one continuous branch, and a last check at one point shows that it is
the branch that the start picks. A box whose bound is too high is cut in two.

The prover is told only the kernel, the equation and that one root.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.problem import Problem, X, named
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.proof.balls import in_balls, precise
from stepsmith._goals.kernel.proof.enclosing import Enclosure, never_negative, prepared
from stepsmith._goals.kernel.proof.taylor import Model, basis, up
from stepsmith._goals.kernel.truth import Sample, Truth

VERSION = 1  # of the argument above and its arithmetic; every proof records it

# By the number of parameters. A low order suits a kernel whose jumps keep the boxes small anyway.
_ORDERS = ((12,), (8, 12), (6, 9), (5, 7))
_SLOPE_ORDER = 3
_BATCH = 192
_TUBE = 1.5  # w, in allowed errors
_COPIES_TUBE, _COPIES_APART = 4.0, 2.5  # so that each copy's root lies in the first one's w
_REMAINDER_SHARE = 0.3  # of the room left; above it, a box is too large for its polynomials
_MOST_CUTS = 400
_WALKS, _DEEPEST_WALK = 48, 26
_QUICK = 3.0  # seconds; no other order is tried for a proof this short
_OVERESTIMATE = 1.5  # small batches cost more a box than a proof's do
_TOO_MUCH_WORK = "a proof would take more work than `goal.proof_effort` allows"
_WORK_A_SECOND = 1e9


@dataclass(frozen=True, eq=False)
class Proof:
    """`bound` is None without a proof. Then `reason` says why, and `misses` holds any points at
    which the kernel seems to break the error."""

    bound: float | None
    boxes: int = 0
    reason: str = ""
    effort: float = 0.0
    misses: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))


class Prover:
    def __init__(self, problem: Problem, kernel: Expr) -> None:
        self.problem, self.written, self.truth = problem, kernel, Truth(problem)
        self.kernel, self.residual = prepared(kernel), prepared(problem.residual)
        pairs = zip(problem.parameters, problem.axes, strict=True)
        unsigned = [parameter for parameter, axis in pairs if axis.low >= 0]
        self.unsigned = never_negative([self.kernel, self.residual], unsigned)
        self.basis = basis(len(problem.axes), _ORDERS[len(problem.axes) - 1][0])
        self.work = 0.0

    def _enclosure(self, low: np.ndarray, high: np.ndarray) -> Enclosure:
        inputs = {
            parameter: Model.between(self.basis, low[axis], high[axis], axis)
            for axis, parameter in enumerate(self.problem.parameters)
        }
        return Enclosure(inputs, self.unsigned)

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each box a bound on the error, which holds if it is within `max_error`; and the
        axis along which to cut the box."""
        problem, fine = self.problem, self._enclosure(low, high)
        answer = fine.models[X] = fine.of(self.kernel)
        rough = basis(len(low), _SLOPE_ORDER)
        inputs = {p: fine.models[p].in_basis(rough) for p in (*problem.parameters, X)}
        allowed = problem.max_error * (
            answer.size if problem.relative else np.ones(len(fine.owners))
        )
        is_copied = np.bincount(fine.owners)[fine.owners] > 1
        tube = np.where(is_copied, _COPIES_TUBE, _TUBE) * allowed
        coarse = Enclosure(inputs | {X: inputs[X].widened(tube)}, self.unsigned)
        slope = coarse.slope(self.residual)
        divisor = slope * inputs[X] if problem.relative else slope
        error = fine.of(self.residual) * divisor.reciprocal().in_basis(self.basis)
        size = error.size
        if problem.relative:  # so far it is relative to k, and not to the root
            size = np.where(size < 0.5, up(size / (1 - size)), np.inf)
        apart = (answer - answer.take(fine.owners)).size  # from the box's first copy
        size[is_copied & ~(apart <= _COPIES_APART * allowed[fine.owners])] = np.inf
        size[np.isnan(size)] = np.inf
        room = np.maximum(problem.max_error - np.abs(error.coefficients[0]), size / 100)
        varying = self.basis.powers.T @ np.abs(error.coefficients)
        blame = np.where(error.remainder < _REMAINDER_SHARE * room, varying, fine.bending())
        widths = (problem.shares(high) - problem.shares(low))[:, fine.owners]
        blame = np.where(blame.sum(axis=0) > 0, blame, widths)
        self.work += fine.work + coarse.work
        bounds, axes = np.zeros(low.shape[1]), np.zeros(low.shape[1], int)
        np.maximum.at(bounds, fine.owners, size)
        worst = size == bounds[fine.owners]
        axes[fine.owners[worst]] = blame.argmax(axis=0)[worst]
        return bounds, axes

    def holds_at(self, anchor: Sample) -> bool:
        """Whether the residual changes sign so near the anchor's root that k's root is that one."""
        point, root = anchor.points[:, :1], float(anchor.roots[0])
        error = self.problem.max_error * float(anchor.scales[0])
        inputs = {name: [float(row[0])] * 2 for name, row in named(point).items()}
        ends = [root - error / 8, root + error / 8]
        before, after = in_balls(self.problem.residual, inputs | {X.name: ends})
        low, high = self._enclosure(point, point).of(self.kernel).range
        reach = np.maximum(high - ends[0], ends[1] - low)
        tube = _TUBE * self.problem.max_error * (np.abs(low) if self.problem.relative else 1)
        return bool(before * after < 0 and (up(reach) < 0.99 * tube).all())

    def misses(self, points: np.ndarray) -> np.ndarray:
        answers = evaluate(self.written, named(points))
        return points[:, self.truth.estimated_errors(points, answers) > self.problem.max_error]

    def _whole(self, copies: int) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(self.problem.axes), copies)
        return self.problem.at(np.zeros(shape)), self.problem.at(np.ones(shape))

    def forecast(self, budget: float) -> float:
        """The work of a proof, by Knuth's estimate: random walks down the tree of boxes. It stops
        counting above the budget."""
        (low, high), rng, total = self._whole(_WALKS), np.random.RandomState(0), 0.0
        for depth in range(_DEEPEST_WALK):
            before = self.work
            bounds, axes = self.bounds(low, high)
            total += (self.work - before) / _WALKS * 2**depth
            going = bounds > self.problem.max_error
            low, high = _halves(low[:, going], high[:, going], axes[going])
            if total > budget or not going.any() or self.misses((low + high) / 2).size:
                break
            halves = np.arange(going.sum()) + going.sum() * rng.randint(2, size=going.sum())
            low, high = low[:, halves], high[:, halves]
        return total

    def choose_order(self, budget: float) -> bool:
        """The one with the least forecast. False if none is within the budget."""
        size, least, best = len(self.problem.axes), budget, None
        for order in _ORDERS[size - 1]:
            self.basis = basis(size, order)
            if (work := self.forecast(least)) <= least:
                least, best = work, self.basis
            if best and least < _QUICK * _WORK_A_SECOND:
                break
        self.basis = best or self.basis
        return best is not None

    def run(self, budget: float) -> Proof:
        problem, proved, boxes = self.problem, 0.0, 0
        low, high = self._whole(1)
        for _ in range(_MOST_CUTS):
            results = []
            for first in range(0, low.shape[1], _BATCH):
                if self.work > budget:
                    return Proof(None, boxes, _TOO_MUCH_WORK)
                batch = slice(first, first + _BATCH)
                results.append(self.bounds(low[:, batch], high[:, batch]))
            bounds, axes = map(np.concatenate, zip(*results, strict=True))
            done = bounds <= problem.max_error
            proved, boxes = max(proved, bounds[done].max(initial=0)), boxes + int(done.sum())
            if done.all():
                return Proof(float(proved), boxes)
            low, high = _halves(low[:, ~done], high[:, ~done], axes[~done])
            if (misses := self.misses((low + high) / 2)).size:
                where = problem.describe(misses[:, 0])
                return Proof(None, boxes, f"the error is too large at {where}", misses=misses)
            if (low == high).any():
                break
        return Proof(None, boxes, f"no bound holds near {problem.describe(low[:, 0])}")


def _halves(low: np.ndarray, high: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the lower halves, then all the upper ones. A wide range is cut by its logarithm."""
    middle = np.where((low > 0) & (high > 2 * low), np.sqrt(low * high), (low + high) / 2)
    middle, cut = np.clip(middle, low, high), np.arange(len(low))[:, None] == axes
    return np.hstack([low, np.where(cut, middle, low)]), np.hstack(
        [np.where(cut, middle, high), high]
    )


def prove(problem: Problem, kernel: Expr, anchor: Sample, effort: float) -> Proof:
    """`anchor`'s first root is the one meant. `effort` buys a fixed amount of work, about what a
    core does in so many seconds, so that no clock decides the result."""
    prover, point, budget = Prover(problem, kernel), anchor.points[:, :1], effort * _WORK_A_SECOND
    with precise(), np.errstate(all="ignore"):
        if (misses := prover.misses(point)).size:
            reason = f"the error is too large at {problem.describe(point[:, 0])}"
            proof = Proof(None, reason=reason, misses=misses)
        elif not prover.bounds(point, point)[0][0] <= problem.max_error:
            proof = Proof(None, reason="the error is too near the prover's own rounding")
        elif not prover.holds_at(anchor):
            proof = Proof(None, reason="the kernel's root is not shown to be the start's")
        elif not prover.choose_order(_OVERESTIMATE * budget):
            proof = Proof(None, reason=_TOO_MUCH_WORK)
        else:
            proof = prover.run(budget)
    return replace(proof, effort=prover.work / _WORK_A_SECOND)
