"""A rule in LaTeX and in SymPy."""

from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, fold, symbols
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import to_text

_OPERANDS = {"dx": r"\Delta x", "dg": r"\Delta g", "df": "f'", "d2f": "f''"}
_SYMPY_NAMES = {"abs": "Abs", "max": "Max", "min": "Min"}
_UNDEFINED_IN_SYMPY = ("dot", "norm", "average")
_ATOM = 9


def to_latex(expr: Expr, digits: int = 4) -> str:
    def wrap(part: tuple[str, int], needed: int) -> str:
        return part[0] if part[1] >= needed else rf"\left({part[0]}\right)"

    def visit(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
        if node.op == NUMBER:
            text, _, power = f"{node.value:.{digits}g}".partition("e")
            text += rf"\times 10^{{{int(power)}}}" if power else ""
            return text, 2 if power or node.value < 0 else _ATOM
        if node.op == SYMBOL:
            return _OPERANDS.get(node.name, node.name), _ATOM if len(node.name) == 1 else 3
        entry = OPERATORS[node.op]
        level, texts = entry.precedence, [text for text, _ in args]
        if node.op == "/" and texts[0].startswith("-") and args[0][1] > 1:
            return "-" + entry.latex.format(texts[0][1:], texts[1]), level
        if node.op == "/" or not level:
            return entry.latex.format(*texts), level or _ATOM
        if node.op == "**":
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


def sympy_module(expr: Expr) -> str:
    def function(op: str, args: list[str]) -> str:
        if op == "log10":
            return f"sympy.log({args[0]}, 10)"
        name = op if op in _UNDEFINED_IN_SYMPY else f"sympy.{_SYMPY_NAMES.get(op, op)}"
        return f"{name}({', '.join(args)})"

    step = to_text(expr, function=function)
    lines = ['"""An update rule found by Stepsmith: x <- x + step."""', "", "import sympy", ""]
    lines += [f'{name} = sympy.Symbol("{name}", real=True)' for name in symbols(expr)]
    lines += [
        f'{name} = sympy.Function("{name}")' for name in _UNDEFINED_IN_SYMPY if f"{name}(" in step
    ]
    return "\n".join([*lines, f"step = sympy.S.One*({step})", ""])
