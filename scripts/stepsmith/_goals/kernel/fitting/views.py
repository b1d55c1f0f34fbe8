"""The ways to write an equation, checked on the true roots and ranked by promise."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algebra import steps
from stepsmith._goals.kernel.algebra.rewrites import Rewrite, rewrites
from stepsmith._goals.kernel.fitting.regression import Band
from stepsmith._goals.kernel.problem import Problem, X
from stepsmith._goals.kernel.program.operations import likely_cost
from stepsmith._goals.kernel.program.tape import Tape, evaluate
from stepsmith._goals.kernel.truth import ROUNDING, Sample

_BISECTIONS = 8
_MOST_REWRITES = 24
_NUDGE = 1e-7  # a Newton step from this near must land far nearer


@dataclass
class View:
    """A rewrite with its roots on a sample. Without `collects`, its steps keep its spelling."""

    rewrite: Rewrite
    sample: Sample
    collects: bool = True
    _bands: dict[tuple[tuple[str, ...], float], Band] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.roots = self.run([self.rewrite.into], self.sample.roots)

    def step(self, name: str) -> Expr:
        return (steps.cheapest if self.collects else steps.as_written)(self.rewrite.residual, name)

    def run(self, stages: Sequence[Expr], x: np.ndarray) -> np.ndarray:
        return evaluate(steps.chained(X, stages), self.sample.inputs | {X.name: x})

    def is_sound(self, max_error: float) -> bool:
        """Whether its steps come back to the true roots, with no more rounding than is allowed."""
        finish = [self.step("newton")] * 2 + [self.rewrite.back]
        misses = self.sample.misses(self.run(finish, self.roots * (1 + _NUDGE)))
        return bool(np.abs(misses).max() <= min(max_error, _NUDGE) / 2)

    def band(self, names: tuple[str, ...], error: float) -> Band:
        """The estimates from which these steps end within `error`, found by bisection."""
        if (names, error) not in self._bands:
            tape = Tape(steps.chained(X, [*map(self.step, names), self.rewrite.back]))
            with np.errstate(all="ignore"):
                below, above = (self._reach(tape, error, side) for side in (-1, 1))
            # The far side of a lopsided band is a poor place to aim for.
            below, above = np.minimum(below, 2 * above), np.minimum(above, 2 * below)
            self._bands[names, error] = Band(self.roots + (above - below) / 2, (above + below) / 2)
        return self._bands[names, error]

    def _reach(self, tape: Tape, error: float, side: int) -> np.ndarray:
        sizes, inputs = np.abs(self.roots), self.sample.inputs
        near = np.maximum(
            error * np.maximum(sizes, 1e-3 * np.median(sizes)) / 100, ROUNDING * sizes
        )
        far = sizes + np.median(sizes) + error
        for _ in range(_BISECTIONS + 1):
            middle = np.sqrt(near * far)
            answers = tape.values(inputs | {X.name: self.roots + side * middle})[-1]
            within = np.abs(self.sample.misses(answers)) <= error
            near, far = np.where(within, middle, near), np.where(within, far, middle)
        return near


def sound_views(problem: Problem, sample: Sample) -> list[View]:
    """The equation itself comes first, if it is sound."""
    own, *others = rewrites(problem.residual)
    others.sort(key=lambda rewrite: likely_cost([rewrite.residual, rewrite.back]))
    views = [View(rewrite, sample) for rewrite in (own, *others[:_MOST_REWRITES])]
    sound = [view for view in views if view.is_sound(problem.max_error)]
    return sound or [View(Rewrite(problem.residual), sample, collects=False)]
