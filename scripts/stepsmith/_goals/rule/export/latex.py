"""A rule in LaTeX: its formula, and its whole iteration."""

import math
from collections.abc import Sequence

from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, fold, number, symbol, symbols
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import ATOM, Printed
from stepsmith._goals.rule.algorithm.lowering import STEP, Iteration
from stepsmith._program.form.statements import Set

_OPERANDS = {"dx": r"\Delta x", "dg": r"\Delta g", "df": "f'", "d2f": "f''"}
# How tightly a text binds, as in the operator table. A `Printed` is a text with its level.
_SUM, _PRODUCT, _BELOW_POWER = 1, 2, 3


def to_latex(expr: Expr, digits: int = 4) -> str:
    """Return an expression in LaTeX, with its numbers rounded to so many significant digits."""

    def visit(node: Expr, args: list[Printed]) -> Printed:
        if node.op == NUMBER:
            return _number(node.value, digits)
        if node.op == SYMBOL:  # a power of one of _OPERANDS would be misread without brackets
            return _name(node.name), _BELOW_POWER if node.name in _OPERANDS else ATOM
        return _operation(node.op, args)

    return fold([expr], visit)[0][0]


def _name(name: str) -> str:
    """Return a single letter in italics, and a longer name upright."""
    words = name.replace("_", r"\_")
    return _OPERANDS.get(name, name if len(name) == 1 else rf"\mathrm{{{words}}}")


def _number(value: float, digits: int) -> Printed:
    if not math.isfinite(value):
        return r"\infty" if value > 0 else _name("undefined"), ATOM
    text, _, power = f"{value:.{digits}g}".partition("e")
    if power:
        return rf"{text}\times 10^{{{int(power)}}}", _PRODUCT
    return text, _PRODUCT if value < 0 else ATOM


def _bracketed(part: Printed, needed: int) -> str:
    """Return a text, in brackets if it binds less tightly than is needed."""
    text, level = part
    return text if level >= needed else rf"\left({text}\right)"


def _operation(op: str, args: list[Printed]) -> Printed:
    """Return an operator applied to its arguments, by the template in the operator table."""
    texts = [text for text, _ in args]
    if op in ("by_step", "pick"):
        values = texts[1:] if op == "pick" else texts  # the first argument of `pick` is k
        return OPERATORS["by_step"].latex.format(", ".join(values)), ATOM
    if op == "choose":
        cases = r"{2} & \text{{if }} {0} > {1} \\ {3} & \text{{otherwise}}".format(*texts)
        return rf"\begin{{cases}} {cases} \end{{cases}}", ATOM
    if op in ("**", "whole_power"):
        row = OPERATORS["**"]
        return row.latex.format(_bracketed(args[0], ATOM), texts[1]), row.precedence
    row = OPERATORS[op]
    if not row.latex:
        return rf"{_name(op)}\left({', '.join(texts)}\right)", ATOM
    if op == "/" and texts[0].startswith("-") and args[0][1] > _SUM:  # the sign goes in front
        return "-" + row.latex.format(texts[0][1:], texts[1]), row.precedence
    if op == "/" or not row.precedence:
        return row.latex.format(*texts), row.precedence or ATOM
    return _arithmetic(op, args)


def _arithmetic(op: str, args: list[Printed]) -> Printed:
    """Return a sum, a difference, a product or a negation, with no two signs side by side."""
    row, right = OPERATORS[op], _bracketed(args[-1], _PRODUCT)
    if row.precedence == _SUM and right.startswith("-"):
        opposite = OPERATORS["+" if op == "-" else "-"]
        return opposite.latex.format(args[0][0], right[1:]), _SUM
    if right.startswith("-") or (op == "*" and right[0].isdigit()):
        right = rf"\left({right}\right)"
    if op == "neg":
        return row.latex.format(right), _PRODUCT
    return row.latex.format(_bracketed(args[0], row.precedence), right), row.precedence


def update_latex(expr: Expr, has_prox: bool = False) -> str:
    """Return the assignment x <- x + step for a rule's formula, within any proximal map."""
    step = to_latex(expr)
    moved = f"x - {step[1:]}" if step.startswith("-") else f"x + {step}"
    return r"x \leftarrow " + (rf"\mathrm{{prox}}\left({moved}\right)" if has_prox else moved)


def iteration_latex(iteration: Iteration) -> str:
    """Return the whole iteration as an `aligned` environment of the amsmath package."""
    read = symbols(*(each.value for each in iteration.begin))
    first = [
        Set(symbol(name), number(value)) for name, value in iteration.memory.items() if name in read
    ]
    when = f"every {iteration.period} steps" if iteration.period else "the first step"
    move = Set(symbol("x"), symbol("x") + symbol(STEP))
    rows = [
        *_titled_rows("At the start:", first),
        *_titled_rows(f"Before {when}:", iteration.begin),
        *_titled_rows("At each step:", (*iteration.step, move)),
    ]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n"


def _titled_rows(title: str, block: Sequence[Set]) -> list[str]:
    """Return a title and a row for each assignment, or nothing if there are none."""
    rows = [rf"{_name(each.target.name)} &\leftarrow {to_latex(each.value)}" for each in block]
    return [rf"&\text{{{title}}}", *rows] if rows else []
