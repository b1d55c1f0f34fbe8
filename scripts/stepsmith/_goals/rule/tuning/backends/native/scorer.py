"""`graded_scores` in machine code. A score is the same in any batch and on any thread."""

import math
import threading
import weakref
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from stepsmith._expressions.nodes import (
    ONE,
    ZERO,
    Expr,
    call,
    fold,
    number,
    substitute,
    symbol,
    symbols,
    walk,
)
from stepsmith._goals.rule.algorithm.lowering import STEP, Program
from stepsmith._goals.rule.algorithm.rules import Rule, is_constant
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.native.driver import Plan, entry
from stepsmith._goals.rule.tuning.backends.native.functions import (
    if_at_most,
    if_below,
    if_equal,
    minus,
    plus,
)
from stepsmith._goals.rule.tuning.backends.native.jit import Code
from stepsmith._goals.rule.tuning.backends.native.kernels import (
    FIRST_COLUMN,
    REDUCTIONS,
    Clock,
    Given,
    Picked,
    kernel,
)
from stepsmith._goals.rule.tuning.backends.native.pieces import NO_PIECES, Pieces
from stepsmith._goals.rule.tuning.backends.native.products import Stage
from stepsmith._goals.rule.tuning.backends.native.signals import Layout
from stepsmith._goals.rule.tuning.backends.native.slabs import ROW_BYTES, STATUS, WIDTH, Slot
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE

_CACHE_BYTES = 24_000  # more slabs at a time spread the cost of a call, until they outgrow this
_MOST_SLABS = 32
_STATE, _TAKEN, _SO_FAR, _ = map(symbol, STATUS)
_BODY, _CLOCK = symbol("body"), symbol("the clock")
_GIVEN = {name: Given(place) for place, name in enumerate(("steps", "runs", "low", "high"))}
_FROM_THE_CALL = {**_GIVEN, "start": Given(0, True), _CLOCK.name: Clock()}

Slots = dict[str, Slot | Picked]


