"""Expressions to text that parses back to the same arithmetic, bit for bit."""

import re
from collections.abc import Callable

from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, fold
from stepsmith._expressions.operators import OPERATORS

_ATOM = 9
Printed = tuple[str, int]  # the text, and how tightly it binds


def _function_call(op: str, args: list[str]) -> str:
    return f"{op}({', '.join(args)})"


def to_text(
    expr: Expr,
    digits: int | None = None,
    function: Callable[[str, list[str]], str] = _function_call,
) -> str:
    """Python syntax, with numbers at full precision unless `digits` is given."""

    def visit(node: Expr, args: list[Printed]) -> Printed:
        if node.op == NUMBER:
            text = (
                repr(node.value).removesuffix(".0")
                if digits is None
                else f"{node.value:.{digits}g}"
            )
            return text, OPERATORS["neg"].precedence if node.value < 0 else _ATOM
        if node.op == SYMBOL:
            return node.name, _ATOM
        level = OPERATORS[node.op].precedence if node.op in OPERATORS else 0
        if not level:
            return function(node.op, [text for text, _ in args]), _ATOM
        if node.op == "neg":
            return "-" + _bracket(args[0], level + 1), level
        if node.op == "**":
            return f"{_bracket(args[0], _ATOM)}**{_bracket(args[1], _ATOM)}", level
        left, right, op = _bracket(args[0], level), _bracket(args[1], level + 1), node.op
        if level == 1:
            if right.startswith("-"):
                op, right = "+" if op == "-" else "-", right[1:]
            return f"{left} {op} {right}", level
        return f"{left}{op}({right})" if right.startswith("-") else f"{left}{op}{right}", level

    return fold([expr], visit)[0][0]


def without_leading_minus(text: str) -> str:
    """The same expression, as text that a spreadsheet or a shell command takes for text."""
    if not text.startswith("-"):
        return text
    leading = re.match(r"-[\d.]+(e[-+]?\d+)?(?=[ /]|\*[^*])", text)
    return f"({leading.group()}){text[leading.end() :]}" if leading else f"({text})"


def _bracket(printed: Printed, needed: int) -> str:
    text, level = printed
    return text if level >= needed else f"({text})"
