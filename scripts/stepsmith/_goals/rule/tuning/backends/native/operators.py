"""The scorer's routines as machine code, and how each operator of a formula is computed there.

An operator is an instruction of the processor, or is rewritten in other operators, or is a call of
a function on packs. Lanes never affect each other, and +, -, *, / and sqrt round as NumPy's do.
The functions are good to a few units in the last place; a power, to that many times its logarithm.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import (
    NUMBER,
    SYMBOL,
    ZERO,
    Expr,
    call,
    fold,
    number,
    substitute,
    symbol,
)
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.rule.tuning.backends.native.slabs import ROW_BYTES, WIDTH
from stepsmith._program.form.statements import DOUBLE, If, Let, Return, Routine, Statement
from stepsmith._program.form.vector_library import complete_function
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.runtime.jit import LinkedCode, linked_code

MOST_UNROLLED = 4  # turns; a loop of so few costs as much as its body, so it is written out
_MOST_LINES_TO_OPTIMISE = 3000  # of LLVM's text; beyond this its scheduler takes seconds
_LARGEST_ANGLE = number(1e13)  # beyond this, the vector sine and cosine would lose digits
_BASE = symbol("the base")


class Code(NamedTuple):
    """A compiled routine, whose address is good for as long as `library` lives."""

    address: int
    library: LinkedCode


def compiled(routine: Routine) -> Code:
    """Return the machine code of a routine whose expressions have been through `prepared`."""
    module = Module(
        vector_bytes=ROW_BYTES, compiled_apart=_function_address, unrolled_turns=MOST_UNROLLED
    )
    return _linked(llvm_text([routine], module), routine.name)


@lru_cache(maxsize=256)
def _linked(text: str, name: str) -> Code:
    level = 0 if text.count("\n") > _MOST_LINES_TO_OPTIMISE else 1
    library = linked_code(text, (name,), level=level)
    return Code(library.addresses[name], library)


def _function_address(op: str) -> int:
    return _function_on_packs(op).address


@cache
def _function_on_packs(op: str) -> Code:
    """Compile an operator as a function of its own, which keeps each rule quick to compile.

    It is the vector library's routine if there is one, and else C's function, a lane at a time.
    """
    inputs = dict.fromkeys("ab"[: OPERATORS[op].arity], DOUBLE)
    args, value = [symbol(name) for name in inputs], symbol("value")
    body: list[Statement] = [Let(value.name, DOUBLE, call(op, *args))]
    if op in ("sin", "cos"):
        is_large = call(">", call("abs", *args), _LARGEST_ANGLE)
        mended = call("select", is_large, call(f"c_{op}", *args), value)
        body.append(If(call("any_lane", is_large), [Return((mended,))]))
    routine = Routine("on_packs", inputs, {value.name: DOUBLE}, [*body, Return((value,))])
    return _linked(llvm_text([routine], Module(complete_function), WIDTH), routine.name)


def select(left: Expr, relation: str, right: Expr, yes: Expr, no: Expr) -> Expr:
    """Return `yes` in the lanes where `left relation right` holds, and `no` in the others.

    No relation holds for a NaN.
    """
    return call("select", call(relation, left, right), yes, no)


def prepared(
    roots: Iterable[Expr], leaf_of: Callable[[Expr], Expr] = lambda leaf: leaf
) -> list[Expr]:
    """Return the roots in the operators that `compiled` takes, with `leaf_of` of each symbol."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return leaf_of(node) if node.op == SYMBOL else node
        if node.op == "**" and args[1].op == NUMBER:
            (power,) = unroll_powers([call("**", _BASE, args[1])])
            return substitute([power], {_BASE.name: args[0]})[0]
        if rewritten := _rewritten(node.op, len(args)):
            return substitute([rewritten], {str(i): arg for i, arg in enumerate(args)})[0]
        return call(node.op, *args)

    return fold(roots, visit)


def _zero_within(value: Expr, tolerance: Expr) -> Expr:
    return select(call("abs", value), "<=", tolerance, ZERO, number(math.nan))


def _pick(k: Expr, first: Expr, *others: Expr) -> Expr:
    """Return the k-th of the values, counting from 1."""
    picked = first
    for step, value in enumerate(others, 2):
        picked = select(k, "==", number(step), value, picked)
    return picked


# The operators of a lowered rule that have neither an instruction nor a definition.
_REWRITES: Mapping[str, Callable[..., Expr]] = {
    "zero_within": _zero_within,
    "whole_power": lambda base, exponent: call("**", base, exponent),
    "pick": _pick,
}


@cache
def _rewritten(op: str, arity: int) -> Expr | None:
    """Return `op` of the symbols 0, 1, ... in other operators, or None if it stays as it is.

    Symbols stand in for the arguments because a definition would regroup the numbers among them.
    """
    rewrite = _REWRITES.get(op)
    if rewrite is None and op in OPERATORS:
        row = OPERATORS[op]
        is_in_c_library = row.written.get("c", op).isidentifier()
        rewrite = row.definition or (None if is_in_c_library else row.expansion)
    if rewrite is None:
        return None
    return prepared([rewrite(*(symbol(str(i)) for i in range(arity)))])[0]
