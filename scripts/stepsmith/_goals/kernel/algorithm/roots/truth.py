"""The true roots and outputs, on the branch that the study picks; and why a study has none."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import call, substitute, symbol
from stepsmith._goals.kernel.algorithm.domain import Domain
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.bisection import Bisection
from stepsmith._goals.kernel.algorithm.roots.evaluating import Evaluation
from stepsmith._goals.kernel.algorithm.roots.newton import Newton
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.algorithm.zeros import factors_of, sign_change
from stepsmith._program.precision import FLOAT64

_SAMPLE_SIZES = (3000, 10_000, 16_000, 24_000)  # by the number of parameters
_PILOT = 120  # points that show how the branch is best followed
_FOLLOWED = 1500  # points followed from the centre; the others are reached from these
_WIDE = 1e4  # the ratio of roots that are followed by their logarithms
LEAST_ROUNDINGS = 8  # the last few operations of any code lose this much
_MOST_NUDGES, _MOST_PASSES = 4, 12
_SAME_ROOT = 1e-5
_ACCURACY, _ROUGH_ACCURACY = 1e-3, 1e-2  # of the error allowed: in samples, and in estimates


class UnfitError(StudyError):
    """No kernel can serve this domain. `key` is the setting to mend; `point` has no root."""

    def __init__(self, key: str, cause: str, point: np.ndarray | None = None) -> None:
        super().__init__(cause)
        self.key, self.point = key, point


class Truth:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.domain, self.newton = problem, problem.domain, Newton(problem)
        whole = {x.name: call("+", x, symbol(f"tail {x.name}")) for x in problem.unknowns}
        self._outputs = Evaluation(substitute(problem.formulas, whole))

    def changed(self, problem: Problem) -> "Truth":
        """For the same equations on a part of the domain, with other outputs, or fewer unknowns."""
        truth = Truth(problem)
        kept = [x in problem.unknowns for x in self.problem.unknowns]
        truth.newton.is_noisy, truth.newton.is_wide = (
            self.newton.is_noisy,
            self.newton.is_wide[kept],
        )
        return truth

    def _sample(
        self, points: np.ndarray, estimates: np.ndarray, share: float = _ACCURACY
    ) -> Sample:
        """`share` of the error allowed is its own error. NaN where an estimate leads to no root."""
        problem, accuracy = self.problem, share * self.problem.max_error
        is_plain = problem.formulas == problem.unknowns
        # An output may magnify the error of its root.
        roots, tails = self.newton.polished(points, estimates, accuracy / (1 if is_plain else 100))
        if is_plain:
            return Sample(points, roots, roots, tails, problem.scale(roots), problem.precision)
        inputs = problem.inputs(points, roots)
        inputs |= {f"tail {x.name}": row for x, row in zip(problem.unknowns, tails, strict=True)}
        values = self._outputs.within(inputs, lambda values, _: accuracy * problem.scale(values))
        tails = np.zeros(values.shape)
        return Sample(points, roots, values, tails, problem.scale(values), problem.precision)

    @np.errstate(all="ignore")
    def polished(self, rough: Sample) -> Sample:
        """The same roots, to the accuracy that this problem asks."""
        return self._sample(rough.points, rough.roots)

    @np.errstate(all="ignore")
    def errors(self, points: np.ndarray, answers: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Of the answers, against the roots beside the estimates, whatever their branch."""
        return self._sample(points, estimates.astype(np.float64), _ROUGH_ACCURACY).worst(answers)

    @np.errstate(all="ignore")
    def rounding(self, sample: Sample) -> float:
        """The error that a Newton step in the problem's precision leaves, from the true roots."""
        problem = self.problem
        after = sample.roots - Newton(problem).step(sample.points, sample.roots, problem.precision)
        answers = evaluate_all(self.problem.formulas, self.problem.inputs(sample.points, after))
        return float(sample.worst(answers).max())

    @np.errstate(all="ignore")
    def beside(self, known: Sample, points: np.ndarray) -> Sample:
        """New points' roots, on the branch of the known ones."""
        if self.problem.bracket:
            return self._bracketed(points, known)
        newton = self.newton
        nearest, side = self._nearest(known, points)
        estimates = newton.corrected(points, nearest.roots)
        if len(lost := np.flatnonzero(np.isnan(estimates).any(axis=0))):
            with newton.precisely():
                estimates[:, lost] = newton.corrected(points[:, lost], nearest.roots[:, lost])
        found = self._sample(points, estimates)
        rest = np.flatnonzero(newton.orientation(points, found.roots) != side)
        return found.mended(rest, self._followed(known, points[:, rest])) if len(rest) else found

    def _nearest(self, known: Sample, points: np.ndarray) -> tuple[Sample, float]:
        """A neighbour for each point, and the branch's orientation."""
        from scipy.spatial import KDTree

        sides = self.newton.orientation(known.points, known.roots)
        side = float(np.sign(np.nansum(sides)))
        regular = known.take(np.flatnonzero(sides == side))  # Newton's method cannot leave others
        tree = KDTree(self.domain.places(regular.points).T)
        return regular.take(tree.query(self.domain.places(points).T, eps=1)[1]), side

    def _followed(self, known: Sample, points: np.ndarray) -> Sample:
        """Along the branch, in passes that each begin at the roots found so far, since one line may
        be long, or leave the domain. Raises UnfitError if the branch ends."""
        lost = np.arange(points.shape[1])
        found = self._sample(points, np.full((len(known.roots), len(lost)), np.nan))
        for _ in range(_MOST_PASSES):
            origins, side = self._nearest(known, points[:, lost])
            estimates, ends = self.newton.followed(origins.points, origins.roots, points[:, lost])
            reached = self._sample(points[:, lost], estimates)
            is_lost = np.isnan(reached.roots).any(axis=0)
            is_lost |= self.newton.orientation(reached.points, reached.roots) == -side
            found, known = found.mended(lost, reached), known.joined(reached.take(~is_lost))
            lost, ends = lost[is_lost], ends[:, is_lost]
            if is_lost.all() or not len(lost):
                break
        if not len(lost):
            return found
        if self.newton.is_noisy:
            self._refuse_an_end(points[:, lost[0]], ends[:, 0])
        with self.newton.precisely():  # rounding may be to blame; one point tells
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
        if len(rest := np.flatnonzero(~bisection.contains(points, estimates))):
            estimates[:, rest] = bisection.quick_estimates(points[:, rest])
        return estimates

    def _bracketed(self, points: np.ndarray, known: Sample | None = None) -> Sample:
        """Return the roots inside the bracket. Raise UnfitError if a point has none."""
        bisection = self._bisection
        found = self._sample(points, self._estimates_in_bracket(points, known))
        is_inside = bisection.contains(points, found.roots)
        if is_inside.all():
            return found
        if len(rest := np.flatnonzero(~is_inside & bisection.may_hold_a_root(points))):
            known = known or found.take(np.flatnonzero(is_inside))
            slopes = self.newton.orientation(known.points, known.roots, roughly=True)
            estimates = bisection.careful_estimates(points[:, rest], np.sign(np.nansum(slopes)))
            found = found.mended(rest, self._sample(points[:, rest], estimates))
        if (is_lost := ~bisection.contains(points, found.roots)).any():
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
        """The roots at the points that tuning checks. Raises UnfitError for a hopeless domain."""
        points = self.domain.searching_points(0, self.domain.by_size(_SAMPLE_SIZES))
        sample = self._bracketed(points) if self.problem.bracket else self._continued(points)
        self._check_outputs(sample)
        return sample

    def _anchor(self, points: np.ndarray) -> Sample:
        """The root that the start picks nearest the centre. It also settles how to follow it."""
        newton, domain = self.newton, self.domain
        pilot = np.hstack([points[:, :_PILOT], domain.typical_points(0, _PILOT)])
        picked = newton.reached(pilot)
        if np.isnan(picked).any(axis=0).mean() > 0.5:
            newton.is_noisy = True
            precisely = newton.reached(pilot)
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
        anchor, first = self._anchor(points), points[:, :_FOLLOWED]
        known = self._followed(anchor, first)
        starts, picked = evaluate_all(self.problem.starts, named(first)), self.newton.reached(first)

        def distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.abs(one - other).max(axis=0)

        # A start that merely sends Newton's method astray has picked nothing.
        near = _SAME_ROOT * np.abs(known.roots).max(axis=0)
        is_other = (distance(picked, known.roots) > near) & (
            distance(picked, starts) < distance(known.roots, starts)
        )
        others = np.flatnonzero(is_other)
        picked = self._sample(first[:, others], picked[:, others]).roots
        floor = 0.0 if self.problem.relative else self.problem.max_error
        is_other = distance(picked, known.roots[:, others]) > near[others] + floor
        is_other &= np.abs(self.newton.orientation(first[:, others], picked)) == 1
        for row, root in zip(others[is_other][:1], picked.T[is_other], strict=False):
            raise UnfitError(
                "starts",
                f"the start jumps between branches: at {self.domain.describe(first[:, row])} it"
                f" picks the root {_shown(root)}, but the root that it picks at"
                f" {self.domain.describe(anchor.points[:, 0])} leads to"
                f" {_shown(known.roots[:, row])} there; give a start that stays near one branch,"
                " or narrow the ranges",
            )
        return known.joined(self.beside(known, points[:, _FOLLOWED:]))

    def _refuse_an_end(self, point: np.ndarray, end: np.ndarray) -> None:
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

    def _check_sizes(self, name: str, points: np.ndarray, values: np.ndarray) -> None:
        """Only beside a zero may a value with a relative error underflow."""
        precision, sizes = self.problem.precision, np.abs(values)
        is_lost, advice = sizes > precision.largest, ""
        if self.problem.relative and not is_lost.any():
            factors = evaluate_all(factors_of(self.domain, points, values[None]), named(points))[0]
            is_lost = (sizes > 0) & (sizes < precision.smallest * np.minimum(np.abs(factors), 1))
            advice = " set `error: absolute`,"
        for row in np.flatnonzero(is_lost)[:1]:
            raise UnfitError(
                "precision",
                f"{name} is {values[row]:.3g} at {self.domain.describe(points[:, row])}, and"
                f" {precision.name} holds sizes from {precision.smallest:.2g} to"
                f" {precision.largest:.2g}; rescale it,{advice} narrow the ranges, or use float64",
            )

    def _check_outputs(self, sample: Sample) -> None:
        problem = self.problem
        for (name, _), values in zip(problem.outputs, sample.values, strict=True):
            if not np.isfinite(values).all():
                where = self.domain.describe(sample.points[:, np.isfinite(values).argmin()])
                raise UnfitError("outputs", f"{name} has no finite value at {where}")
            if problem.precision != FLOAT64:
                self._check_sizes(name, sample.points, values)
            if problem.relative and (row := sign_change(self.domain, sample.points, values)) >= 0:
                raise UnfitError(
                    "error",
                    f"{name} is zero at or near {self.domain.describe(sample.points[:, row])}. A"
                    " relative error holds only through a zero at which a parameter is 0, 1, -1 or"
                    " at an end of its range; set `error: absolute`, or narrow the ranges",
                )
        if problem.precision != FLOAT64:  # whose least error takes trials to tell: see reach.py
            return
        largest = 1.0 if problem.relative else np.abs(sample.values).max()
        least = LEAST_ROUNDINGS * problem.precision.rounding * largest
        if problem.max_error < least:
            raise UnfitError(
                "max_error",
                f"doubles cannot reach {problem.max_error:g}: rounding alone is about {least:.1e}"
                " for these values",
            )


def _with_rounded_ends(problem: Problem) -> tuple[Truth, Sample]:
    """Each end moves outwards to a float32, so that it is inside however a user rounds it.
    One beyond which the problem fails moves inwards."""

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
            found = on(rounded(tried := [*is_outward[:end], True, *is_outward[end + 1 :]]))
            is_outward = tried
    return found


def solved(problem: Problem) -> tuple[Truth, Sample]:
    """An end such as -1/e may be rounded to just past the last root. It then moves a few doubles
    inwards, and the truth's own problem has the domain that is left."""
    if problem.precision != FLOAT64:
        return _with_rounded_ends(problem)
    first = None
    for _ in range(_MOST_NUDGES):
        truth = Truth(problem)
        try:
            return truth, truth.sample()
        except UnfitError as error:
            first = first or error
            if (
                error.point is None
                or (domain := problem.domain.nudged(error.point)) == problem.domain
            ):
                break
            problem = replace(problem, domain=domain)
    assert first
    raise first


def _shown(root: np.ndarray) -> str:
    return ", ".join(f"{value:.6g}" for value in root)
