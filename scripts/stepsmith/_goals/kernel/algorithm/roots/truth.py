"""The true roots and outputs of a problem, on the branch that the study picks.

With a bracket, each root is found by bisection. Otherwise the study's start picks one root near the
box's centre, the anchor, and continuation carries that to all other points. A branch is known by
its orientation, the sign of the Jacobian's determinant. Each root is then polished to a small share
of the error allowed.

A study that has no such branch gets an UnfitError, which says where the branch fails.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from stepsmith._expressions.nodes import call, substitute, symbol
from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.bisection import Bisection
from stepsmith._goals.kernel.algorithm.roots.checks import UnfitError, check_outputs
from stepsmith._goals.kernel.algorithm.roots.evaluating import Evaluation
from stepsmith._goals.kernel.algorithm.roots.newton import Newton
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._program.precision import FLOAT64

_SAMPLE_SIZES = (3000, 10_000, 16_000, 24_000)  # by the number of parameters; more slow tuning
_PILOT = 120  # trial points of each kind, which show how the branch is best followed
_FOLLOWED = 1500  # points followed from the centre; the others are reached from these
_WIDE = 1e4  # an unknown whose roots span this ratio is followed by its logarithm
_MOST_NUDGES = 4  # tries with ends moved inwards
_MOST_PASSES = 12  # of continuation
_SAME_ROOT = 1e-5  # the relative distance within which two roots count as one
# The truth's own error, as a share of that allowed. Less needs slow arithmetic more often.
_ACCURACY = 1e-3
_ROUGH_ACCURACY = 1e-2  # where errors are only estimated


class Truth:
    """The finder of one problem's true roots and outputs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.domain, self.newton = problem, problem.domain, Newton(problem)
        # The outputs see each root as the sum of a double and its tail.
        whole = {x.name: call("+", x, symbol(f"tail {x.name}")) for x in problem.unknowns}
        self._outputs = Evaluation(substitute(problem.formulas, whole))

    def changed(self, problem: Problem) -> "Truth":
        """Return the truth of a related problem, which follows the branch as this one does.

        That problem may have a part of the domain, other outputs, or fewer unknowns.
        """
        truth = Truth(problem)
        kept = [x in problem.unknowns for x in self.problem.unknowns]
        truth.newton.is_noisy = self.newton.is_noisy
        truth.newton.is_wide = self.newton.is_wide[kept]
        return truth

    def _sample(
        self, points: np.ndarray, estimates: np.ndarray, share: float = _ACCURACY
    ) -> Sample:
        """Return the sample that polishing these estimates gives; NaN where one leads to no root.

        Its own error is at most `share` of the error allowed.
        """
        problem, accuracy = self.problem, share * self.problem.max_error
        outputs_are_roots = problem.formulas == problem.unknowns
        # An output may magnify the error of its root.
        roots, tails = self.newton.polished(
            points, estimates, accuracy / (1 if outputs_are_roots else 100)
        )
        if outputs_are_roots:
            return Sample(points, roots, roots, tails, problem.scale(roots), problem.precision)
        inputs = problem.inputs(points, roots)
        inputs |= {f"tail {x.name}": row for x, row in zip(problem.unknowns, tails, strict=True)}
        values = self._outputs.within(inputs, lambda values, _: accuracy * problem.scale(values))
        tails = np.zeros(values.shape)
        return Sample(points, roots, values, tails, problem.scale(values), problem.precision)

    @np.errstate(all="ignore")
    def polished(self, rough: Sample) -> Sample:
        """Return the roots of a rough sample, to the accuracy that this problem needs."""
        return self._sample(rough.points, rough.roots)

    @np.errstate(all="ignore")
    def errors(self, points: np.ndarray, answers: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Return the worst error of the answers at each point.

        They are compared with the outputs at the root beside each estimate, whatever its branch.
        """
        return self._sample(points, estimates.astype(np.float64), _ROUGH_ACCURACY).worst(answers)

    @np.errstate(all="ignore")
    def rounding(self, sample: Sample) -> float:
        """Return the worst error after a Newton step from the true roots, which is rounding."""
        problem = self.problem
        after = sample.roots - Newton(problem).step(sample.points, sample.roots, problem.precision)
        answers = evaluate_all(self.problem.formulas, self.problem.inputs(sample.points, after))
        return float(sample.worst(answers).max())

    @np.errstate(all="ignore")
    def beside(self, known: Sample, points: np.ndarray) -> Sample:
        """Return the sample at new points, on the branch of the `known` one.

        A few Newton steps from the nearest known root find most. The rest need continuation.
        """
        if self.problem.bracket:
            return self._bracketed(points, known)
        newton = self.newton
        nearest, side = self._nearest(known, points)
        estimates = newton.corrected(points, nearest.roots)
        lost = np.flatnonzero(np.isnan(estimates).any(axis=0))
        if len(lost):
            with newton.precisely():
                estimates[:, lost] = newton.corrected(points[:, lost], nearest.roots[:, lost])
        found = self._sample(points, estimates)
        rest = np.flatnonzero(newton.orientation(points, found.roots) != side)
        return found.mended(rest, self._followed(known, points[:, rest])) if len(rest) else found

    def _nearest(self, known: Sample, points: np.ndarray) -> tuple[Sample, float]:
        """Return a known root near each point, and the branch's orientation."""
        from scipy.spatial import KDTree

        sides = self.newton.orientation(known.points, known.roots)
        side = float(np.sign(np.nansum(sides)))
        regular = known.take(np.flatnonzero(sides == side))  # Newton's method cannot leave others
        tree = KDTree(self.domain.places(regular.points).T)
        return regular.take(tree.query(self.domain.places(points).T, eps=1)[1]), side

    def _followed(self, known: Sample, points: np.ndarray) -> Sample:
        """Return the sample at new points by continuation. Raise UnfitError if the branch ends.

        A straight path may be long, or leave the domain. So each pass tries the points that are
        still lost again, from the nearest of all roots found so far.
        """
        lost = np.arange(points.shape[1])
        found = self._sample(points, np.full((len(known.roots), len(lost)), np.nan))
        for _ in range(_MOST_PASSES):
            origins, side = self._nearest(known, points[:, lost])
            estimates, ends = self.newton.followed(origins.points, origins.roots, points[:, lost])
            reached = self._sample(points[:, lost], estimates)
            is_lost = np.isnan(reached.roots).any(axis=0)
            is_lost |= self.newton.orientation(reached.points, reached.roots) == -side
            found = found.mended(lost, reached)
            known = known.joined(reached.take(~is_lost))
            lost, ends = lost[is_lost], ends[:, is_lost]
            if is_lost.all() or not len(lost):
                break
        if not len(lost):
            return found
        if self.newton.is_noisy:
            self._refuse_an_end(points[:, lost[0]], ends[:, 0])
        # Rounding may be to blame. One point goes first, so that a true end is refused quickly.
        with self.newton.precisely():
            self._followed(known, points[:, lost[:1]])
            return found.mended(lost, self._followed(known, points[:, lost]))

    @cached_property
    def _bisection(self) -> Bisection:
        return Bisection(self.newton)

    def _estimates_in_bracket(self, points: np.ndarray, known: Sample | None) -> np.ndarray:
        """Bisect, or where the residual is costly, first try a few steps from a known root."""
        bisection = self._bisection
        if not (known and bisection.is_costly):
            return bisection.quick_estimates(points)
        estimates = self.newton.corrected(points, self._nearest(known, points)[0].roots)
        rest = np.flatnonzero(~bisection.contains(points, estimates))
        if len(rest):
            estimates[:, rest] = bisection.quick_estimates(points[:, rest])
        return estimates

    def _bracketed(self, points: np.ndarray, known: Sample | None = None) -> Sample:
        """Return the roots inside the bracket. Raise UnfitError if a point has none."""
        bisection = self._bisection
        found = self._sample(points, self._estimates_in_bracket(points, known))
        is_inside = bisection.contains(points, found.roots)
        if is_inside.all():
            return found
        rest = np.flatnonzero(~is_inside & bisection.may_hold_a_root(points))
        if len(rest):
            known = known or found.take(np.flatnonzero(is_inside))
            slopes = self.newton.orientation(known.points, known.roots, roughly=True)
            estimates = bisection.careful_estimates(points[:, rest], np.sign(np.nansum(slopes)))
            found = found.mended(rest, self._sample(points[:, rest], estimates))
        is_lost = ~bisection.contains(points, found.roots)
        if is_lost.any():
            point = points[:, is_lost.argmax()]
            raise UnfitError(
                "bracket",
                f"there is no root inside it at {is_lost.mean():.1%} of the points tried, such as"
                f" {self.domain.describe(point)}; widen it, narrow the ranges,"
                " or say under `valid` where there is a root",
                point,
            )
        return found

    @np.errstate(all="ignore")
    def sample(self) -> Sample:
        """Return the sample on which kernels are tuned. Raise UnfitError if none can serve it."""
        points = self.domain.searching_points(0, self.domain.by_size(_SAMPLE_SIZES))
        sample = self._bracketed(points) if self.problem.bracket else self._continued(points)
        check_outputs(self.problem, sample)
        return sample

    def _anchor(self, points: np.ndarray) -> Sample:
        """Return the root nearest the box's centre, of those that the start leads to.

        The same trial points settle whether doubles are too noisy, and which unknowns are wide.
        """
        newton, domain = self.newton, self.domain
        pilot = np.hstack([points[:, :_PILOT], domain.typical_points(0, _PILOT)])
        picked = newton.reached(pilot)
        if np.isnan(picked).any(axis=0).mean() > 0.5:
            newton.is_noisy = True
            precisely = newton.reached(pilot)
            # Keep the slow arithmetic only if it finds clearly more roots.
            newton.is_noisy = np.isnan(precisely).mean() < np.isnan(picked).mean() - 0.1
            picked = precisely
        found = np.flatnonzero(np.abs(newton.orientation(pilot, picked)) == 1)
        if not len(found):
            raise UnfitError(
                "starts",
                "Newton's method finds no root from this start anywhere in the box, such as at"
                f" {domain.describe(points[:, 0])}; check the equation and the start",
            )
        typical = picked[:, found[found >= _PILOT]]
        if typical.size:
            low, high = typical.min(axis=1, keepdims=True), typical.max(axis=1, keepdims=True)
            newton.is_wide = (low * high > 0) & (np.abs(np.log(high / low)) > np.log(_WIDE))
        central = found[[((domain.shares(pilot[:, found]) - 0.5) ** 2).sum(axis=0).argmin()]]
        return self._sample(pilot[:, central], picked[:, central])

    def _continued(self, points: np.ndarray) -> Sample:
        """Return the sample on the branch that passes through the anchor."""
        anchor = self._anchor(points)
        first = points[:, :_FOLLOWED]
        known = self._followed(anchor, first)
        self._check_one_branch(anchor, first, known)
        return known.joined(self.beside(known, points[:, _FOLLOWED:]))

    def _check_one_branch(self, anchor: Sample, points: np.ndarray, known: Sample) -> None:
        """Raise UnfitError if at some point the start picks another root than the `known` one."""

        def distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.abs(one - other).max(axis=0)

        starts = evaluate_all(self.problem.starts, named(points))
        picked = self.newton.reached(points)
        near = _SAME_ROOT * np.abs(known.roots).max(axis=0)
        # A start that merely sends Newton's method to a more distant root has picked nothing.
        is_nearer = distance(picked, starts) < distance(known.roots, starts)
        suspects = np.flatnonzero((distance(picked, known.roots) > near) & is_nearer)
        picked = self._sample(points[:, suspects], picked[:, suspects]).roots
        floor = 0.0 if self.problem.relative else self.problem.max_error
        is_other = distance(picked, known.roots[:, suspects]) > near[suspects] + floor
        is_other &= np.abs(self.newton.orientation(points[:, suspects], picked)) == 1
        if is_other.any():
            first = is_other.argmax()
            column = suspects[first]
            raise UnfitError(
                "starts",
                f"the start jumps between branches: at {self.domain.describe(points[:, column])} it"
                f" picks the root {_shown(picked[:, first])}, but the root that it picks at"
                f" {self.domain.describe(anchor.points[:, 0])} leads to"
                f" {_shown(known.roots[:, column])} there; give a start that stays near one branch,"
                " or narrow the ranges",
            )

    def _refuse_an_end(self, point: np.ndarray, end: np.ndarray) -> None:
        """Raise the UnfitError for a branch that ends at `end`, on the way to `point`."""
        describe = self.domain.describe
        beyond = (
            f"no root is found at {describe(point)}"
            if np.isnan(self.newton.reached(point[:, None])).any()
            else f"the root at {describe(point)} is on another branch"
        )
        raise UnfitError(
            "parameters",
            f"the root's branch ends inside the box, near {describe(end)}, and {beyond}; narrow the"
            " ranges, or say under `valid` where there is a root",
            point,
        )


def _with_rounded_ends(problem: Problem) -> tuple[Truth, Sample]:
    """Return the truth and sample of a float32 problem, with the ends of its ranges rounded.

    Each end moves outwards to a float32, so that it is inside however a user rounds it. An end
    beyond which the problem fails moves inwards instead.
    """

    @cache
    def on(domain: Domain) -> tuple[Truth, Sample]:
        if any(axis.low >= axis.high for axis in domain.axes):
            raise UnfitError("parameters", "a range is too narrow for float32; give a number")
        truth = Truth(replace(problem, domain=domain))
        return truth, truth.sample()

    rounded, count = problem.domain.rounded, 2 * len(problem.domain)
    with suppress(UnfitError):
        return on(rounded([True] * count))
    is_outward = [False] * count
    found = on(rounded(is_outward))
    for end in range(count):
        with suppress(UnfitError):
            tried = [*is_outward[:end], True, *is_outward[end + 1 :]]
            found = on(rounded(tried))
            is_outward = tried
    return found


def solved(problem: Problem) -> tuple[Truth, Sample]:
    """Return a problem's truth, and its sample of roots. Raise UnfitError if no kernel can serve.

    An end such as -1/e may be rounded to just past the last root. It then moves a few doubles
    inwards, and the truth's own problem has the domain that is left.
    """
    if problem.precision != FLOAT64:
        return _with_rounded_ends(problem)
    errors = []
    for _ in range(_MOST_NUDGES):
        truth = Truth(problem)
        try:
            return truth, truth.sample()
        except UnfitError as error:
            errors.append(error)
            if error.point is None:
                break
            domain = problem.domain.nudged(error.point)
            if domain == problem.domain:
                break
            problem = replace(problem, domain=domain)
    raise errors[0]


def _shown(root: np.ndarray) -> str:
    """Return a root's components as text."""
    return ", ".join(f"{value:.6g}" for value in root)
