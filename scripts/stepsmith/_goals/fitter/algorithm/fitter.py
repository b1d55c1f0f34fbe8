"""A whole fitter: its stages and their order. This is what is scored, timed and printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.algorithm.state import State
from stepsmith._goals.fitter.export.printing import FitterCode
from stepsmith._goals.fitter.tuning.bench import Bench


@dataclass(frozen=True, eq=False)
class Fitter:
    """The stages of one fitter.

    Attributes:
        guard: the stages that scale a curve, test a fit, and rescue one that fails.
        course: the start and the steps that every curve takes before the test.
    """

    state: State
    guard: Sequence[Stage]
    course: Sequence[Stage] = ()

    @cached_property
    def bench(self) -> Bench:
        """The fitter's stages in NumPy, to be run one by one."""
        return Bench(self.state.plan, self.guard, self.course)

    def printed(self) -> dict[str, Any]:
        """Return all that the exported files are made from, in JSON's types."""
        plan = self.state.plan
        code = FitterCode(plan, self.guard, self.course)
        return {
            "c": code.in_c(),
            "python": code.in_numpy(),
            "llvm": code.in_llvm(),
            "work_bytes": code.work_bytes,
            "points": plan.points,
            "axes": plan.axes,
            "unknowns": list(self.state.model.curves.unknowns),
        }
