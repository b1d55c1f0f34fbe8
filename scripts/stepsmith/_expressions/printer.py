"""The printer of expressions, as text in any language with the same arithmetic, bit for bit.

It writes every bracket that the order of operations needs, so it keeps `a + (b + c)`.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, symbol, walk
from stepsmith._expressions.operators import OPERATORS

ATOM = 9  # the precedence of a name, a number or a call, which never needs brackets
Printed = tuple[str, int]  # the text, and how tightly it binds
Statement = tuple[str, Expr]  # a name, and its value in earlier names


def _function_call(op: str, args: list[str]) -> str:
    """Return a call as a user would write it in a formula."""
    if op == "choose":
        return "where({} > {}, {}, {})".format(*args)
    return f"{op}({', '.join(args)})"


def arithmetic(op: str, args: list[Printed], space: str = "") -> Printed:
    """Return a negation, sum, difference, product or quotient of printed arguments.

    `space` goes on each side of `*` and `/`.
    """
    level = OPERATORS[op].precedence
    if op == "neg":
        return "-" + bracketed(args[0], level + 1), level
    left, right = bracketed(args[0], level), bracketed(args[1], level + 1)
    if op in ("+", "-"):
        if right.startswith("-"):  # a + -b is written a - b, which rounds alike
            op = "+" if op == "-" else "-"
            right = right[1:]
        return f"{left} {op} {right}", level
    if right.startswith("-"):
        right = f"({right})"
    return space.join([left, op, right]), level


def to_text(
    expr: Expr,
    digits: int | None = None,
    function: Callable[[str, list[str]], str] = _function_call,
    literal: Callable[[float], str] = lambda value: repr(value).removesuffix(".0"),
    has_power_sign: bool = True,
) -> str:
    """Return the expression as text, by default in Python's syntax and at full precision.

    `digits` rounds the numbers for display. Another language gives its own `function`, which prints
    a call from its operator and its arguments' texts, and its own `literal`, which prints a number.
    Without `has_power_sign`, a power is printed as a call.
    """

    def visit(node: Expr, args: list[Printed]) -> Printed:
        if node.op == NUMBER:
            text = literal(node.value) if digits is None else f"{node.value:.{digits}g}"
            return text, OPERATORS["neg"].precedence if node.value < 0 else ATOM
        if not args:
            return node.name, ATOM
        level = OPERATORS[node.op].precedence if node.op in OPERATORS else 0
        if not level or (node.op == "**" and not has_power_sign):
            return function(node.op, [text for text, _ in args]), ATOM
        if node.op == "**":
            return f"{bracketed(args[0], ATOM)}**{bracketed(args[1], ATOM)}", level
        return arithmetic(node.op, args)

    return fold([expr], visit)[0][0]


def in_statements(
    roots: Iterable[Expr],
    language: str,
    names: Iterator[str],
    gets_name: Callable[[Expr, Expr, bool], bool],
) -> tuple[list[Statement], list[Expr]]:
    """Split `roots` into assignments. Return those, and the roots in terms of their names.

    `names` supplies the names, and `gets_name` decides which nodes get one. It is told each node,
    its value in earlier names, and whether the code in `language` would otherwise write it more
    than once.
    """
    roots = list(roots)
    spellings = Counter(roots)  # how often the code would write each node; a template may repeat it
    for node in walk(roots):
        entry = OPERATORS.get(node.op)
        template = entry.written.get(language, "") if entry else ""
        for index, arg in enumerate(node.args):
            spellings[arg] += template.count(f"{{{index}}}") or 1
    statements: list[Statement] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        value = call(node.op, *args) if args else node
        if not (args and gets_name(node, value, spellings[node] > 1)):
            return value
        statements.append((next(names), value))
        return symbol(statements[-1][0])

    return statements, fold(roots, visit)


def without_leading_minus(text: str) -> str:
    """Return the same formula with any leading minus in brackets.

    A spreadsheet would try to compute such text, and a command would take it for an option.
    """
    if not text.startswith("-"):
        return text
    leading = re.match(r"-[\d.]+(e[-+]?\d+)?(?=[ /]|\*[^*])", text)
    return f"({leading.group()}){text[leading.end() :]}" if leading else f"({text})"


def bracketed(printed: Printed, needed: int) -> str:
    """Return the text, in brackets if it binds less tightly than the precedence `needed`."""
    text, level = printed
    return text if level >= needed else f"({text})"