class _Problems:
    """The kernels and data that every rule of a testbed shares."""

    def __init__(self, testbed: Testbed) -> None:
        self.layout = Layout([run.instance for run in testbed.runs])
        self._shared: dict[Hashable, Code] = {}  # even writing their text takes time
        metric, aggregate, steps = testbed.metric, testbed.aggregate, symbol("steps")
        value = metric.final(metric.progress, testbed.steps, testbed.tolerance)
        self.watch, between_runs = None, {}
        if metric.counts_steps:
            reached = if_at_most(metric.progress, testbed.tolerance, minus(-1, _CLOCK), 0)
            self.watch = self.kernel({"state": if_equal(_STATE, 0, reached, _STATE)})
            value = if_below(_STATE, 0, minus(-1, _STATE), value)
            between_runs = {"state": if_below(_STATE, 0, 0, _STATE)}
        if metric.is_signed:
            value = call("finite_or", value, number(math.inf))
        combine, self.empty = REDUCTIONS[aggregate.reduction]
        so_far = call(combine, _SO_FAR, aggregate.term(value, number(testbed.tolerance)))
        self.finish = self.kernel({"so_far": so_far, **between_runs})
        score = aggregate.finish(_SO_FAR, symbol("runs"))
        further = call("finite_or", _STATE / (_STATE + 1), ONE)
        grade = (steps * symbol("runs") - _TAKEN + 1 + further) * INFEASIBLE
        score = if_equal(_STATE, 0, if_below(score, INFEASIBLE, score, INFEASIBLE), grade)
        self.conclude = self.kernel({"score": score, "so_far": number(self.empty), "state": ZERO})
        reset = self.kernel({"x": symbol("start")})
        numbers = np.array([testbed.steps, len(testbed.runs), *testbed.bounds], float)
        self._resets = [
            Stage(reset, run.instance.size, numbers, (self.layout.column(run.start),))
            for run in testbed.runs
        ]
        self._instances = [run.instance for run in testbed.runs]
        self._tables: dict[tuple[str, ...], tuple[np.ndarray, np.ndarray, list[Stage]]] = {}

    def kernel(self, outputs: Mapping[str, Expr], own: Slots | None = None) -> Code:
        inputs: dict[str, Any] = {**_FROM_THE_CALL, **self.layout.slots, **(own or {})}
        targets = [(inputs[name], value) for name, value in outputs.items()]
        key = (*targets, *(inputs[name] for name in symbols(*outputs.values())))
        if key not in self._shared:
            code = kernel(inputs, targets, self.layout.across, self.layout.length)
            if any(map(is_constant, symbols(*outputs.values()))):
                return code
            self._shared[key] = code
        return self._shared[key]

    def table(self, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """`Plan.stages` and `Plan.runs`."""
        if names not in self._tables:
            pairs = zip(self._resets, self._instances, strict=True)
            runs = [[reset, *self.layout.stages(instance, names)] for reset, instance in pairs]
            stages = [stage for run in runs for stage in run]
            table = np.zeros((len(stages), FIRST_COLUMN + max(len(s.columns) for s in stages)), int)
            for row, (code, length, numbers, columns) in zip(table, stages, strict=True):
                addresses = [array.ctypes.data for array in (numbers, *columns)]
                row[: FIRST_COLUMN + len(columns)] = code.address, length, *addresses
            ends = np.cumsum([0, *map(len, runs)])
            # The stages are kept too, since the table holds only their addresses.
            self._tables.setdefault(names, (table, np.column_stack([ends[:-1], ends[1:]]), stages))
        return self._tables[names][:2]


_problems: weakref.WeakKeyDictionary[Testbed, _Problems] = weakref.WeakKeyDictionary()


class NativeScorer:
    """Call it with a set of constants in each row. Scores from INFEASIBLE up mean infeasible.

    `is_brief` says that the scores to come will not repay compiling the rule. It changes no score.
    """

    def __init__(self, testbed: Testbed, rule: Rule, is_brief: bool = False) -> None:
        if testbed not in _problems:
            _problems.setdefault(testbed, _Problems(testbed))
        self._problems = problems = _problems[testbed]
        layout, program = problems.layout, testbed.program(rule)
        slots: Slots = {}
        self._rows, vectors = layout.rows, {_BODY.name, *program.vectors}
        for name in (_BODY.name, *program.memory, *program.constants):
            slots[name] = Slot(self._rows, name in vectors)
            self._rows += layout.vector_rows if name in vectors else 1
        first_constant = self._rows - len(program.constants)
        begin = program.results(program.begin)
        initial = {name: number(value) for name, value in program.memory.items()}
        first = initial | dict(zip(begin, substitute(begin.values(), initial), strict=True))
        results, pieces = program.results(program.step), NO_PIECES
        self._numbers = {STATUS.index("so_far"): problems.empty}
        if is_brief and not layout.across and (parted := _parted(results)):
            body, results = parted
            inputs: dict[str, Any] = {**layout.slots, **slots}
            made = Pieces(
                body, inputs[_BODY.name], inputs, self._rows, layout.vector_rows, layout.length
            )
            pieces, self._rows = made.table, made.rows
            self._numbers |= made.numbers
        elif "k" in program.memory:
            results = _with_lookups(results, program, slots)
        self._code = [
            problems.kernel(first, slots) if first else None,
            problems.kernel(begin, slots) if program.period else None,
            problems.watch,
            problems.kernel(_taken(results), slots),
            problems.finish,
            problems.conclude,
        ]
        names = testbed.signals(rule.operands)
        addresses = [code.address if code else 0 for code in self._code]
        counts = testbed.steps, program.period or 0, 1 if layout.across else WIDTH, first_constant
        self.plan = Plan._make([*problems.table(names), pieces, *addresses, *counts])
        in_use = 1 + len(names) + len(vectors.intersection(program.memory)) + 2 * bool(len(pieces))
        in_use = in_use * layout.size + len(STATUS) + len(program.constants)
        self._slabs = min(max(1, _CACHE_BYTES // (in_use * ROW_BYTES)), _MOST_SLABS)
        self._own = threading.local()

    def workspace(self) -> np.ndarray:
        """This thread's slabs."""
        if not hasattr(self._own, "slabs"):
            shape = self._slabs, self._rows | 1, WIDTH
            raw = np.zeros(math.prod(shape) + WIDTH)
            skip = -raw.ctypes.data % ROW_BYTES // 8  # kernels expect whole cache lines
            self._own.slabs = raw[skip : skip + math.prod(shape)].reshape(shape)
            for row, value in self._numbers.items():
                self._own.slabs[:, row] = value
        return self._own.slabs

    def __call__(self, constants: np.ndarray) -> np.ndarray:
        scores = np.empty(len(constants))
        entry()(self.plan, self.workspace(), np.ascontiguousarray(constants, float), scores)
        return scores


def _parted(results: dict[str, Expr]) -> tuple[Expr, dict[str, Expr]] | None:
    """The rule's own formula, and `results` in terms of it, if those are common to many rules."""
    step = results[STEP]
    is_guarded = step.op == "finite_or"
    body = step.args[0] if is_guarded else step
    rest = results | {STEP: call(step.op, _BODY, step.args[1]) if is_guarded else _BODY}
    if any(map(is_constant, symbols(*rest.values()))):
        return None
    return None if any(node.op == "pick" for node in walk([body])) else (body, rest)


def _with_lookups(results: dict[str, Expr], program: Program, slots: Slots) -> dict[str, Expr]:
    """A step's own constant is read from its row, and not chosen among all. Adds to `slots`."""
    counter = Slot(slots["k"].row)  # as the last step left it

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "pick":
            rows = [slots[a.name].row if a.name in program.constants else 0 for a in args[1:]]
            if rows[0] and rows == list(range(rows[0], rows[0] + len(rows))):
                slots[f"c from {rows[0]}"] = Picked(rows[0], counter)
                return symbol(f"c from {rows[0]}")
        return call(node.op, *args) if args else node

    return dict(zip(results, fold(results.values(), visit), strict=True))


def _taken(results: dict[str, Expr]) -> dict[str, Expr]:
    """With the step added to x, and the check of the bounds."""
    x, low, high = plus(symbol("x"), results[STEP]), symbol("low"), symbol("high")
    # A lane that has failed goes on from the nearest bound, where no function is slow to compute.
    inside = if_below(low, x, x, low)
    inside = if_below(inside, high, inside, high)
    overshoot = call("squares", minus(x, inside))
    return {name: value for name, value in results.items() if name != STEP} | {
        "x": inside,
        "taken": if_equal(_STATE, 0, _CLOCK, _TAKEN),
        "state": if_equal(_STATE, 0, overshoot, _STATE),
    }
