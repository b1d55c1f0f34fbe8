"""Formulations: the ways to write the equations that work on the true roots, and their bands.

A band holds, for each point, the estimates from which given steps end within the error. It is what
a start must keep inside. A stage is a tuple of expressions in the unknowns and the parameters, such
as one step, or the formulas of the outputs.
"""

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

_BISECTIONS = 10  # of a band's logarithm, which finds its edge to a few per cent
_MOST_REWRITES = 24  # only the cheapest are checked
_NUDGE = 1e-7  # a Newton step from this near must land far nearer
_BRANCH_STEPS = 12  # Newton steps, from the true root to that of a kink's smooth side
_LEAST_ROOM = 0.1  # of the error, that a point keeps where rounding would take it all


@dataclass
class Formulation:
    """A rewrite of a problem's equations, with a sample of true roots.

    Attributes:
        factors: for each unknown, the product of the powers with which it vanishes; see
            `algorithm.zeros`. A start is fitted to the cofactor, the root divided by this.
        collects: whether its steps may collect terms, or must keep the equation's spelling.
    """

    problem: Problem
    rewrite: Rewrite
    sample: Sample
    factors: Vector
    collects: bool = True
    _bands: dict[tuple[tuple[str, ...], float], Band] = field(default_factory=dict, init=False)

    @cached_property
    def roots(self) -> np.ndarray:
        """The roots of the rewritten equations at the sample's points: a row for each unknown."""
        roots = self.run(self.rewrite.into, self.sample.roots)
        if self.rewrite.is_branch:
            for _ in range(_BRANCH_STEPS):
                roots = self.run(self.step("newton"), roots)
        return roots

    def on(self, sample: Sample) -> "Formulation":
        """Return the same formulation with another sample."""
        return replace(self, sample=sample)

    def step(self, name: str) -> Vector:
        """Return the stage for the step of this name."""
        return steps.step(self.rewrite.residuals, self.problem.unknowns, name, self.collects)

    def chained(self, first: Vector, stages: Sequence[Vector]) -> Vector:
        """Return the composition of stages: each takes the values before it as its unknowns."""
        return steps.chained(first, stages, self.problem.unknowns)

    @cached_property
    def ending(self) -> Vector:
        """The stage that gives the outputs from this formulation's unknowns."""
        formulas = unroll_powers(rewritten(map(in_doubles, self.problem.formulas)))
        return self.chained(self.rewrite.back, [tuple(formulas)])

    def stages(self, names: Sequence[str]) -> list[Vector]:
        """Return the stages for these steps, and last for the outputs.

        Outputs that call functions are merged with the last step if that is cheaper. They are then
        Taylor series about that step's estimate, and share its calls.
        """
        stages = [self.step(name) for name in names] + [self.ending]
        if names and len(self.problem.unknowns) == 1 and any(map(is_call, walk(self.ending))):
            (x,) = self.problem.unknowns
            (after,) = stages[-2]
            merged = tuple(
                steps.expanded(each, x, after, ORDERS[names[-1]]) for each in self.ending
            )
            if likely_cost(merged) < likely_cost(self.chained(stages[-2], stages[-1:])):
                stages[-2:] = [merged]
        return stages

    def finished(self, start: Vector, names: Sequence[str]) -> Vector:
        """Return code for the outputs, after these steps from `start`."""
        return self.chained(start, self.stages(names))

    def run(self, stage: Vector, estimates: np.ndarray) -> np.ndarray:
        """Return a stage's values at the sample's points, with these estimates of the unknowns."""
        return evaluate_all(stage, self.problem.inputs(self.sample.points, estimates))

    def _errors(self, stage: Vector, estimates: np.ndarray) -> np.ndarray:
        """Return each point's error in a stage's outputs, in the problem's precision."""
        inputs = self.problem.inputs(self.sample.points, estimates)
        return self.sample.worst(evaluate_all(stage, inputs, self.problem.precision.name))

    def is_sound(self) -> bool:
        """Return whether two Newton steps from beside the true roots meet half the error."""
        finish = self.finished(self.problem.unknowns, ["newton"] * 2)
        errors = self._errors(finish, self.roots * (1 + _NUDGE))
        return bool(errors.max() <= self.problem.max_error / 2)

    def holds_still(self, error: float) -> bool:
        """Return whether a step from the true roots stays within `error`. If not, none can help."""
        errors = self._errors(self.finished(self.problem.unknowns, ["newton"]), self.roots)
        return bool((errors <= error).all())

    def band(self, names: tuple[str, ...], error: float) -> Band:
        """Return each unknown's estimates from which these steps end within `error`."""
        if (names, error) not in self._bands:
            self._bands[names, error] = self._new_band(names, error)
        return self._bands[names, error]

    def _new_band(self, names: tuple[str, ...], error: float) -> Band:
        """Find a band, by moving one unknown at a time below and above its root."""
        tape = Tape(bundled(self.finished(self.problem.unknowns, names)))
        size = len(self.roots)
        room = np.full(len(self.sample), error)
        if self.problem.precision != FLOAT64:
            lost = noise(tape, self.problem.inputs(self.sample.points, self.roots))
            room = np.fmax(error - (lost / self.sample.scales).max(axis=0), _LEAST_ROOM * error)
        with np.errstate(all="ignore"):
            # All unknowns may be off at once, so they share the room.
            below = (
                np.array([self._half_width(tape, room, -axis) for axis in np.eye(size)]) / size**0.5
            )
            above = (
                np.array([self._half_width(tape, room, axis) for axis in np.eye(size)]) / size**0.5
            )
        # The far side of a lopsided band is a poor place to aim for.
        below, above = np.minimum(below, 2 * above), np.minimum(above, 2 * below)
        return Band(self.roots + (above - below) / 2, (above + below) / 2)

    def factor_values(self) -> np.ndarray:
        """Return each unknown's factor at the sample's points."""
        return evaluate_all(self.factors, self.sample.inputs)

    def cofactor_band(
        self, names: tuple[str, ...], error: float, unknown: int
    ) -> tuple[Band, np.ndarray]:
        """Return one unknown's band and its roots, both divided by its factor."""
        band, factor = self.band(names, error), self.factor_values()[unknown]
        over = Band(band.target[unknown] / factor, band.width[unknown] / np.abs(factor))
        return over, self.roots[unknown] / factor

    def _half_width(self, tape: Tape, error: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return how far from each root an estimate may lie, and the tape still meet `error`.

        `direction` is plus or minus a unit vector. The distance is found by geometric bisection
        between `near`, a rounding error, and `far`, about the root's own size.
        """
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
    """Return the formulation that keeps the study's own equations and their spelling."""
    rewrite = Rewrite.unchanged(problem.residuals, problem.unknowns)
    return Formulation(problem, rewrite, sample, factors, collects=False)


def sound_formulations(problem: Problem, sample: Sample, factors: Vector) -> list[Formulation]:
    """Return the rewrites that work on the sample, of which there may be none.

    The equations themselves come first, if they work.
    """
    own, *others = rewrites(problem.residuals, problem.unknowns)
    if any(factor is not ONE for factor in factors):
        # A factor belongs to the unknown itself, so the variable must not change.
        others = [rewrite for rewrite in others if rewrite.into == problem.unknowns]
    # Only the first few are tried: those for one smooth side of a kink, and then the cheapest.
    others.sort(key=lambda each: (not each.is_branch, likely_cost([*each.residuals, *each.back])))
    tried = (
        Formulation(problem, each, sample, factors) for each in (own, *others[:_MOST_REWRITES])
    )
    return [each for each in tried if each.is_sound()]
