"""A whole fitter as routines, and those as C, as NumPy and as LLVM's text."""

from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from string import Template

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import call, symbol
from stepsmith._goals.fitter.algorithm.stage import AnyStage, Stage
from stepsmith._goals.fitter.export.runtime.compiling import ENTRY, WORK_BYTES
from stepsmith._goals.fitter.guard.draws import GROUP_PROBES, probe_draws
from stepsmith._goals.fitter.guard.driver import blocks, entry, pool, work, writing
from stepsmith._goals.fitter.guard.stages import Guard
from stepsmith._program.form.reading import Source
from stepsmith._program.form.statements import (
    DOUBLE,
    SINGLE,
    SIZE,
    WHOLE,
    Array,
    Do,
    If,
    Return,
    Routine,
    named_constant,
)
from stepsmith._program.form.vector_library import quick_function
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.machine.values import size_of
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.numpy_syntax import NumPySyntax

_DRIVER = work, writing, blocks, pool, entry
# On short curves the small linear solves take much of the time, and more lanes overlap them. But a
# rough descent waits for the slowest of its lanes.
_LANES, _FEWER_LANES, _LONG_CURVE = 32, 16, 16
_NUMBERS_A_LINE = 8  # of the cache
# A vector takes its idle lanes along for free, but NumPy's long arrays would not. So there this
# function of the driver runs its stages on only the lanes that are busy.
_ADVANCE_IN_NUMPY = """\
def advance_pool(w):
    lanes = np.flatnonzero(w.is_busy)
    s, y = w.pool.take(lanes, axis=1), w.pool_y.take(lanes, axis=2)
    for stage in (sums, advance, trust):
        stage(s, y, w.shared)
    w.pool[:, lanes] = s"""


class FitterCode:
    """A fitter's stages and their driver. With no `course`, it descends roughly instead."""

    def __init__(self, guard: Guard, course: Sequence[Stage] = ()) -> None:
        self.guard, self.plan, self.course = guard, guard.plan, course
        self.lanes = _LANES if course and self.plan.points <= _LONG_CURVE else _FEWER_LANES
        self._distinct = list(dict.fromkeys(course))
        self._routine = cache(self._read)
        self._stages: list[AnyStage] = [guard.measure, guard.sums, guard.advance, guard.trust]
        self._stages += [*guard.restart_stages, *([guard.check] if course else guard.rough_stages)]

    def _constants(self) -> dict[str, object]:
        """Return the value of each constant of the driver."""
        guard, plan, stages = self.guard, self.plan, len(self.course)
        least_planes = 1 + plan.input_planes
        named = {name: rows.start for name, rows in plan.rows.items()} | plan.places
        for module in _DRIVER:
            named |= {name: value for name, value in vars(module).items() if type(value) is int}
        named |= {
            "ROWS": plan.row_count,
            "LANES": self.lanes,
            # A block's worth of curves may wait, with a block and the pool still to come.
            "QUEUE_LENGTH": 3 * self.lanes,
            "PLANES": max(least_planes, *(stage.planes for stage in self._stages)),
            "EARLY_PLANES": max(
                [least_planes, *(stage.planes for stage in self.course or guard.rough_stages)]
            ),
            "INPUT_PLANES": plan.input_planes,
            "UNKNOWNS": plan.unknowns,
            "GIVEN": plan.given_points,
            "POINTS": plan.points,
            "STAGES": stages,
            "RESTART_COUNT": plan.restarts,
            "GROUP_PROBES": GROUP_PROBES,
        }
        draws, factors = probe_draws(plan.restarts, plan.unknowns)
        pays = np.ones(2 * plan.unknowns + plan.restarts, bool)
        if guard.learned:
            pays[[*guard.learned.idle_attempts]] = False
        return {
            **{name: named_constant(name, value) for name, value in named.items()},
            "USED": np.array(plan.used),
            "USES_EVERY_POINT": plan.points == plan.given_points,
            "IS_SCALED": np.array(plan.scaled, bool),
            "HAS_LEARNED_COURSE": bool(stages),
            "COURSE": np.array([self._distinct.index(stage) for stage in self.course]),
            "FETCHED_LINES": -(-self.lanes * plan.given_points // (_NUMBERS_A_LINE * (stages + 1))),
            "HAS_LEARNED_RESTARTS": guard.learned is not None,
            "PAYS": pays,
            "HAS_PAYING_RESTART": bool(pays[2 * plan.unknowns :].any()),
            "DRAWS": draws.ravel(),
            "IS_FACTOR": factors.ravel(),
            "HAS_SATURATION": plan.saturation is not None,
            "SATURATION": plan.saturation,
            "IS_CENTRED": plan.is_centred,
            "GIVES_COVARIANCE": guard.gives_covariance,
        }

    @cached_property
    def _source(self) -> Source:
        """The driver, with its constants and the stages that it calls."""
        routines = [stage.routine(self.lanes) for stage in self._stages]
        course = [stage.routine(self.lanes) for stage in self._distinct]
        if course:
            arguments = [symbol(name) for name in course[0].inputs]
            # Each stage is called from one place, so that its code is there once.
            choices = [
                If(call("==", symbol("stage"), whole(number)), [Do(call(stage.name, *arguments))])
                for number, stage in enumerate(course)
            ]
            inputs, note = {**course[0].inputs, "stage": WHOLE}, "Run one stage of the course."
            routines += [*course, Routine("course_stage", inputs, {}, choices, note=note)]
        state = Array(DOUBLE, (None, named_constant("LANES", self.lanes)))
        kinds = {"Earlies": Array(course[0].real if course else SINGLE), "State": state}
        return Source(_DRIVER, self._constants(), kinds, routines)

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

    def in_c(self, shared: np.ndarray) -> str:
        """Return all of the C file but its public functions, which call `fit_all`."""
        syntax = CSyntax(self._own_or_vector)
        syntax.storage = "INLINED"
        syntax.need(self._routine("fit_curves"))
        syntax.parts["SHARED"] = syntax.constant_array("SHARED", shared)
        text = Path(__file__).with_suffix(".c.template").read_text(encoding="utf-8")
        return Template(text).substitute(definitions=syntax.definitions())

    def in_numpy(self) -> str:
        """Return Python that defines `Work` and the entry, for whatever LANES is."""
        syntax = NumPySyntax(self._own)
        for stage in ("sums", "advance", "trust"):
            syntax.need(self._routine(stage))
        syntax.parts["advance_pool"] = _ADVANCE_IN_NUMPY
        syntax.need(self._routine(ENTRY))
        del syntax.constants["LANES"], syntax.constants["QUEUE_LENGTH"]
        return f"QUEUE_LENGTH = 3*LANES\n{syntax.definitions()}"

    def in_llvm(self) -> str:
        """Return the text of a module that exports the entry, and the memory that it needs."""
        exported = self._routine(ENTRY)
        work_bytes = whole(size_of(exported.inputs["w"]))
        size = Routine(WORK_BYTES, {}, {"answer": SIZE}, [Return((work_bytes,))])
        return llvm_text([exported, size], Module(self._own_or_vector))
