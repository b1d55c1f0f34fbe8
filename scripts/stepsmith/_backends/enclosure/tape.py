"""Bounds on a rule's score over boxes of constants."""

import math
from typing import NamedTuple

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.compiling import compact, internal, kernel
from stepsmith._backends.enclosure import affine
from stepsmith._backends.enclosure.affine import DOUBT, ERROR, HIGH, LEAST, LOW, TERMS
from stepsmith._backends.unrolling import expand, rule_step, unroll
from stepsmith._errors import CannotModelError
from stepsmith._expressions.evaluation import integer_power
from stepsmith._expressions.nodes import NUMBER, ZERO, Expr, call, fold, symbol, walk
from stepsmith._problems.study import Study

_ADD, _SUBTRACT, _MULTIPLY, _LARGEST, _ITERATE, _FIRST, _STAY = range(20, 27)
_OPCODES = {
    "+": _ADD, "-": _SUBTRACT, "*": _MULTIPLY, "max": _LARGEST, "largest": _LARGEST,
    "iterate": _ITERATE, "first": _FIRST, "stay": _STAY, "square": affine.SQUARE,
    "inverse": affine.INVERSE, "sqrt": affine.SQRT, "exp": affine.EXP, "log": affine.LOG,
    "abs": affine.ABS, "magnitude": affine.ABS, "sin": affine.SIN, "cos": affine.COS,
    "atan": affine.ATAN, "sign": affine.SIGN,
}  # fmt: skip


class Tape(NamedTuple):
    """The first rows of memory are the constants, then the numbers, then the instructions."""

    code: np.ndarray
    numbers: np.ndarray
    result: int
    low: float
    high: float
    tolerance: float


def _product(a: Expr, b: Expr) -> Expr:
    return call("square", a) if a is b else call("*", a, b)


def _primitive(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "signal":
        return args[0]
    if node.op == "neg":
        return call("-", ZERO, args[0])
    if node.op == "*":
        return _product(*args)
    if node.op == "/":
        return call("*", args[0], call("inverse", args[1]))
    return call(node.op, *args) if args else node


def _without_powers(node: Expr, args: list[Expr]) -> Expr:
    if node.op != "**":
        return call(node.op, *args) if args else node
    base, exponent = args
    if exponent.op == NUMBER and exponent.value.is_integer():
        return integer_power(base, int(exponent.value))
    if exponent.op != NUMBER and not (base.op == NUMBER and base.value > 0):
        # A negative base is defined at whole exponents alone, which a logarithm cannot follow.
        raise CannotModelError(
            "the certified tuner cannot model a^b where both vary; write exp(b*log(a))"
        )
    return call("exp", call("*", exponent, call("log", base)))


def build_tape(study: Study, rule: Rule) -> Tape:
    settings = study.settings
    score, iterates = unroll(study, rule.operands, rule_step(rule, settings))
    roots = fold(fold(expand([*iterates, score]), _without_powers), _primitive)
    nodes = walk(roots)
    numbers = [node for node in nodes if node.op == NUMBER]
    operations = [node for node in nodes if node.args]
    row = {node: i for i, node in enumerate([*map(symbol, rule.constants), *numbers, *operations])}
    code = [(_OPCODES[node.op], row[node.args[0]], row[node.args[-1]]) for node in operations]
    return Tape(
        np.array(code),
        np.array([n.value for n in numbers]),
        row[roots[-1]],
        *settings.bounds.x,
        settings.tolerance,
    )


def enclose(tape: Tape, lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each box: the score's range over its feasible points, and each constant's influence.

    The range begins at infinity if the box has no feasible point.
    """
    count, dimension = lows.shape
    memory = np.zeros((dimension + len(tape.numbers) + len(tape.code), TERMS + dimension))
    ranges, influence = np.empty((count, 2)), np.zeros((count, dimension))
    _enclose(
        tape, np.ascontiguousarray(lows), np.ascontiguousarray(highs), memory, ranges, influence
    )
    return ranges, influence


@internal
def _choose(out: np.ndarray, op: int, a: np.ndarray, b: np.ndarray, tolerance: float) -> None:
    """The operators whose result is one of two values."""
    if op == _LARGEST:
        if a[LOW] >= b[HIGH] or b[LOW] >= a[HIGH]:
            affine.copy(out, a if a[LOW] >= b[HIGH] else b)
            out[DOUBT] = max(a[DOUBT], b[DOUBT])
        else:
            affine.set_interval(
                out, max(a[LOW], b[LOW]), max(a[HIGH], b[HIGH]), 0.0, max(a[DOUBT], b[DOUBT])
            )
    elif not a[DOUBT] or (op == _STAY and b[LEAST] > tolerance):
        affine.copy(out, a)
    elif op == _FIRST and a[LEAST] == math.inf:
        affine.copy(out, b)
    else:
        low, high = (b[LOW], b[HIGH]) if op == _FIRST else (0.0, 0.0)
        affine.set_interval(out, min(a[LOW], low), max(a[HIGH], high), 0.0, 1.0)


@internal
def _run(tape: Tape, memory: np.ndarray, influence: np.ndarray) -> bool:
    """Returns False once every point of the box is known to be infeasible."""
    compact()
    first = len(memory) - len(tape.code)
    for line in range(len(tape.code)):
        op, out = tape.code[line, 0], memory[first + line]
        a, b = memory[tape.code[line, 1]], memory[tape.code[line, 2]]
        if op == _MULTIPLY:
            affine.multiply(out, a, b)
        elif op in (_ADD, _SUBTRACT):
            affine.add(out, a, b, 1.0 if op == _ADD else -1.0)
        elif op == _ITERATE:
            low = max(a[LOW], tape.low, a[LEAST] if a[LEAST] > -tape.low else -math.inf)
            high = min(a[HIGH], tape.high, -a[LEAST] if a[LEAST] > tape.high else math.inf)
            if low > high:
                return False
            affine.copy(out, a)
            affine.narrow(out, low, high, a[LEAST], 0.0)
            for j in range(len(influence)):
                influence[j] += min(abs(a[TERMS + j]) / (1 + a[ERROR]), 1e100)
        elif op < _ADD:
            affine.function(out, op, a)
        else:
            _choose(out, op, a, b, tape.tolerance)
    return bool(memory[tape.result, LEAST] < math.inf)


@kernel
def _enclose(
    tape: Tape,
    lows: np.ndarray,
    highs: np.ndarray,
    memory: np.ndarray,
    ranges: np.ndarray,
    influence: np.ndarray,
) -> None:
    compact()
    dimension = lows.shape[1]
    for index in range(len(tape.numbers)):
        affine.set_interval(
            memory[dimension + index], tape.numbers[index], tape.numbers[index], 0.0, 0.0
        )
    for box in range(len(lows)):
        for j in range(dimension):
            constant = memory[j]
            affine.set_interval(constant, lows[box, j], highs[box, j], 0.0, 0.0)
            constant[TERMS + j], constant[ERROR] = constant[ERROR], 0.0
        feasible = _run(tape, memory, influence[box])
        ranges[box, 0] = memory[tape.result, LOW] if feasible else math.inf
        ranges[box, 1] = memory[tape.result, HIGH] if feasible else math.inf
