"""Single stages run in NumPy on many curves, for the experiments that train and tune a fitter.

A curve is a column: of `y`, and of the state `s`. A whole fit is the job of `algorithm/driver.py`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from stepsmith._goals.fitter.algorithm.plan import MOST_ROUNDS, NO_FIT, Plan
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED
from stepsmith._program.text.numpy_syntax import NumPySyntax

StageCode = Callable[[np.ndarray, np.ndarray], None]
_BLOCK_NUMBERS, _LEAST_BLOCK = 2**15, 128  # so that a stage's values stay in the cache


@lru_cache(maxsize=64)
def runnable(stage: Stage) -> StageCode:
    """Return the function of the state and the curves that runs a stage."""
    syntax = NumPySyntax()
    syntax.need(stage.routine())
    function = syntax.executed()[stage.name]

    @np.errstate(all="ignore")
    def run(s: np.ndarray, y: np.ndarray) -> None:
        block = max(_BLOCK_NUMBERS // len(y), _LEAST_BLOCK)
        for first in range(0, s.shape[1], block):
            function(s[:, first : first + block], y[:, first : first + block])

    return run


class Bench:
    """The stages of one fitter, by name, and the rows of its state."""

    def __init__(self, plan: Plan, guard: Sequence[Stage], course: Sequence[Stage] = ()) -> None:
        self.plan, self.size, self.rows = plan, len(plan.scaled), plan.rows
        self.stages = {stage.name: runnable(stage) for stage in (*course, *guard)}
        self._course = [stage.name for stage in course]
        self._early = course[0].precision.name if course else "float64"

    def part(self, s: np.ndarray, name: str) -> np.ndarray:
        """Return the rows of this name."""
        return s[self.rows[name].start : self.rows[name].stop]

    def row(self, s: np.ndarray, name: str) -> np.ndarray:
        """Return the first row of this name."""
        return s[self.rows[name].start]

    def units(self, s: np.ndarray) -> np.ndarray:
        """Return the factor by which each unknown of each curve is scaled."""
        return np.where(np.array(self.plan.scaled)[:, None], self.row(s, "UNIT"), 1.0)

    def loaded(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the state and the scaled, weighted curves, from their used points."""
        s = np.zeros((self.rows["STARTS"].stop, raw.shape[1]))
        self.stages["measure"](s, raw)
        return s, raw * self.row(s, "UNIT") * np.array(self.plan.root_weights)[:, None]

    def run_course(self, s: np.ndarray, y: np.ndarray) -> None:
        """Run the stages that every curve takes, and the check after them."""
        early, curves = (
            s[: self.rows["STATUS"].start].astype(self._early),
            y.astype(self._early),
        )
        for name in self._course:
            self.stages[name](early, curves)
        self.part(s, "X")[:] = self.part(early, "X")
        self.stages["check"](s, y)

    def descend(self, s: np.ndarray, y: np.ndarray, most: int = MOST_ROUNDS) -> np.ndarray:
        """Run Levenberg-Marquardt from TRIAL, and return each curve's number of rounds."""
        self.part(s, "X")[:] = self.part(s, "TRIAL")
        self.row(s, "RSS")[:] = NO_FIT
        live, own, rounds = np.arange(s.shape[1]), s.copy(), np.zeros(s.shape[1], int)
        for count in range(1, most + 1):
            if not len(live):
                break
            self.stages["advance"](own, y)
            is_over = (self.row(own, "IS_OVER") > 0) | (count == most)
            if is_over.any():
                s[:, live[is_over]], rounds[live[is_over]] = own[:, is_over], count
                live, own, y = (each.compress(~is_over, axis=-1) for each in (live, own, y))
        return rounds

    def restarted(self, s: np.ndarray, y: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the state that one of STARTS leads to, and the rounds that it takes."""
        other = s.copy()
        self.part(other, "TRIAL")[:] = self.part(s, "STARTS")[index * self.size :][: self.size]
        return other, self.descend(other, y)

    def is_better(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Return where the new fit is better. In a tie it is, if only it has converged."""
        converged = [self.row(s, "STATUS") < NOT_CONVERGED for s in (new, old)]
        margin = np.where(converged[0] & ~converged[1], 0.5, -0.5) * self.plan.tolerance
        return self.row(new, "RSS") < self.row(old, "RSS") * (1 + margin)

    @np.errstate(all="ignore")
    def is_handed_over(self, curves: np.ndarray) -> np.ndarray:
        """Return which curves the course leaves to Levenberg-Marquardt. Here a curve is a row."""
        s, y = self.loaded(np.ascontiguousarray(curves.T[list(self.plan.used)], np.float64))
        self.run_course(s, y)
        return (self.row(s, "RANGE") > 0) & (self.row(s, "IS_TRUSTED") == 0)
