"""Single stages run on many curves, for the experiments that train and tune a fitter.

A curve is a column: of the state `s`, and of each plane of `y`. A whole fit is the job of
`guard/driver`.

The *course* is the fixed sequence of stages that every curve takes before it is checked.
"""

import ctypes
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.plan import triangle_index
from stepsmith._goals.fitter.algorithm.stage import AnyStage
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED
from stepsmith._goals.fitter.guard.curve import NO_FIT
from stepsmith._goals.fitter.guard.driver.pool import MOST_ROUNDS, PINNED_ROUNDS, REACH
from stepsmith._goals.fitter.tuning.sample import Sample
from stepsmith._program.form.vector_library import quick_function
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.runtime.jit import flushing_subnormals, linked_code
from stepsmith._program.text.numpy_syntax import NumPySyntax

StageCode = Callable[[np.ndarray, np.ndarray], None]
_BLOCK_NUMBERS, _LEAST_BLOCK = 2**15, 128  # so that a stage's values stay in the cache
_LANES = 64  # of machine code; more spread the cost of a call, and idle when few curves are left


def _with_planes(y: np.ndarray, planes: int, lanes: int) -> np.ndarray:
    """Return a copy of the curves with so many planes and lanes, of which the new ones hold 0."""
    wider = np.zeros((max(planes, len(y)), y.shape[1], lanes), y.dtype)
    wider[: len(y), :, : y.shape[2]] = y
    return wider


