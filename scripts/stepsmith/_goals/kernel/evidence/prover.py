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
from stepsmith._goals.kernel.evidence.enclosures.enclosing import prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import Code
from stepsmith._goals.kernel.evidence.proof.bounding import Bounder, Verdicts
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.proof.edges import cuts_of
from stepsmith._goals.kernel.evidence.proof.logarithms import (
    code_in_logarithms,
    in_logarithms,
    relative_error,
)
from stepsmith._goals.kernel.evidence.proof.statement import Statement
from stepsmith._program.precision import FLOAT64

VERSION = 3  # of the argument above and its arithmetic; every proof records it

# By the number of parameters. A low order suits a kernel whose jumps keep the boxes small anyway.
_ORDERS = ((12,), (8, 12), (6, 9), (5, 7), (4, 6), (4,), (3,))
_TABLE_ORDERS = ((12,), (5, 7, 9, 12, 15), (4, 6, 8), *_ORDERS[3:])
_ROUND = 6000  # boxes between two looks at the work done
_MOST_BOXES, _MOST_CUTS = 3_000_000, 400
_MOST_SUSPECTS, _MOST_TIGHT = 200, 16
_TOP_PRECISION = 2
_CLEAR_OF_A_ZERO = 1e-3  # of a range
_NOISE_SHARE = 0.15  # of the room left at a point; above it, doubles will not do for a box
_STALLED = 0.4  # a cut that leaves this share of the remainder hints at rounding
_WALKS, _DEEPEST_WALK = 64, 26
_QUICK = 3.0  # seconds; no other order is tried for a proof this short
_OVERESTIMATE = 1.5  # a forecast is rough
TOO_MUCH_WORK = "a proof would take more work than `goal.proof_effort` allows"
_WORK_A_SECOND = 1e9


@dataclass(frozen=True, eq=False)
class Proof:
    """`bound` is None without a proof. Then `reason` says why, and `misses` holds any points at
    which the kernel seems to break the error. `is_continuous` is false if in places the root may
    jump, or may not be the only one so near. There a change of sign counts as a root.
    `with_rounding` is the bound for the floating-point code, if that is proved too: by trying every
    input, if it `is_exhaustive`. If only that fails, `reason` says why."""

    bound: float | None
    boxes: int = 0
    reason: str = ""
    effort: float = 0.0
    is_continuous: bool = False
    misses: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    with_rounding: float | None = None
    is_exhaustive: bool = False


class NoProofError(Exception):
    def __init__(self, reason: str, misses: np.ndarray | None = None) -> None:
        self.proof = Proof(None, reason=reason)
        if misses is not None:
            self.proof = replace(self.proof, misses=misses)


