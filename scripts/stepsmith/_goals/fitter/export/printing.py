"""A whole fitter as routines, and those as C, as NumPy and as LLVM's text."""

from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from string import Template

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import call, symbol
from stepsmith._goals.fitter.algorithm import driver
from stepsmith._goals.fitter.algorithm.plan import MOST_ROUNDS, Plan
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.export.runtime.results import BAD_DATA, NOT_CONVERGED
from stepsmith._program.form.reading import Source
from stepsmith._program.form.statements import WHOLE, Array, Do, If, Routine, named_constant
from stepsmith._program.form.vector_library import quick_function
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.machine.values import size_of
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.numpy_syntax import NumPySyntax

# On short curves the small linear solves take much of the time, and more lanes overlap them.
_LANES, _FEWER_LANES, _LONG_CURVE = 32, 16, 16
_NUMBERS_A_LINE = 8  # of the cache
ENTRY = "fit_everything"
# A vector takes its idle lanes along for free, but NumPy's long arrays would not. So there these
# functions of the driver run their stage on only the lanes that have the flag.
_ON_SOME_LANES = {
    "compute_starts": ("restarts", "needs_starts"),
    "advance_pool": ("advance", "is_busy"),
}
_ON_SOME_LANES_IN_NUMPY = """\
def {name}(w):
    lanes = np.flatnonzero(w.{flag})
    s = w.pool.take(lanes, axis=1)
    {stage}(s, w.pool_y.take(lanes, axis=1))
    w.pool[:, lanes] = s"""


class FitterCode:
    """The stages of a fitter, and the driver that calls them."""

    def __init__(self, plan: Plan, guard: Sequence[Stage], course: Sequence[Stage]) -> None:
        self.plan, self.guard, self.course = plan, guard, course
        self.lanes = _LANES if len(plan.used) <= _LONG_CURVE else _FEWER_LANES
        self._distinct = list(dict.fromkeys(course))
        self._routine = cache(self._read)

    def _constants(self) -> dict[str, object]:
        """Return the value of each constant of `driver.py`."""
        plan, stages = self.plan, len(self.course)
        named = {name: rows.start for name, rows in plan.rows.items()}
        named |= {"ROWS": plan.rows["STARTS"].stop, "LANES": self.lanes, "STAGES": stages}
        named |= {"UNKNOWNS": len(plan.scaled), "GIVEN": plan.points, "POINTS": len(plan.used)}
        named |= {"RESTARTS": plan.restarts, "MOST_ROUNDS": MOST_ROUNDS}
        named |= {"NOT_CONVERGED": NOT_CONVERGED, "BAD_DATA": BAD_DATA}
        targets, sources, factors = np.array(plan.uncentring).reshape(-1, 3).T
        return {
            **{name: named_constant(name, value) for name, value in named.items()},
            "TOLERANCE": float(plan.tolerance),
            "USED": np.array(plan.used),
            "USES_EVERY_POINT": len(plan.used) == plan.points,
            "ROOT_WEIGHTS": np.array(plan.root_weights, float),
            "IS_SCALED": np.array(plan.scaled, bool),
            "COURSE": np.array([self._distinct.index(stage) for stage in self.course]),
            "FETCHED_LINES": -(-self.lanes * plan.points // (_NUMBERS_A_LINE * (stages + 1))),
            "HAS_SATURATION": plan.saturation is not None,
            "SATURATION": plan.saturation,
            "HAS_SHEARS": bool(plan.uncentring),
            "SHEARS": len(plan.uncentring),
            "SHEAR_TARGETS": targets.astype(int),
            "SHEAR_SOURCES": sources.astype(int),
            "SHEAR_FACTORS": factors,
        }

    @cached_property
    def _source(self) -> Source:
        """The driver, with its constants and the stages that it calls."""
        guard, course = (
            [s.routine(self.lanes) for s in each] for each in (self.guard, self._distinct)
        )
        arguments = symbol("s"), symbol("y")
        # Each stage is called from one place, so that its code is there once.
        choices = [
            If(call("==", symbol("stage"), whole(number)), [Do(call(stage.name, *arguments))])
            for number, stage in enumerate(course)
        ]
        inputs, note = {**course[0].inputs, "stage": WHOLE}, "Run one stage of the course."
        chooser = Routine("course_stage", inputs, {}, choices, note=note)
        kinds = {"Earlies": Array(course[0].real)}
        return Source([driver], self._constants(), kinds, [*guard, *course, chooser])

    def _read(self, name: str) -> Routine:
        """Return the stage, or the function of the driver, that has this name."""
        return self._source.given.get(name) or self._source.routine(name)

    def _own(self, op: str, real: str) -> Routine | None:
        """Return the routine that a call names, or None for an operator."""
        is_own = op in self._source.given or op in self._source.definitions
        return self._routine(op) if is_own else None

    def _own_or_vector(self, op: str, real: str) -> Routine | None:
        """Return the routine that a call names, or the vector function for an operator."""
        return self._own(op, real) or quick_function(op, real)

    def in_c(self) -> str:
        """Return all of the C file but its public functions, which call `fit_all`."""
        syntax = CSyntax(self._own_or_vector)
        syntax.storage = "INLINED"
        syntax.need(self._routine("fit_curves"))
        text = Path(__file__).with_suffix(".c.template").read_text(encoding="utf-8")
        return Template(text).substitute(definitions=syntax.definitions())

    def in_numpy(self) -> str:
        """Return Python that defines `Work` and the entry, for whatever LANES is."""
        syntax = NumPySyntax(self._own)
        for name, (stage, flag) in _ON_SOME_LANES.items():
            syntax.need(self._routine(stage))
            syntax.parts[name] = _ON_SOME_LANES_IN_NUMPY.format(name=name, stage=stage, flag=flag)
        syntax.need(self._routine(ENTRY))
        del syntax.constants["LANES"]
        return syntax.definitions()

    def in_llvm(self) -> str:
        """Return the text of a module that exports the entry."""
        return llvm_text([self._routine(ENTRY)], Module(self._own_or_vector))

    @property
    def work_bytes(self) -> int:
        """The memory that the entry of that module needs."""
        return size_of(self._source.kind("Work"))
