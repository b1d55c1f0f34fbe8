"""A rule in LaTeX."""

import math

from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, fold, number, symbol, symbols
from stepsmith._expressions.operators import OPERATORS, VARIADIC
from stepsmith._goals.rule.algorithm.lowering import STEP, Line, Program

_OPERANDS = {"dx": r"\Delta x", "dg": r"\Delta g", "df": "f'", "d2f": "f''"}
_ATOM = 9


def _name(name: str) -> str:
    words = name.replace("_", r"\_")
    return _OPERANDS.get(name, name if len(name) == 1 else rf"\mathrm{{{words}}}")


def to_latex(expr: Expr, digits: int = 4) -> str:
    def wrap(part: tuple[str, int], needed: int) -> str:
        return part[0] if part[1] >= needed else rf"\left({part[0]}\right)"

    def visit(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
        if not math.isfinite(node.value):
            return r"\infty" if node.value > 0 else _name("undefined"), _ATOM
        if node.op == NUMBER:
            text, _, power = f"{node.value:.{digits}g}".partition("e")
            text += rf"\times 10^{{{int(power)}}}" if power else ""
            return text, 2 if power or node.value < 0 else _ATOM
        if node.op == SYMBOL:
            return _name(node.name), 3 if node.name in _OPERANDS else _ATOM
        entry = OPERATORS["**" if node.op == "whole_power" else node.op]
        level, texts = entry.precedence, [text for text, _ in args]
        if entry.arity == VARIADIC:  # a value for each step
            return OPERATORS["by_step"].latex.format(", ".join(texts[node.op == "pick" :])), _ATOM
        if not entry.latex:
            return rf"{_name(node.op)}\left({', '.join(texts)}\right)", _ATOM
        if node.op == "/" and texts[0].startswith("-") and args[0][1] > 1:
            return "-" + entry.latex.format(texts[0][1:], texts[1]), level
        if node.op == "/" or not level:
            return entry.latex.format(*texts), level or _ATOM
        if entry is OPERATORS["**"]:
            return entry.latex.format(wrap(args[0], _ATOM), texts[1]), level
        right = wrap(args[-1], 2)
        if level == 1 and right.startswith("-"):
            return OPERATORS["+" if node.op == "-" else "-"].latex.format(
                texts[0], right[1:]
            ), level
        if right.startswith("-") or (node.op == "*" and right[0].isdigit()):
            right = rf"\left({right}\right)"
        if node.op == "neg":
            return entry.latex.format(right), 2
        return entry.latex.format(wrap(args[0], level), right), level

    return fold([expr], visit)[0][0]


def update_latex(expr: Expr) -> str:
    step = to_latex(expr)
    return r"x \leftarrow x " + (f"- {step[1:]}" if step.startswith("-") else f"+ {step}")


def iteration_latex(program: Program) -> str:
    """The whole iteration, for the amsmath package."""

    def part(title: str, lines: tuple[Line, ...]) -> list[str]:
        rows = [rf"{_name(name)} &\leftarrow {to_latex(value)}" for name, value in lines]
        return [rf"&\text{{{title}}}", *rows] if rows else []

    read = symbols(*(line.value for line in program.begin))
    first = (Line(n, number(v)) for n, v in program.memory.items() if n in read)
    when = f"every {program.period} steps" if program.period else "the first step"
    move = Line("x", symbol("x") + symbol(STEP))
    rows = [
        *part("At the start:", tuple(first)),
        *part(f"Before {when}:", program.begin),
        *part("At each step:", (*program.step, move)),
    ]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n"