@lru_cache(maxsize=64)
def in_numpy(stage: AnyStage) -> StageCode:
    """Return the function that runs a stage in NumPy. That is ready at once."""
    syntax = NumPySyntax()
    syntax.need(stage.routine())
    function, planes = syntax.executed()[stage.name], stage.planes

    @np.errstate(all="ignore")
    def run(s: np.ndarray, y: np.ndarray) -> None:
        block = max(_BLOCK_NUMBERS // y.shape[1], _LEAST_BLOCK)
        for first in range(0, s.shape[1], block):
            own = y[..., first : first + block]
            own = own if len(own) >= planes else _with_planes(own, planes, own.shape[2])
            function(s[:, first : first + block], own, None)

    return run


@lru_cache(maxsize=64)
def in_machine_code(stage: AnyStage) -> StageCode:
    """Return the function that runs a stage as machine code, for one that is run very often."""
    text = llvm_text([stage.routine(_LANES)], Module(quick_function))
    code, planes = linked_code(text, (stage.name,), is_cached=True), stage.planes

    def run(s: np.ndarray, y: np.ndarray) -> None:
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(code.addresses[stage.name])
        state, own = np.zeros((len(s), _LANES), s.dtype), _with_planes(y[..., :0], planes, _LANES)
        with flushing_subnormals():
            for first in range(0, s.shape[1], _LANES):
                count = min(_LANES, s.shape[1] - first)
                state[:, :count] = s[:, first : first + count]
                own[: len(y), :, :count] = y[..., first : first + count]
                function(state.ctypes.data, own.ctypes.data, None)
                s[:, first : first + count] = state[:, :count]

    return run


class Bench:
    """The stages of one fitter, to be run one by one, and the rows of its state."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.guard, self.plan = fitter, fitter.guard, fitter.guard.plan

    def part(self, s: np.ndarray, name: str) -> np.ndarray:
        """Return the rows of this name."""
        return s[self.plan.rows[name].start : self.plan.rows[name].stop]

    def row(self, s: np.ndarray, name: str) -> np.ndarray:
        """Return the first row of this name."""
        return s[self.plan.rows[name].start]

    def units(self, s: np.ndarray) -> np.ndarray:
        """Return the factor by which each unknown of each curve is scaled."""
        return np.where(np.array(self.plan.scaled)[:, None], self.row(s, "UNIT"), 1.0)

    def loaded(self, curves: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return the state and the planes of some curves, measured and scaled."""
        plan, count = self.plan, len(curves)
        s, given = np.zeros((plan.row_count, count)), plan.rows["KNOWN"].start
        s[:given] = self.fitter.shared[plan.places["DEFAULTS"] :][:given, None]
        self.part(s, "KNOWN")[:] = curves.inputs[: plan.knowns]
        y = np.vstack([curves.y, curves.inputs[plan.knowns :]]).reshape(
            1 + plan.input_planes, plan.points, count
        )
        in_numpy(self.guard.measure)(s, y)
        return s, y

    def _evaluate_trial(self, stage: AnyStage, s: np.ndarray, y: np.ndarray) -> None:
        """Take the sums at TRIAL, and then run a stage that reads them."""
        in_machine_code(self.guard.sums)(s, y)
        in_machine_code(stage)(s, y[:, :0])

    def check(self, s: np.ndarray, y: np.ndarray) -> None:
        """Test the point TRIAL, as at the end of a course."""
        self._evaluate_trial(self.guard.check, s, y)
        in_numpy(self.guard.trust)(s, y)

    def run_course(self, s: np.ndarray, y: np.ndarray) -> None:
        """Run the stages that every curve takes, and the check after them."""
        real = self.fitter.course[0].precision.name
        early, curves = s[: self.plan.rows["STATUS"].start].astype(real), y.astype(real)
        for stage in self.fitter.course:
            # NumPy would take a call for each point of a filter, or each entry of a large matrix.
            is_heavy = stage.planes > len(y) or not (self.plan.is_small or stage.name == "start")
            (in_machine_code if is_heavy else in_numpy)(stage)(early, curves)
        self.part(s, "TRIAL")[:] = self.part(early, "X")
        self.check(s, y)

    def descend(self, s: np.ndarray, y: np.ndarray, most: int = MOST_ROUNDS) -> np.ndarray:
        """Run Levenberg-Marquardt from TRIAL, and return each curve's number of rounds."""
        trial = self.part(s, "TRIAL")
        trial[:] = np.where(np.isfinite(trial), trial, self.part(s, "START"))
        self.part(s, "X")[:] = trial
        self.row(s, "RSS")[:] = self.row(s, "BEST_RSS")[:] = NO_FIT
        live, own, rounds = np.arange(s.shape[1]), s.copy(), np.zeros(s.shape[1], int)
        curves = y
        for count in range(1, most + 1):
            if not len(live):
                break
            self._evaluate_trial(self.guard.advance, own, curves)
            is_over = (self.row(own, "IS_OVER") > 0) | (count == most)
            if is_over.any():
                s[:, live[is_over]], rounds[live[is_over]] = own[:, is_over], count
                live, own, curves = (
                    each.compress(~is_over, axis=-1) for each in (live, own, curves)
                )
        in_numpy(self.guard.trust)(s, y)
        return rounds

    def restarted(self, s: np.ndarray, y: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the state that one of RESTARTS leads to, and the rounds that it takes."""
        other, size = s.copy(), self.plan.unknowns
        self.part(other, "TRIAL")[:] = self.part(s, "RESTARTS")[index * size :][:size]
        return other, self.descend(other, y)

    def pinned(self, s: np.ndarray, y: np.ndarray, attempt: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each curve's misfit with an unknown pinned to a limit, and its rounds.

        Attempt 2k is the lower limit of unknown k, and 2k + 1 its upper one. As in the driver, a
        limit that lies far from the fit in `s` is not tried.
        """
        k, is_upper = divmod(attempt, 2)
        limit, x = self.part(s, "UPPER" if is_upper else "LOWER")[k], self.part(s, "X")
        variance = self.part(s, "COVARIANCE")[triangle_index(k, k)]
        distance, error = (
            np.abs(limit - x[k]),
            np.sqrt(variance * (1 + self.row(s, "RELATIVE_VARIANCE"))),
        )
        is_tried = np.isfinite(distance) & (distance > 0) & (distance < REACH * error)
        own = s.compress(is_tried, axis=-1)
        self.part(own, "TRIAL")[:] = self.part(own, "X")
        for name in ("TRIAL", "LOWER", "UPPER"):
            self.part(own, name)[k] = limit[is_tried]
        rss, rounds = np.full(len(limit), np.inf), np.zeros(len(limit), int)
        rounds[is_tried] = self.descend(own, y.compress(is_tried, axis=-1), PINNED_ROUNDS)
        rss[is_tried] = self.row(own, "RSS")
        return rss, rounds

    def is_better(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Return where the new fit is better. In a tie it is, if only it has converged."""
        converged = [self.row(s, "STATUS") < NOT_CONVERGED for s in (new, old)]
        margin = np.where(converged[0] & ~converged[1], 0.5, -0.5) * self.row(old, "TOLERANCE")
        return self.row(new, "RSS") < self.row(old, "RSS") * (1 + margin)

    @np.errstate(all="ignore")
    def is_handed_over(self, curves: Sample) -> np.ndarray:
        """Return which curves the course leaves to Levenberg-Marquardt."""
        s, y = self.loaded(curves)
        self.run_course(s, y)
        return (self.row(s, "RANGE") > 0) & (self.row(s, "IS_TRUSTED") == 0)
