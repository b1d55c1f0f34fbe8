"""A rule as a module of SymPy expressions: its formula, and its whole iteration."""

import math
from collections.abc import Sequence

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, symbol, symbols, walk
from stepsmith._expressions.operators import spelled
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._program.form.statements import Set

_DOCSTRING = '''"""{title}: x <- x + step.

`step` is the rule as written. `program` is the whole iteration. Set each name to its value in
`memory`. Then at each step do the assignments of `begin`, if the steps taken are 0 or a multiple of
`period`, and those of `step`, in order. The one to the symbol named step gives the step.
"""'''
# The operators that SymPy lacks. They become undefined functions, with these comments.
_MEANINGS = {
    "dot": "the inner product",
    "norm": "the L2 norm",
    "average": "average(rate, a): the bias-corrected moving average of a",
    "finite_or": "finite_or(a, b): a where it is finite, and b elsewhere",
    "zero_within": "zero_within(a, b): 0 where |a| <= b, and undefined elsewhere",
}


def sympy_module(listing: Listing) -> str:
    """Return the text of `rule_sympy.py`."""
    iteration, written = listing.iteration, listing.rule.expr
    everything = [written, *(each.value for each in (*iteration.begin, *iteration.step))]
    used = {node.op for node in walk(everything)}
    # The module declares only those of the undefined functions that it uses.
    functions = [
        f'{op} = sympy.Function("{op}")  # {meaning}'
        for op, meaning in _MEANINGS.items()
        if op in used
    ]
    memory = (f'_real("{name}"): {_number(value)}' for name, value in iteration.memory.items())
    return "\n".join(
        [
            _DOCSTRING.format(title=listing.title),
            "\nimport sympy\n\n",
            "def _real(name):\n    return sympy.Symbol(name, real=True)\n\n",
            *(f'{name} = _real("{name}")' for name in symbols(*everything)),
            *functions,
            f"\nstep = sympy.S.One*({_code(written)})",
            "program = {",
            f'    "memory": {{{", ".join(memory)}}},',
            f'    "period": {iteration.period},',
            f'    "begin": {_assignments(iteration.begin)},',
            f'    "step": {_assignments(iteration.step)},',
            "}\n",
        ]
    )


def _assignments(block: Sequence[Set]) -> str:
    """Return the code of a list that has a pair of a symbol and its value for each assignment."""
    rows = (f'        (_real("{each.target.name}"), {_code(each.value)}),\n' for each in block)
    return f"[\n{''.join(rows)}    ]" if block else "[]"


def _code(expr: Expr) -> str:
    """Return Python code whose value is `expr` in SymPy. The operator `S` stands for `sympy.S`."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            is_special = node.op == NUMBER and not math.isfinite(node.value)
            return symbol(_number(node.value)) if is_special else node
        if node.op in ("*", "/", "**") and not symbols(*args):
            args[0] = call("S", args[0])  # or Python would do the arithmetic, and raise on 1/0
        return call(node.op, *args)

    (exact,) = fold([expr], visit)
    return to_text(call("S", exact) if exact.op == NUMBER else exact, function=_call)


def _number(value: float) -> str:
    """Return the code of a number in SymPy. It may be NaN or positive infinity."""
    return {"nan": "sympy.nan", "inf": "sympy.oo"}.get(repr(value), f"sympy.S({value!r})")


def _call(op: str, args: list[str]) -> str:
    """Return the code of a function's call, given that of its arguments."""
    if op in ("by_step", "pick"):
        counter, *values = args if op == "pick" else ["k", *args]
        cases = (f"({value}, sympy.Eq({counter}, {i}))" for i, value in enumerate(values, 1))
        return f"sympy.Piecewise({', '.join(cases)})"
    if op == "choose":
        return "sympy.Piecewise(({2}, sympy.Gt({0}, {1})), ({3}, True))".format(*args)
    if op == "whole_power":
        return f"sympy.Pow({', '.join(args)})"
    if op == "S":
        return f"sympy.S({args[0]})"
    return f"{op}({', '.join(args)})" if op in _MEANINGS else spelled(op, "sympy", args)
