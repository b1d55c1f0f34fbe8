"""A whole fitter: its stages and their order. This is what is scored, timed and printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.export.printing import FitterCode
from stepsmith._goals.fitter.guard.stages import Guard


@dataclass(frozen=True, eq=False)
class Fitter:
    """The stages of one fitter, and the numbers that they run on.

    Attributes:
        guard: the stages that scale a curve, find a minimum and test it.
        shared: the numbers that all curves share, as `Plan.shared` lays them out.
        unknowns: the user's names for them.
        inputs: the name of each input besides y, and whether it has a number for each point.
        axes: how many axes a curve's points may take; two for an image patch.
        course: the start and the steps that a study has found. Every curve takes them first.
    """

    guard: Guard
    shared: np.ndarray
    unknowns: Sequence[str]
    inputs: Sequence[tuple[str, bool]] = ()
    axes: int = 1
    course: Sequence[Stage] = ()

    def printed(self) -> dict[str, Any]:
        """Return all that the exported files are made from, in JSON's types."""
        code = FitterCode(self.guard, self.course)
        return {
            "c": code.in_c(self.shared),
            "python": code.in_numpy(),
            "llvm": code.in_llvm(),
            "shared": [*map(repr, self.shared.tolist())],  # JSON has no infinity
            "points": self.guard.plan.given_points,
            "axes": self.axes,
            "unknowns": [*self.unknowns],
            "inputs": [*self.inputs],
        }
