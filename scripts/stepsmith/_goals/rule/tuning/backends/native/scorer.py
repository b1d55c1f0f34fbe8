"""The score of a rule for many sets of constants, in machine code.

It gives the scores of `scoring.graded_scores`, and orders the failures as that does. A score is the
same in any batch and on any thread. This module writes the formulas of the kernels that
`driver.py` calls. They work on *slabs*: `slabs.py` describes those, and their rows of STATUS.

A *testbed* is the runs on which a rule is scored, with the settings of the score.
"""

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
from stepsmith._goals.rule.algorithm.lowering import STEP, Iteration
from stepsmith._goals.rule.algorithm.rules import Rule, is_constant
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.native.driver import Plan, entry
from stepsmith._goals.rule.tuning.backends.native.kernels import (
    FIRST_COLUMN,
    Clock,
    Given,
    Picked,
    kernel,
)
from stepsmith._goals.rule.tuning.backends.native.operators import Code, select
from stepsmith._goals.rule.tuning.backends.native.pieces import NO_PIECES, Pieces
from stepsmith._goals.rule.tuning.backends.native.products import Stage
from stepsmith._goals.rule.tuning.backends.native.signals import Layout
from stepsmith._goals.rule.tuning.backends.native.slabs import ROW_BYTES, STATUS, WIDTH, Slot
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._program.form.statements import REDUCTIONS

_CACHE_BYTES = 24_000  # more slabs at a time spread the cost of a call, until they outgrow this
_MOST_SLABS = 32
_STATE, _TAKEN, _SO_FAR = symbol("state"), symbol("taken"), symbol("so_far")  # rows of STATUS
_BODY = symbol("body")  # where pieces leave the value of the rule's own formula
_CLOCK = symbol("the clock")
_MINUS_ONE = number(-1)
# What the kernels of this module read from their arguments. `_Problems` gives it for each run.
_FROM_THE_CALL = {
    **{name: Given(place) for place, name in enumerate(("steps", "runs", "low", "high"))},
    "start": Given(0, is_vector=True),
    _CLOCK.name: Clock(),
}

Slots = dict[str, Slot | Picked]


def _if_running(value: Expr, otherwise: Expr) -> Expr:
    """Return `value` in the lanes that have neither met the tolerance nor left the bounds."""
    return select(_STATE, "==", ZERO, value, otherwise)


