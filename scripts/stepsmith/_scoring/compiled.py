"""The compiled scorer, set up for one study and one rule."""

import threading
import weakref
from collections.abc import Callable
from typing import ClassVar

import numba
import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._problems.study import Study
from stepsmith._scoring.kernel import score_many
from stepsmith._scoring.lanes import WIDTH
from stepsmith._scoring.layout import Layout

_layouts: weakref.WeakKeyDictionary[Study, dict[tuple[str, ...], Layout]] = (
    weakref.WeakKeyDictionary()
)
_CACHE_BYTES = 64_000  # more packs spread the interpreter's overhead, until they outgrow this


class CompiledScorer:
    """Scores sets of constants. Values from `kernel.INFEASIBLE` up mean infeasible."""

    # The argument types never vary, and checking them takes as long as fifty scores.
    _entry: ClassVar[Callable[..., None] | None] = None

    def __init__(self, study: Study, rule: Rule) -> None:
        names = study.testbed().signals(rule.operands)
        layouts = _layouts.setdefault(study, {})
        if names not in layouts:
            layouts[names] = Layout(study.runs(), names, study.settings)
        self.problems = layouts[names].problems
        self.step, self._rows, self._numbers = layouts[names].step(rule)
        self._workspaces: dict[tuple[int, int], tuple[np.ndarray, int]] = {}
        self._most_lanes = max(WIDTH, _CACHE_BYTES // (8 * self._rows))

    def workspace(self, count: int) -> tuple[np.ndarray, int]:
        """This thread's memory for scoring `count` sets at a time, and the packs in its rows."""
        key = threading.get_ident(), min(count, self._most_lanes)
        if key not in self._workspaces:
            self._workspaces[key] = self._allocate(key[1])
        return self._workspaces[key]

    def _allocate(self, count: int) -> tuple[np.ndarray, int]:
        packs = 1
        while packs * WIDTH < count and 2 * packs * WIDTH <= self._most_lanes:
            packs *= 2
        length = self._rows * packs * WIDTH
        raw = np.empty(length + WIDTH)
        skip = -raw.ctypes.data // 8 % WIDTH  # a pack that straddles cache lines is slow
        memory = raw[skip : skip + length]
        rows = memory.reshape(self._rows, -1)
        for value, slot in self._numbers.items():
            rows[slot.row] = value
        return memory, packs

    def __call__(self, constants: np.ndarray) -> np.ndarray:
        scores = np.empty(len(constants))
        memory, packs = self.workspace(len(scores))
        constants = np.ascontiguousarray(constants, float)
        arguments = self.problems, self.step, memory, packs, constants, scores
        if CompiledScorer._entry is None:
            CompiledScorer._entry = score_many.compile(tuple(map(numba.typeof, arguments)))
        CompiledScorer._entry(*arguments)
        return scores
