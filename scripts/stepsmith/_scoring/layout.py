"""A study and a rule, packed into the flat arrays that the kernel reads."""

from typing import Any, NamedTuple

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._expressions.nodes import call, symbol
from stepsmith._problems.family import Run
from stepsmith._problems.instances import (
    FormulaInstance,
    Formulas,
    Instance,
    MatrixInstance,
    compressed,
)
from stepsmith._scoring import tape
from stepsmith._scoring.tape import Assembler, Slot
from stepsmith._settings.schema import Settings

# Scalar rows. FAILED is 0 while a lane is in bounds; REACHED is the step that met the tolerance.
K, F, FAILED, OVERSHOOT, REACHED, VALUE, SCORE = range(7)
_FIRST_VECTOR_ROW = 7
VECTORS = ("x", "g", "dx", "dg", "h", "d2f")
FORMULA, QUADRATIC, LEAST_SQUARES, LOGISTIC = range(4)
_LOSSES = {"quadratic": QUADRATIC, "least_squares": LEAST_SQUARES, "logistic": LOGISTIC}
# The columns of `Problems.runs`.
KIND, SIZE, START, CODE_BEGIN, CODE_END, DATA, DATA_ROWS, DATA_COLUMNS = range(8)
ROWS, POINTERS, TARGETS, IS_DENSE = range(8, 12)
MEASURES = ("l1", "l2", "max", "objective", "steps_to_tolerance")
L1, L2, MAX_NORM, OBJECTIVE, STEPS = range(5)
AGGREGATES = ("mean", "geometric_mean", "max")
MEAN, GEOMETRIC_MEAN, WORST = range(3)


class Problems(NamedTuple):
    runs: np.ndarray
    code: np.ndarray
    reals: np.ndarray  # starts, parameters, tables and right-hand sides
    pointers: np.ndarray  # all the matrices, in CSR form
    columns: np.ndarray
    entries: np.ndarray
    x: int  # first rows
    g: int
    dx: int
    dg: int
    h: int
    inputs: int
    needs_f: bool
    needs_h: bool
    steps: int
    measure: int
    aggregate: int
    low: float
    high: float
    tolerance: float
    first_step: float


class Step(NamedTuple):
    code: np.ndarray
    result: int
    result_is_vector: bool
    constants: int
    uses_history: bool
    uses_k: bool


class _Pool:
    """Arrays laid end to end."""

    def __init__(self, kind: type) -> None:
        self.parts: list[np.ndarray] = [np.empty(0, kind)]
        self.kind, self.length = kind, 0

    def add(self, values: Any) -> int:
        self.parts.append(np.asarray(values, self.kind).ravel())
        self.length += self.parts[-1].size
        return self.length - self.parts[-1].size