class _Problems:
    """The kernels and data that every rule of a testbed shares.

    Attributes:
        empty: the aggregate's sum or maximum before the first run.
        watch, finish, conclude: the kernels of those names in `Plan`.
    """

    def __init__(self, testbed: Testbed) -> None:
        self._instances = [run.instance for run in testbed.runs]
        self.layout = Layout(self._instances)
        self._shared: dict[Hashable, Code] = {}  # even writing a kernel's text takes time
        self._tables: dict[tuple[str, ...], tuple[np.ndarray, np.ndarray, list[Stage]]] = {}
        self.empty = REDUCTIONS[testbed.aggregate.reduction][0]
        self.watch = self.kernel(_watching(testbed)) if testbed.metric.counts_steps else None
        self.finish = self.kernel(_finishing(testbed))
        cleared = {"so_far": number(self.empty), "state": ZERO}  # for the next sets of constants
        self.conclude = self.kernel({"score": _graded_score(testbed), **cleared})
        reset = self.kernel({"x": symbol("start")})
        numbers = np.array([testbed.steps, len(testbed.runs), *testbed.bounds], float)
        self._resets = [
            Stage(reset, run.instance.size, numbers, (self.layout.column(run.start),))
            for run in testbed.runs
        ]

    def kernel(self, outputs: Mapping[str, Expr], own: Slots | None = None) -> Code:
        """Return the kernel that sets each name to its formula. `own` has a rule's own slots."""
        inputs: dict[str, Any] = {**_FROM_THE_CALL, **self.layout.slots, **(own or {})}
        targets = [(inputs[name], value) for name, value in outputs.items()]
        read = symbols(*outputs.values())
        key = (*targets, *(inputs[name] for name in read))
        if key not in self._shared:
            code = kernel(inputs, targets, self.layout.across, self.layout.length)
            if any(map(is_constant, read)):  # no other rule will ask for it
                return code
            self._shared[key] = code
        return self._shared[key]

    def table(self, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return `Plan.stages` and `Plan.runs`, for a rule that needs the signals `names`."""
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


def _watching(testbed: Testbed) -> dict[str, Expr]:
    """Return the formula that notes in `state` the step at which a run meets the tolerance.

    The step is stored as -1 - step, since 0 stands for a run that is still going.
    """
    tolerance, noted = number(testbed.tolerance), call("-", _MINUS_ONE, _CLOCK)
    reached = select(testbed.metric.progress, "<=", tolerance, noted, ZERO)
    return {"state": _if_running(reached, _STATE)}


def _finishing(testbed: Testbed) -> dict[str, Expr]:
    """Return the formulas that add a finished run's metric to the aggregate."""
    metric, aggregate = testbed.metric, testbed.aggregate
    value = metric.final(metric.progress, testbed.steps, testbed.tolerance)
    for_next_run = {}
    if metric.counts_steps:  # a negative state holds the steps to the tolerance
        value = select(_STATE, "<", ZERO, call("-", _MINUS_ONE, _STATE), value)
        for_next_run = {"state": select(_STATE, "<", ZERO, ZERO, _STATE)}
    if metric.is_signed:  # or an objective of -inf would be the best
        value = call("finite_or", value, number(math.inf))
    _, update = REDUCTIONS[aggregate.reduction]
    term = aggregate.term(value, number(testbed.tolerance))
    return {"so_far": update(_SO_FAR, term), **for_next_run}


def _graded_score(testbed: Testbed) -> Expr:
    """Return the formula for the score, or for the grade of a lane that left the bounds."""
    steps, runs, infeasible = symbol("steps"), symbol("runs"), number(INFEASIBLE)
    score = testbed.aggregate.finish(_SO_FAR, runs)
    further = call("finite_or", _STATE / (_STATE + 1), ONE)
    grade = (steps * runs - _TAKEN + 1 + further) * INFEASIBLE
    return _if_running(select(score, "<", infeasible, score, infeasible), grade)


_problems: weakref.WeakKeyDictionary[Testbed, _Problems] = weakref.WeakKeyDictionary()


class NativeScorer:
    """The score of one rule on a testbed, as a function of the rule's constants.

    Attributes:
        plan: what `driver.score_many` needs to score the rule, beside a `workspace`.
    """

    def __init__(self, testbed: Testbed, rule: Rule, is_brief: bool = False) -> None:
        """Compile the rule.

        `is_brief` says that the scores to come will not repay a kernel for the rule's own formula,
        so that `Pieces` compute it if they can. That changes no score.
        """
        if testbed not in _problems:
            _problems.setdefault(testbed, _Problems(testbed))
        self._problems = problems = _problems[testbed]
        layout, iteration = problems.layout, testbed.iteration(rule)
        self._rows = layout.rows  # of a slab, so far
        self._numbers = {STATUS.index("so_far"): problems.empty}  # what a new slab's rows hold
        slots = self._own_slots(iteration)
        first_constant = self._rows - len(iteration.constants)

        results, pieces = iteration.results(iteration.step), NO_PIECES
        if is_brief and not layout.across and (parted := _split_off_formula(results)):
            body, results = parted
            pieces = self._pieces(body, slots)
        elif "k" in iteration.memory:
            results = _with_lookups(results, iteration, slots)
        first, begin = _first_memory(iteration), iteration.results(iteration.begin)
        self._kernels = {
            "first": problems.kernel(first, slots) if first else None,
            "again": problems.kernel(begin, slots) if iteration.period else None,
            "watch": problems.watch,
            "step": problems.kernel(_with_move(results), slots),
            "finish": problems.finish,
            "conclude": problems.conclude,
        }
        signals = testbed.signals(rule.operands)
        stages, runs = problems.table(signals)
        self.plan = Plan(
            stages=stages,
            runs=runs,
            pieces=pieces,
            **{name: code.address if code else 0 for name, code in self._kernels.items()},
            steps=testbed.steps,
            period=iteration.period or 0,
            sets=1 if layout.across else WIDTH,
            constants=first_constant,
        )
        self._slabs = self._slabs_in_cache(iteration, signals)
        self._by_thread = threading.local()

    def _own_slots(self, iteration: Iteration) -> Slots:
        """Give rows to the rule's formula, to its memory, and last of all to its constants."""
        slots: Slots = {}
        for name in (_BODY.name, *iteration.memory, *iteration.constants):
            is_vector = name == _BODY.name or name in iteration.vectors
            slots[name] = Slot(self._rows, is_vector)
            self._rows += self._problems.layout.vector_rows if is_vector else 1
        return slots

    def _pieces(self, body: Expr, slots: Slots) -> np.ndarray:
        """Return the table of the calls that compute `body`, and give them the rows they need."""
        layout = self._problems.layout
        inputs: dict[str, Any] = {**layout.slots, **slots}
        result = inputs[_BODY.name]
        pieces = Pieces(body, result, inputs, self._rows, layout.vector_rows, layout.length)
        self._rows = pieces.rows
        self._numbers |= pieces.numbers
        return pieces.table

    def _slabs_in_cache(self, iteration: Iteration, signals: tuple[str, ...]) -> int:
        """Return how many slabs to work on at a time, by the rows of each that a step touches."""
        vectors = 1 + len(signals) + len(iteration.vectors.intersection(iteration.memory))
        if len(self.plan.pieces):
            vectors += 2
        rows = vectors * self._problems.layout.size + len(STATUS) + len(iteration.constants)
        return min(max(1, _CACHE_BYTES // (rows * ROW_BYTES)), _MOST_SLABS)

    def workspace(self) -> np.ndarray:
        """Return this thread's slabs, as an array of shape (slabs, rows, WIDTH)."""
        if not hasattr(self._by_thread, "slabs"):
            # With an odd number of rows, the slabs do not compete for the same lines of cache.
            shape = self._slabs, self._rows | 1, WIDTH
            raw = np.zeros(math.prod(shape) + WIDTH)
            skip = -raw.ctypes.data % ROW_BYTES // raw.itemsize  # to the start of a line
            self._by_thread.slabs = raw[skip : skip + math.prod(shape)].reshape(shape)
            for row, value in self._numbers.items():
                self._by_thread.slabs[:, row] = value
        return self._by_thread.slabs

    def __call__(self, constants: np.ndarray) -> np.ndarray:
        """Return a score for each row of constants. From INFEASIBLE up, they mean failure."""
        scores = np.empty(len(constants))
        entry()(self.plan, self.workspace(), np.ascontiguousarray(constants, float), scores)
        return scores


def _first_memory(iteration: Iteration) -> dict[str, Expr]:
    """Return the formulas for the memory just before a run's first step."""
    initial = {name: number(value) for name, value in iteration.memory.items()}
    begin = iteration.results(iteration.begin)
    return initial | dict(zip(begin, substitute(begin.values(), initial), strict=True))


def _split_off_formula(results: dict[str, Expr]) -> tuple[Expr, dict[str, Expr]] | None:
    """Split an iteration into the formula for the change in x, and the rest, which reads _BODY.

    `Pieces` compute the formula, one compiled operator at a time. The rest updates the memory, and
    falls back where the formula is not finite. Many rules share it, and so its kernel. Return None
    if the rest holds a tuned constant, or if the formula picks a value by the step's number.
    """
    body, rest = results[STEP], results | {STEP: _BODY}
    if body.op == "finite_or":
        body, fallback = body.args
        rest[STEP] = call("finite_or", _BODY, fallback)
    if any(map(is_constant, symbols(*rest.values()))):
        return None
    if any(node.op == "pick" for node in walk([body])):
        return None
    return body, rest


def _with_lookups(results: dict[str, Expr], iteration: Iteration, slots: Slots) -> dict[str, Expr]:
    """Return `results` with each step's own constant read from its row, and not chosen among all.

    The symbols that this brings in are added to `slots`.
    """
    counter = Slot(slots["k"].row)  # as the last step left it, so it counts from 0

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "pick" and all(arg.name in iteration.constants for arg in args[1:]):
            rows = [slots[arg.name].row for arg in args[1:]]
            if rows == list(range(rows[0], rows[0] + len(rows))):
                name = f"c from {rows[0]}"
                slots[name] = Picked(rows[0], counter)
                return symbol(name)
        return call(node.op, *args) if args else node

    return dict(zip(results, fold(results.values(), visit), strict=True))


def _with_move(results: dict[str, Expr]) -> dict[str, Expr]:
    """Return a step's `results` with the step added to x, and with the check of the bounds."""
    x, low, high = call("+", symbol("x"), results[STEP]), symbol("low"), symbol("high")
    # A lane that has failed goes on from the nearest bound, where no function is slow to compute.
    inside = select(low, "<", x, x, low)
    inside = select(inside, "<", high, inside, high)
    overshoot = call("squares", call("-", x, inside))
    memory = {name: value for name, value in results.items() if name != STEP}
    return memory | {
        "x": inside,
        "taken": _if_running(_CLOCK, _TAKEN),
        "state": _if_running(overshoot, _STATE),
    }