class Prover:
    def __init__(
        self, truth: Truth, program: Program, guide: Program, anchor: Sample, rounds: bool = False
    ) -> None:
        self.truth, self.program, self.guide = truth, program, guide
        problem, real, coded = truth.problem, program.precision if rounds else FLOAT64, Code.of
        if logarithms := in_logarithms(problem, program, anchor):
            coded = code_in_logarithms
            problem, program, anchor = logarithms
            guide = program
        self.problem, self.domain, self.anchor = problem, problem.domain, anchor
        sizes = np.abs(anchor.roots)
        statement = Statement.of(problem, program, guide, float(sizes.min()))
        statement = replace(statement, code=coded(self.program) if rounds else None)
        self.bounder = Bounder(
            problem, statement, np.where(sizes.any(axis=1), sizes.mean(axis=1), 1)
        )
        self.meter, self.proved, self.held = self.bounder.meter, 0, anchor.points[:, :1]
        self.orders = self.domain.by_size(
            _TABLE_ORDERS if program.tables or guide.tables else _ORDERS
        )
        self.bounder.order = self.orders[0]
        roots = [*statement.guides, *statement.values, *map(prepared, problem.equations)]
        self.grid = [
            cuts_of(
                roots,
                p,
                axis,
                [side.at for _, side in self.bounder.zeros if side.parameter is p],
                real,
            )
            for p, axis in zip(self.domain.parameters, self.domain.axes, strict=True)
        ]
        self.first_boxes = math.prod(len(is_thin) for _, is_thin in self.grid)

    def _look_for_misses(self, points: np.ndarray) -> None:
        points = self.domain.precision.nearest(points)
        points = points[:, self.domain.contains(points)]
        if points.size:
            errors = self.truth.errors(points, self.program(points), self.guide(points))
            if (misses := points[:, errors > self.truth.problem.max_error]).size:
                where = self.domain.describe(misses[:, 0])
                raise NoProofError(f"the error is too large at {where}", misses)

    def _probed(self, points: Boxes) -> tuple[Boxes, Verdicts]:
        """Each in the least precision whose rounding leaves room for a box about it."""
        verdicts = self.bounder.verdicts(points)
        points = replace(points, precision=points.precision.copy())
        while True:
            room = self.problem.max_error - verdicts.central - verdicts.rounding
            is_quiet = verdicts.doubt < _NOISE_SHARE * room
            if not len(rest := np.flatnonzero(~is_quiet & (points.precision < _TOP_PRECISION))):
                return points, verdicts
            points.precision[rest] += 1
            for name, row in vars(self.bounder.verdicts(points.take(rest))).items():
                getattr(verdicts, name)[rest] = row

    def hold_to_anchor(self) -> None:
        """Branches may cross at a zero that is divided out, so each side of one is held apart."""
        every, axes = self.anchor.points, self.domain.axes
        zeros = sorted({(axis, side.at) for axis, side in self.bounder.zeros})
        gaps = np.array([(every[k] - at) / (axes[k].high - axes[k].low) for k, at in zeros])
        gaps = gaps.reshape(len(zeros), every.shape[1])
        is_awkward = self.bounder.is_in_layer(Boxes.between(every, every))
        is_awkward |= (np.abs(gaps) < _CLEAR_OF_A_ZERO).any(axis=0)
        columns = np.argsort(is_awkward, kind="stable")
        columns = columns[gaps[:, columns].all(axis=0)]
        sides = 2 ** np.arange(len(zeros)) @ (gaps[:, columns] > 0)
        firsts = columns[np.sort(np.unique(sides, return_index=True)[1])]
        inner = Counter(k for k, at in zeros if axes[k].low < at < axes[k].high)
        parts = 1 if self.problem.conditions else math.prod(n + 1 for n in inner.values())
        if len(firsts) < parts:
            raise NoProofError("no root is known inside the domain, on each side of its zeros")
        for column in firsts:
            self._hold_to(every[:, [column]], self.anchor.roots[:, [column]])

    def _hold_to(self, point: np.ndarray, root: np.ndarray) -> None:
        """At this point the tube holds this root, and no other."""
        bounder, self.held = self.bounder, point
        self._look_for_misses(point)
        box, verdicts = self._probed(Boxes.between(point, point))
        bounder.orientation = bounder.orientation or float(verdicts.orientation[0])
        if not bounder.verdicts(box).bounds[0] <= self.problem.max_error:
            raise NoProofError(f"no bound holds near {self.domain.describe(point[:, 0])}")
        verdicts = bounder.verdicts(box, root)
        is_oriented = bounder.orientation or len(root) > 1
        if not (is_oriented and verdicts.bounds[0] <= self.problem.max_error):
            raise NoProofError("the kernel's root is not shown to be the start's")

    def _next(self, boxes: Boxes, verdicts: Verdicts) -> tuple[Boxes, Boxes, Boxes]:
        """What takes the place of the boxes that failed: those that need more precision, and the
        two halves of the others."""
        allowed, failed = self.problem.max_error, verdicts.bounds > self.problem.max_error
        middle, doubt, axes = boxes.middle, verdicts.doubt, verdicts.axes
        suspects = np.flatnonzero(failed & (verdicts.central > allowed) & (doubt < allowed))
        self._look_for_misses(boxes.take(suspects[:_MOST_SUSPECTS]).landmarks)
        is_stalled = failed & (doubt > _NOISE_SHARE * (allowed - verdicts.central))
        # Cutting would never end if rounding leaves no room, so the worst such boxes are probed.
        excess = np.where(failed & (doubt < allowed), verdicts.central + verdicts.rounding, 0)
        tight = np.argsort(-excess, kind="stable")[:_MOST_TIGHT]
        tight = tight[(excess[tight] > allowed) & (verdicts.rounding[tight] > 0)]
        probed = np.union1d(np.flatnonzero(is_stalled & (doubt >= _STALLED * boxes.doubt)), tight)
        probed = probed[self.domain.contains(middle[:, probed])]
        precision = boxes.precision.copy()
        if len(probed):
            points = Boxes.between(middle[:, probed], middle[:, probed])
            points, at = self._probed(replace(points, precision=precision[probed]))
            precision[probed], lost = points.precision, probed[at.bounds > allowed]
            self._look_for_misses(boxes.take(lost[:_MOST_SUSPECTS]).landmarks)
            for box in lost[:1]:
                raise NoProofError(f"no bound holds near {self.domain.describe(middle[:, box])}")
        is_noisy = precision > boxes.precision
        is_cut, columns = failed & ~is_noisy, np.arange(len(boxes))
        is_whole = (middle == boxes.low) | (middle == boxes.high)
        for box in np.flatnonzero(is_cut & is_whole[axes, columns])[:1]:
            raise NoProofError(f"no bound holds near {self.domain.describe(middle[:, box])}")
        halves = replace(boxes, doubt=doubt).take(is_cut).halves(axes[is_cut])
        return replace(boxes, precision=precision).take(is_noisy), *halves

    def _inside(self, boxes: Boxes) -> Boxes:
        return boxes.take(~self.bounder.is_outside(boxes))

    def forecast(self, budget: float) -> float:
        """The work of a proof, by Knuth's estimate: random walks down the trees of boxes. It stops
        counting above the budget."""
        rng, total = np.random.RandomState(0), 0.0
        boxes = Boxes.of_grid(self.grid, rng.randint(self.first_boxes, size=_WALKS))
        weight = self.first_boxes / _WALKS
        for _ in range(_DEEPEST_WALK):
            before = self.meter.boxes
            if total > budget or not len(boxes := self._inside(boxes)):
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
        """The one with the least forecast."""
        least, best = budget, 0
        for order in self.orders if self.first_boxes <= _MOST_BOXES else ():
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
        """With `valid`, boxes were dropped. A bracket says which root is meant in each part."""
        if self.problem.conditions and not self.problem.bracket:
            every = Boxes.between(self.held, self.held).joined(*done)
            if not every.are_connected():
                raise NoProofError("`valid` seems to cut the box into parts that do not touch")

    def run(self, budget: float, reserve: float = 0.0) -> Proof:
        """The reserve is spent only once the boxes that are left have grown fewer."""
        boxes = Boxes.of_grid(self.grid, np.arange(self.first_boxes))
        bounds, is_continuous = np.zeros(2), True  # in exact arithmetic, and as asked
        done: list[Boxes] = []
        peak = 0
        for _ in range(_MOST_CUTS):
            boxes = self._inside(boxes)
            left: list[Boxes] = []
            most, peak = budget + reserve * (len(boxes) < peak), max(peak, len(boxes))
            boxes = boxes.take(np.lexsort([*boxes.is_thin, boxes.precision]))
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
                done += [some.take(holds)] * bool(self.problem.conditions)
                left += self._next(some, verdicts)
            if not (left and len(boxes := Boxes.joined(*left))):
                self._check_linked(done)
                as_asked = float if self.problem is self.truth.problem else relative_error
                exact, whole = map(as_asked, bounds)
                proof = Proof(exact, self.proved, is_continuous=is_continuous)
                return replace(proof, with_rounding=whole if self.bounder.statement.code else None)
        raise NoProofError(f"no bound holds near {self.domain.describe(boxes.low[:, 0])}")


def prove(
    truth: Truth,
    program: Program,
    guide: Program,
    anchor: Sample,
    effort: float,
    rounds: bool = False,
    reserve: float = 0.0,
) -> Proof:
    """`guide` gives the unknowns, roughly at least. `anchor`'s roots are on the branch meant.
    `effort` buys a fixed amount of work, about what a core does in so many seconds, so that no
    clock decides the result. With `rounds`, it is a proof with rounding, or none. `reserve` is
    more effort, for a proof that nears its end."""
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