class Layout:
    """The part that every rule needing the same signals shares."""

    def __init__(self, runs: list[Run], names: tuple[str, ...], settings: Settings) -> None:
        self.names = names
        self.assembler = assembler = Assembler(
            _FIRST_VECTOR_ROW, max(run.instance.size for run in runs)
        )
        vectors = [name for name in VECTORS if name in names or name not in ("h", "d2f")]
        self.slots = {"k": Slot(K), "f": Slot(F)} | {
            name: assembler.reserve(True) for name in vectors
        }
        widths = [
            len(i.inputs if isinstance(i, FormulaInstance) else i.parameters)
            for i in (run.instance for run in runs)
        ]
        self._inputs = [assembler.reserve() for _ in range(max(widths) + 1)]
        self._reals, self._pointers = _Pool(np.float64), _Pool(np.int64)
        self._columns, self._entries = _Pool(np.int32), _Pool(np.float64)
        self._tapes: dict[Formulas, tuple[int, int]] = {}
        self._matrices: dict[int, int] = {}
        table = np.array([self._describe(run) for run in runs], dtype=np.int64)
        self.problems = Problems(
            runs=table,
            code=_instructions(assembler),
            reals=np.concatenate(self._reals.parts),
            pointers=np.concatenate(self._pointers.parts),
            columns=np.concatenate(self._columns.parts),
            entries=np.concatenate(self._entries.parts),
            x=self.slots["x"].row,
            g=self.slots["g"].row,
            dx=self.slots["dx"].row,
            dg=self.slots["dg"].row,
            h=self.slots["h"].row if "h" in names else 0,
            inputs=self._inputs[0].row,
            needs_f="f" in names,
            needs_h="h" in names,
            steps=settings.steps,
            measure=MEASURES.index(settings.measure.name),
            aggregate=AGGREGATES.index(settings.aggregate.name),
            low=float(settings.bounds.x[0]),
            high=float(settings.bounds.x[1]),
            tolerance=float(settings.tolerance),
            first_step=float(settings.first_step),
        )
        del self._reals, self._pointers, self._columns, self._entries

    def _describe(self, run: Run) -> list[int]:
        instance: Instance = run.instance
        head = [instance.size, self._reals.add(run.start)]
        if isinstance(instance, FormulaInstance):
            code = self._tape(instance.model, list(instance.inputs), summed=bool(instance.columns))
            table = [self._reals.add(instance.table), *instance.table.shape]
            return [FORMULA, *head, *code, *table, 0, 0, 0, 0]
        assert isinstance(instance, MatrixInstance)
        # Through the normal equations a small objective would drown in rounding.
        instance = instance if "f" in self.names else instance.normal_equations
        code = (
            self._tape(instance.plus, list(instance.parameters), summed=True)
            if instance.plus
            else (0, 0)
        )
        if id(instance.matrix) not in self._matrices:
            pointers, columns, entries = compressed(instance.matrix)
            self._columns.add(columns)
            self._matrices[id(instance.matrix)] = self._pointers.add(
                pointers.astype(np.int64) + self._entries.add(entries)
            )
        parameters = [
            self._reals.add(list(instance.parameters.values())),
            1,
            len(instance.parameters),
        ]
        matrix = [len(instance.b), self._matrices[id(instance.matrix)], self._reals.add(instance.b)]
        is_dense = isinstance(instance.matrix, np.ndarray)
        return [_LOSSES[instance.loss], *head, *code, *parameters, *matrix, is_dense]

    def _tape(self, model: Formulas, inputs: list[str], summed: bool) -> tuple[int, int]:
        """Code that copies the model's signals into their rows, or adds them if `summed`."""
        if model in self._tapes:
            return self._tapes[model]
        assembler, begin = self.assembler, len(self.assembler.code)
        by_coordinate = model.variables == ["x"]
        targets = [
            Slot(self.slots[name].row + i, by_coordinate and name != "f")
            for name in self.names
            for i in range(len(model.signal(name)))
        ]
        slots = dict(zip(inputs, self._inputs, strict=False))
        slots |= {
            name: Slot(self.slots["x"].row + i, by_coordinate)
            for i, name in enumerate(model.variables)
        }
        results, scratch = assembler.compile(
            [e for name in self.names for e in model.signal(name)], slots, [] if summed else targets
        )
        for target, result in zip(targets, results, strict=True):
            if by_coordinate and not target.is_vector:
                assembler.emit(tape.SUM_INTO, target, result, result)
            elif result != target:
                assembler.emit(tape.ADD if summed else tape.COPY, target, result, target)
        assembler.release(scratch)
        self._tapes[model] = begin, len(assembler.code)
        return self._tapes[model]

    def step(self, rule: Rule) -> tuple[Step, int, dict[float, Slot]]:
        """The rule's code, the rows needed in all, and the rows that hold numbers."""
        assembler = Assembler(self.assembler.rows, self.assembler.vector_rows)
        assembler.numbers = dict(self.assembler.numbers)
        first = assembler.rows
        constants = {name: assembler.reserve() for name in rule.constants}
        inputs, x = self.slots | constants, self.slots["x"]
        if rule.uses_history:  # the kernel takes the step, or a stand-in for it
            (result,), _ = assembler.compile([rule.body], inputs)
        else:
            (result,), _ = assembler.compile([call("+", symbol("x"), rule.body)], inputs, [x])
        step = Step(
            _instructions(assembler),
            result.row,
            result.is_vector,
            first,
            rule.uses_history,
            "k" in rule.operands,
        )
        return step, assembler.rows, assembler.numbers


def _instructions(assembler: Assembler) -> np.ndarray:
    return np.array(assembler.code, dtype=np.int64).reshape(-1, tape.INSTRUCTION_FIELDS)
