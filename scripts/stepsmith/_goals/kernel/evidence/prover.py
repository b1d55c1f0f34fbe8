"""A proof that a kernel is within its error of the true outputs, everywhere in the domain.

Closed boxes cover the domain. On each, Taylor models enclose the code, with a copy of the box for
each way that the code may go. A tube about an untrusted guide to the root holds all the guide's
copies, and `proof.roots` shows that it holds just one root, and encloses it. The outputs' formulas
at that root are compared with each copy. Two boxes that share a point find the same root at it,
since both tubes hold the guide there. So the roots form one branch, and a check at one point shows
that it is the one that the start picks. A box whose bound is too high is cut in two, or if rounding
is to blame, taken again in twice the precision.

Across a kink, `proof.signs` bounds the error instead, by a change of sign. It does so too where the
equation jumps, and in a thin layer at the faces, where the slope may vanish. There the root need
not be unique, but the kernel keeps steady, the residual changes sign in the branch's direction, and
`is_continuous` is false. Where a relative error passes through a zero, `proof.statement` first
divides the zero out, and each side of it has its own check at one point. `proof.logarithms`
restates the claim for a kernel that is an exponential. For a proof with rounding, there is a copy
for each way that the machine may go, and `enclosures.rounding` bounds what it adds to each.

The prover is told only the code, the equations and formulas as written, and those few roots.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence.enclosures.balls import precise
from stepsmith._goals.kernel.evidence.enclosures.machine import Code
from stepsmith._goals.kernel.evidence.enclosures.preparing import prepared
from stepsmith._goals.kernel.evidence.proof.bounding import Bounder, Verdicts
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.proof.edges import cuts_of
from stepsmith._goals.kernel.evidence.proof.logarithms import (
    code_in_logarithms,
    in_logarithms,
    relative_error,
)
from stepsmith._goals.kernel.evidence.proof.statement import Statement
from stepsmith._program.precision import FLOAT64, Precision

VERSION = 3  # of the argument above and its arithmetic; every proof records it

# The orders of Taylor model to try, by the number of parameters. A higher one needs fewer boxes,
# but each is dearer. A low order suits a kernel whose jumps keep the boxes small anyway.
_ORDERS = ((12,), (8, 12), (6, 9), (5, 7), (4, 6), (4,), (3,))
_TABLE_ORDERS = ((12,), (5, 7, 9, 12, 15), (4, 6, 8), *_ORDERS[3:])
_ROUND = 6000  # boxes between two looks at the work done
_MOST_BOXES = 3_000_000  # in the first grid, which bounds the memory
_MOST_CUTS = 400  # generations of boxes, after which a box is taken never to pass
# A point that refutes the kernel ends a hopeless proof early, but looking costs time.
_MOST_SUSPECTS = 200  # boxes in a round whose true error is evaluated
_MOST_TIGHT = 16  # boxes in a round that are probed since rounding seems to leave no room
_TOP_PRECISION = 2  # of `Boxes.precision`: double-double for the equations and for the code
_CLEAR_OF_A_ZERO = 1e-3  # of a range: the distance from a zero that an anchor's point should keep
_NOISE_SHARE = 0.15  # of the room left at a point; above it, doubles will not do for a box
_STALLED = 0.4  # a cut that leaves this share of the remainder hints at rounding
_WALKS = 64  # in a forecast of the work: more make it surer, and dearer
_DEEPEST_WALK = 26  # in cuts
_QUICK = 3.0  # seconds; no other order is tried for a proof this short
_OVERESTIMATE = 1.5  # a forecast is rough, so it may exceed the budget by this factor
TOO_MUCH_WORK = "a proof would take more work than `goal.proof_effort` allows"
_WORK_A_SECOND = 1e9


@dataclass(frozen=True, eq=False)
class Proof:
    """The result of an attempt at a proof.

    Attributes:
        bound: on the error in exact arithmetic, or None without a proof.
        with_rounding: the bound for the floating-point code, if that is proved too.
        reason: why there is no proof, or none with rounding.
        boxes: how many passed.
        effort: the work spent, in about seconds.
        is_continuous: false if in places the root may jump, or may not be the only one so near.
            There a change of sign counts as a root.
        misses: any points, as columns, at which the kernel seems to break the error.
        is_exhaustive: whether `with_rounding` comes of trying every input.
    """

    bound: float | None
    boxes: int = 0
    reason: str = ""
    effort: float = 0.0
    is_continuous: bool = False
    misses: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    with_rounding: float | None = None
    is_exhaustive: bool = False


class NoProofError(Exception):
    """The end of an attempt that failed. Its `proof` has the reason, and any misses."""

    def __init__(self, reason: str, misses: np.ndarray | None = None) -> None:
        self.proof = Proof(None, reason=reason)
        if misses is not None:
            self.proof = replace(self.proof, misses=misses)


class Prover:
    """One attempt at a proof. `prove` explains the arguments, and calls the steps in order."""

    def __init__(
        self, truth: Truth, program: Program, guide: Program, anchor: Sample, rounds: bool = False
    ) -> None:
        # These stay as they were given. The rest may be restated in logarithms.
        self.truth, self.program, self.guide = truth, program, guide
        problem = truth.problem
        code_of = Code.of
        # A kernel that ends in an exponential is proved by its logarithm, which varies less.
        if logarithms := in_logarithms(problem, program, anchor):
            problem, program, anchor = logarithms
            guide = program
            code_of = code_in_logarithms
        self.problem, self.domain, self.anchor = problem, problem.domain, anchor

        sizes = np.abs(anchor.roots)
        statement = Statement.of(problem, program, guide, float(sizes.min()))
        statement = replace(statement, code=code_of(self.program) if rounds else None)
        # Each unknown's mean size at the anchor's points, or 1 if it is zero at them all.
        scales = np.where(sizes.any(axis=1), sizes.mean(axis=1), 1)
        self.bounder = Bounder(problem, statement, scales)
        self.meter = self.bounder.meter
        self.proved = 0  # boxes so far
        self.held = anchor.points[:, :1]  # the last point at which the branch was checked
        has_tables = program.tables or guide.tables
        self.orders = self.domain.by_size(_TABLE_ORDERS if has_tables else _ORDERS)
        self.bounder.order = self.orders[0]
        self.grid = self._first_grid(self.program.precision if rounds else FLOAT64)
        self.first_boxes = math.prod(len(is_thin) for _, is_thin in self.grid)

    def _first_grid(self, real: Precision) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each axis's first cuts, at jumps and zeros, and which intervals are thin."""
        statement = self.bounder.statement
        roots = [*statement.guides, *statement.values, *map(prepared, self.problem.equations)]
        grid = []
        for parameter, axis in zip(self.domain.parameters, self.domain.axes, strict=True):
            zeros = [side.at for _, side in self.bounder.zeros if side.parameter is parameter]
            grid.append(cuts_of(roots, parameter, axis, zeros, real))
        return grid

    def _no_bound_near(self, point: np.ndarray) -> NoProofError:
        return NoProofError(f"no bound holds near {self.domain.describe(point)}")

    def _look_for_misses(self, points: np.ndarray) -> None:
        """Raise NoProofError if the kernel's measured error is too large at any of these points."""
        points = self.domain.precision.nearest(points)
        points = points[:, self.domain.contains(points)]
        if points.size:
            errors = self.truth.errors(points, self.program(points), self.guide(points))
            misses = points[:, errors > self.truth.problem.max_error]
            if misses.size:
                where = self.domain.describe(misses[:, 0])
                raise NoProofError(f"the error is too large at {where}", misses)

    def _probed(self, points: Boxes) -> tuple[Boxes, Verdicts]:
        """Return boxes that are single points, and their verdicts, in the precision each needs.

        That is the least at which the models' own rounding leaves room for a box about the point.
        """
        verdicts = self.bounder.verdicts(points)
        points = replace(points, precision=points.precision.copy())
        while True:
            room = self.problem.max_error - verdicts.central - verdicts.rounding
            is_quiet = verdicts.remainder < _NOISE_SHARE * room
            rest = np.flatnonzero(~is_quiet & (points.precision < _TOP_PRECISION))
            if not len(rest):
                return points, verdicts
            points.precision[rest] += 1
            for name, row in vars(self.bounder.verdicts(points.take(rest))).items():
                getattr(verdicts, name)[rest] = row

    def hold_to_anchor(self) -> None:
        """Show that the kernel follows the branch of the anchor's roots, or raise NoProofError.

        Branches may cross at a zero that is divided out, so each side of one gets its own check.
        """
        every, axes = self.anchor.points, self.domain.axes
        zeros = sorted({(axis, side.at) for axis, side in self.bounder.zeros})
        gaps = np.array([(every[k] - at) / (axes[k].high - axes[k].low) for k, at in zeros])
        gaps = gaps.reshape(len(zeros), every.shape[1])
        # Points in the layer at a face, or close to a zero, come last. Those on a zero are dropped.
        is_awkward = self.bounder.is_in_layer(Boxes.between(every, every))
        is_awkward |= (np.abs(gaps) < _CLEAR_OF_A_ZERO).any(axis=0)
        columns = np.argsort(is_awkward, kind="stable")
        columns = columns[gaps[:, columns].all(axis=0)]
        # A point's side of each zero is one bit of a number. The first point of each number serves.
        sides = 2 ** np.arange(len(zeros)) @ (gaps[:, columns] > 0)
        firsts = columns[np.sort(np.unique(sides, return_index=True)[1])]
        inner = Counter(k for k, at in zeros if axes[k].low < at < axes[k].high)
        parts = 1 if self.problem.conditions else math.prod(n + 1 for n in inner.values())
        if len(firsts) < parts:
            raise NoProofError("no root is known inside the domain, on each side of its zeros")
        for column in firsts:
            self._hold_to(every[:, [column]], self.anchor.roots[:, [column]])

    def _hold_to(self, point: np.ndarray, root: np.ndarray) -> None:
        """Show that at this point the tube holds this root and no other, or raise NoProofError.

        The first such check also fixes the sign that the residual's slope must have everywhere.
        """
        bounder = self.bounder
        self.held = point
        self._look_for_misses(point)
        box, verdicts = self._probed(Boxes.between(point, point))
        bounder.orientation = bounder.orientation or float(verdicts.orientation[0])
        if not bounder.verdicts(box).bounds[0] <= self.problem.max_error:
            raise self._no_bound_near(point[:, 0])
        verdicts = bounder.verdicts(box, root)
        is_oriented = bounder.orientation or len(root) > 1
        if not (is_oriented and verdicts.bounds[0] <= self.problem.max_error):
            raise NoProofError("the kernel's root is not shown to be the start's")

    def _precision_needed(self, boxes: Boxes, verdicts: Verdicts) -> np.ndarray:
        """Return by box the precision that it needs, after probing the middles of some that failed.

        Raise NoProofError if no bound holds even at such a point, since cutting would never end.
        """
        allowed = self.problem.max_error
        failed = verdicts.bounds > allowed
        middle, remainder = boxes.middle, verdicts.remainder
        # A large remainder that the last cut hardly lowered may be the models' own rounding.
        is_large = remainder > _NOISE_SHARE * (allowed - verdicts.central)
        stalled = np.flatnonzero(
            failed & is_large & (remainder >= _STALLED * boxes.parent_remainder)
        )
        # Nor does cutting help where the kernel's rounding leaves no room.
        excess = np.where(failed & (remainder < allowed), verdicts.central + verdicts.rounding, 0)
        tight = np.argsort(-excess, kind="stable")[:_MOST_TIGHT]
        tight = tight[(excess[tight] > allowed) & (verdicts.rounding[tight] > 0)]
        probed = np.union1d(stalled, tight)
        probed = probed[self.domain.contains(middle[:, probed])]
        precision = boxes.precision.copy()
        if len(probed):
            points = Boxes.between(middle[:, probed], middle[:, probed])
            points, at_points = self._probed(replace(points, precision=precision[probed]))
            precision[probed] = points.precision
            lost = probed[at_points.bounds > allowed]
            if len(lost):
                self._look_for_misses(boxes.take(lost[:_MOST_SUSPECTS]).landmarks)
                raise self._no_bound_near(middle[:, lost[0]])
        return precision

    def _next(self, boxes: Boxes, verdicts: Verdicts) -> tuple[Boxes, Boxes, Boxes]:
        """Return the boxes that replace those that failed, or raise NoProofError.

        They are those to be taken again in more precision, and the lower and upper halves of the
        rest.
        """
        allowed = self.problem.max_error
        failed = verdicts.bounds > allowed
        seems_wrong = failed & (verdicts.central > allowed) & (verdicts.remainder < allowed)
        self._look_for_misses(boxes.take(np.flatnonzero(seems_wrong)[:_MOST_SUSPECTS]).landmarks)
        precision = self._precision_needed(boxes, verdicts)
        is_noisy = precision > boxes.precision
        is_cut = failed & ~is_noisy
        middle, axes = boxes.middle, verdicts.axes
        is_indivisible = (middle == boxes.low) | (middle == boxes.high)
        stuck = np.flatnonzero(is_cut & is_indivisible[axes, np.arange(len(boxes))])
        if len(stuck):
            raise self._no_bound_near(middle[:, stuck[0]])
        parents = replace(boxes, parent_remainder=verdicts.remainder).take(is_cut)
        return replace(boxes, precision=precision).take(is_noisy), *parents.halves(axes[is_cut])

    def _inside(self, boxes: Boxes) -> Boxes:
        """Return the boxes less those that the study's `valid` conditions rule out wholly."""
        return boxes.take(~self.bounder.is_outside(boxes))

    def forecast(self, budget: float) -> float:
        """Estimate the work of a proof by random walks down the trees of boxes (Knuth, 1975).

        Each box that is walked stands for `weight` boxes. Counting stops above the budget.
        """
        rng = np.random.RandomState(0)
        total = 0.0
        boxes = Boxes.of_grid(self.grid, rng.randint(self.first_boxes, size=_WALKS))
        weight = self.first_boxes / _WALKS
        for _ in range(_DEEPEST_WALK):
            before = self.meter.boxes
            if total > budget:
                break
            boxes = self._inside(boxes)
            if not len(boxes):
                break
            again, lower, upper = self._next(boxes, self.bounder.verdicts(boxes))
            total += (self.meter.boxes - before) * weight
            boxes = again.joined(lower, upper)
            if len(boxes) > _WALKS:
                weight *= len(boxes) / _WALKS
                boxes = boxes.take(rng.permutation(len(boxes))[:_WALKS])
            elif weight * len(boxes) < _WALKS:  # so few are left that they hardly count
                break
        return total

    def choose_order(self, budget: float) -> None:
        """Set the order of Taylor model with the least forecast, if any is within the budget."""
        if self.first_boxes > _MOST_BOXES:
            raise NoProofError(TOO_MUCH_WORK)
        least, best = budget, 0
        for order in self.orders:
            self.bounder.order = order
            work = self.forecast(least) if len(self.domain) > 1 else 0.0
            if work <= least:
                least, best = work, order
            if best and (best != order or least < _QUICK * _WORK_A_SECOND):
                break
        if not best:
            raise NoProofError(TOO_MUCH_WORK)
        self.bounder.order = best

    def _check_linked(self, done: list[Boxes]) -> None:
        """Raise NoProofError unless the boxes that passed are linked to the anchor's point.

        With `valid`, boxes were dropped, and a part that is cut off could be on another branch. A
        bracket makes this needless, since it says which root is meant in each part.
        """
        if self.problem.conditions and not self.problem.bracket:
            every = Boxes.between(self.held, self.held).joined(*done)
            if not every.are_connected():
                raise NoProofError("`valid` seems to cut the box into parts that do not touch")

    def run(self, budget: float, reserve: float = 0.0) -> Proof:
        """Cut boxes until all of them pass, and return the proof. Otherwise raise NoProofError.

        The work may exceed `budget` by `reserve`, once the boxes that are left have grown fewer.
        """
        boxes = Boxes.of_grid(self.grid, np.arange(self.first_boxes))
        bounds = np.zeros(2)  # in exact arithmetic, and with any rounding
        is_continuous = True
        done: list[Boxes] = []
        peak = 0
        for _ in range(_MOST_CUTS):
            boxes = self._inside(boxes)
            most = budget + reserve if len(boxes) < peak else budget
            peak = max(peak, len(boxes))
            boxes = boxes.take(np.lexsort([*boxes.is_thin, boxes.precision]))  # like ones together
            left: list[Boxes] = []
            for first in range(0, len(boxes), _ROUND):
                if self.meter.work > most:
                    raise NoProofError(TOO_MUCH_WORK)
                some = boxes.take(np.arange(first, min(first + _ROUND, len(boxes))))
                verdicts = self.bounder.verdicts(some)
                holds = verdicts.bounds <= self.problem.max_error
                found = np.array([verdicts.exact, verdicts.bounds])[:, holds]
                bounds = np.maximum(bounds, found.max(axis=1, initial=0))
                is_continuous &= bool(verdicts.is_unique[holds].all())
                self.proved += int(holds.sum())
                if self.problem.conditions:
                    done.append(some.take(holds))
                left += self._next(some, verdicts)
            if not any(len(part) for part in left):
                self._check_linked(done)
                return self._proof(bounds, is_continuous)
            boxes = Boxes.joined(*left)
        raise self._no_bound_near(boxes.low[:, 0])

    def _proof(self, bounds: np.ndarray, is_continuous: bool) -> Proof:
        """Return the proof with these bounds: in exact arithmetic, and with any rounding."""
        is_in_logarithms = self.problem is not self.truth.problem
        exact, rounded = map(relative_error if is_in_logarithms else float, bounds)
        with_rounding = rounded if self.bounder.statement.code else None
        return Proof(exact, self.proved, is_continuous=is_continuous, with_rounding=with_rounding)


def prove(
    truth: Truth,
    program: Program,
    guide: Program,
    anchor: Sample,
    effort: float,
    rounds: bool = False,
    reserve: float = 0.0,
) -> Proof:
    """Try to prove that a program is within the error of `truth.problem` on its whole domain.

    Args:
        guide: a program that gives the unknowns, roughly at least.
        anchor: points with their roots, on the branch that is meant.
        effort: a fixed amount of work, about what a core does in so many seconds. It is counted,
            so that no clock decides the result.
        rounds: whether the proof must cover rounding. If so, it is such a proof or none.
        reserve: more effort, for a proof that nears its end.
    """
    budget = effort * _WORK_A_SECOND
    with precise(), np.errstate(all="ignore"):
        prover = Prover(truth, program, guide, anchor, rounds)
        try:
            prover.hold_to_anchor()
            prover.choose_order(_OVERESTIMATE * budget)
            proof = prover.run(budget, reserve * _WORK_A_SECOND)
        except NoProofError as error:
            proof = replace(error.proof, boxes=prover.proved)
    return replace(proof, effort=prover.meter.work / _WORK_A_SECOND)
