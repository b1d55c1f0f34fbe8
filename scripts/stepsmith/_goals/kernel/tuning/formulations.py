"""The ways to write the equations, checked on the true roots."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import ONE, walk
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algorithm.algebra import steps
from stepsmith._goals.kernel.algorithm.algebra.rewrites import Rewrite, rewrites
from stepsmith._goals.kernel.algorithm.forms import ORDERS
from stepsmith._goals.kernel.algorithm.problem import Problem, Vector
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import Tape, bundled, evaluate_all
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles
from stepsmith._goals.kernel.tuning.noise import noise
from stepsmith._goals.kernel.tuning.regression import Band
from stepsmith._program.costs import is_call, likely_cost
from stepsmith._program.precision import FLOAT64

_BISECTIONS = 10
_MOST_REWRITES = 24
_NUDGE = 1e-7  # a Newton step from this near must land far nearer
_BRANCH_STEPS = 12
_LEAST_ROOM = 0.1  # of the error, where noise takes it all


@dataclass
class Formulation:
    """A rewrite with its roots on a sample.

    Attributes:
        factors: for each unknown, the product of its zeros' factors. A start is fitted without it.
        collects: whether its steps may collect terms, or must keep its spelling.
    """

    problem: Problem
    rewrite: Rewrite
    sample: Sample
    factors: Vector
    collects: bool = True
    _bands: dict[tuple[tuple[str, ...], float], Band] = field(default_factory=dict, init=False)

    @cached_property
    def roots(self) -> np.ndarray:
        roots = self.run(self.rewrite.into, self.sample.roots)
        for _ in range(_BRANCH_STEPS * self.rewrite.is_branch):
            roots = self.run(self.step("newton"), roots)
        return roots

    def on(self, sample: Sample) -> "Formulation":
        return replace(self, sample=sample)

    def step(self, name: str) -> Vector:
        return steps.step(self.rewrite.residuals, self.problem.unknowns, name, self.collects)

    def chained(self, first: Vector, stages: Sequence[Vector]) -> Vector:
        return steps.chained(first, stages, self.problem.unknowns)

    @cached_property
    def ending(self) -> Vector:
        """The outputs, from this formulation's unknowns."""
        formulas = unroll_powers(rewritten(map(in_doubles, self.problem.formulas)))
        return self.chained(self.rewrite.back, [tuple(formulas)])

    def stages(self, names: Sequence[str]) -> list[Vector]:
        """These steps, and last the outputs. Where those make calls, they may share the last
        step's: by their series about its estimate, of its order."""
        stages = [*map(self.step, names), self.ending]
        if names and len(self.problem.unknowns) == 1 and any(map(is_call, walk(self.ending))):
            (x,), (after,) = self.problem.unknowns, stages[-2]
            merged = tuple(
                steps.expanded(each, x, after, ORDERS[names[-1]]) for each in self.ending
            )
            if likely_cost(merged) < likely_cost(self.chained(stages[-2], stages[-1:])):
                stages[-2:] = [merged]
        return stages

    def finished(self, start: Vector, names: Sequence[str]) -> Vector:
        """The outputs, after these steps from `start`."""
        return self.chained(start, self.stages(names))

    def run(self, stage: Vector, estimates: np.ndarray) -> np.ndarray:
        return evaluate_all(stage, self.problem.inputs(self.sample.points, estimates))

    def _errors(self, stage: Vector, estimates: np.ndarray) -> np.ndarray:
        """Of its outputs, in the problem's precision."""
        inputs = self.problem.inputs(self.sample.points, estimates)
        return self.sample.worst(evaluate_all(stage, inputs, self.problem.precision.name))

    def is_sound(self) -> bool:
        """Whether its steps come back to the true roots, with no more rounding than is allowed."""
        finish = self.finished(self.problem.unknowns, ["newton"] * 2)
        errors = self._errors(finish, self.roots * (1 + _NUDGE))
        return bool(errors.max() <= self.problem.max_error / 2)

    def holds_still(self, error: float) -> bool:
        """Whether a step from the true roots stays within `error`. If not, no step is of use."""
        errors = self._errors(self.finished(self.problem.unknowns, ["newton"]), self.roots)
        return bool((errors <= error).all())

    def band(self, names: tuple[str, ...], error: float) -> Band:
        """The estimates from which these steps end within `error`: a row an unknown."""
        if (names, error) not in self._bands:
            tape, size = Tape(bundled(self.finished(self.problem.unknowns, names))), len(self.roots)
            room = np.full(len(self.sample), error)
            if self.problem.precision != FLOAT64:
                lost = noise(tape, self.problem.inputs(self.sample.points, self.roots))
                room = np.fmax(error - (lost / self.sample.scales).max(axis=0), _LEAST_ROOM * error)
            with np.errstate(all="ignore"):
                below, above = (
                    np.array([self._reach(tape, room, side * axis) for axis in np.eye(size)])
                    / size**0.5
                    for side in (-1, 1)
                )
            # The far side of a lopsided band is a poor place to aim for.
            below, above = np.minimum(below, 2 * above), np.minimum(above, 2 * below)
            self._bands[names, error] = Band(self.roots + (above - below) / 2, (above + below) / 2)
        return self._bands[names, error]

    def factor_values(self) -> np.ndarray:
        return evaluate_all(self.factors, self.sample.inputs)

    def cofactor_band(
        self, names: tuple[str, ...], error: float, unknown: int
    ) -> tuple[Band, np.ndarray]:
        """One unknown's band and roots, over its factor."""
        band, factor = self.band(names, error), self.factor_values()[unknown]
        over = Band(band.target[unknown] / factor, band.width[unknown] / np.abs(factor))
        return over, self.roots[unknown] / factor

    def _reach(self, tape: Tape, error: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """How far an estimate may be off, by bisection."""
        unknown = np.abs(direction).argmax()
        sizes = np.abs(self.roots[unknown])
        typical = np.median(sizes)
        keeps_digits = self.problem.relative and self.rewrite.into == self.problem.unknowns
        least = (1e-40 if keeps_digits else 1e-3) * typical
        near = self.problem.precision.rounding * np.maximum(sizes, least)
        # Through a zero, a start must vanish with the root.
        far = sizes if self.factors[unknown] is not ONE else sizes + typical + error
        # Far out in a tail, such as a quantile's, only a root's own size sets the scale.
        is_in_tail = (sizes > 0) & (sizes < least) & keeps_digits & (self.factors[unknown] is ONE)
        near = np.where(is_in_tail, self.problem.precision.rounding * sizes, near)
        far = np.where(is_in_tail, sizes, far)
        for _ in range(_BISECTIONS):
            product = near * far
            middle = np.where(product > 0, np.sqrt(product), np.sqrt(near) * np.sqrt(far))
            estimates = self.roots + direction[:, None] * middle
            answers = tape.values(self.problem.inputs(self.sample.points, estimates))[-1]
            within = self.sample.worst(answers) <= error
            near, far = np.where(within, middle, near), np.where(within, far, middle)
        return near


def as_written(problem: Problem, sample: Sample, factors: Vector) -> Formulation:
    rewrite = Rewrite.unchanged(problem.residuals, problem.unknowns)
    return Formulation(problem, rewrite, sample, factors, collects=False)


def sound_formulations(problem: Problem, sample: Sample, factors: Vector) -> list[Formulation]:
    """The equations themselves come first, if they are sound. There may be none."""
    own, *others = rewrites(problem.residuals, problem.unknowns)
    if any(factor is not ONE for factor in factors):
        others = [rewrite for rewrite in others if rewrite.into == problem.unknowns]
    others.sort(key=lambda each: (not each.is_branch, likely_cost([*each.residuals, *each.back])))
    tried = (
        Formulation(problem, each, sample, factors) for each in (own, *others[:_MOST_REWRITES])
    )
    return [each for each in tried if each.is_sound()]
