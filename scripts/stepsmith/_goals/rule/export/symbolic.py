"""A rule in SymPy."""

import math

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, symbol, symbols, walk
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.lowering import Line
from stepsmith._goals.rule.export.listing import Listing

_DOCSTRING = '''"""{title}: x <- x + step.

`step` is the rule as written. `program` is the whole iteration. Set each name to its value in
`memory`. Then at each step do the assignments of `begin`, if the steps taken are 0 or a multiple of
`period`, and those of `step`, in order. The one to the symbol named step gives the step.
"""'''
_MEANINGS = {
    "dot": "the inner product",
    "norm": "the L2 norm",
    "average": "average(rate, a): the bias-corrected moving average of a",
    "finite_or": "finite_or(a, b): a where it is finite, and b elsewhere",
    "zero_within": "zero_within(a, b): 0 where |a| <= b, and undefined elsewhere",
}


def _number(value: float) -> str:
    return {"nan": "sympy.nan", "inf": "sympy.oo"}.get(repr(value), f"sympy.S({value!r})")


def _call(op: str, args: list[str]) -> str:
    if op in ("by_step", "pick"):
        values = args[op == "pick" :]
        cases = (f"({value}, sympy.Eq(k, {i}))" for i, value in enumerate(values, 1))
        return f"sympy.Piecewise({', '.join(cases)})"
    if op == "whole_power":
        return f"sympy.Pow({', '.join(args)})"
    if op == "S":
        return f"sympy.S({args[0]})"
    return f"{op}({', '.join(args)})" if op in _MEANINGS else spelled(op, "sympy", args)


def _code(expr: Expr) -> str:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            is_special = node.op == NUMBER and not math.isfinite(node.value)
            return symbol(_number(node.value)) if is_special else node
        if OPERATORS[node.op].precedence > 1 and len(args) == 2 and not symbols(*args):
            args[0] = call("S", args[0])  # or Python would do the arithmetic
        return call(node.op, *args)

    (exact,) = fold([expr], visit)
    return to_text(call("S", exact) if exact.op == NUMBER else exact, function=_call)


def sympy_module(listing: Listing) -> str:
    program, written = listing.program, listing.rule.expr
    everything = [written, *(line.value for line in (*program.begin, *program.step))]
    used = {node.op for node in walk(everything)}

    def assignments(lines: tuple[Line, ...]) -> str:
        rows = (f'        (_real("{name}"), {_code(value)}),\n' for name, value in lines)
        return f"[\n{''.join(rows)}    ]" if lines else "[]"

    memory = (f'_real("{name}"): {_number(value)}' for name, value in program.memory.items())
    return "\n".join(
        [
            _DOCSTRING.format(title=listing.title),
            "\nimport sympy\n\n",
            "def _real(name):\n    return sympy.Symbol(name, real=True)\n\n",
            *(f'{name} = _real("{name}")' for name in symbols(*everything)),
            *(
                f'{op} = sympy.Function("{op}")  # {_MEANINGS[op]}'
                for op in _MEANINGS
                if op in used
            ),
            f"\nstep = sympy.S.One*({_code(written)})",
            "program = {",
            f'    "memory": {{{", ".join(memory)}}},',
            f'    "period": {program.period},',
            f'    "begin": {assignments(program.begin)},',
            f'    "step": {assignments(program.step)},',
            "}\n",
        ]
    )
