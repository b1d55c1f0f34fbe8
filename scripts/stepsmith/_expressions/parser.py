"""Text to expressions, through `ast` and an allow-list. Nothing is ever executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Collection

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, call, fold, number, symbol, total
from stepsmith._expressions.operators import OPERATORS, VARIADIC

_INFIX = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_ALIASES = {"ln": "log", "arctan": "atan", "arcsin": "asin", "arccos": "acos", "pow": "**"}
_SIGNS = {
    **dict.fromkeys(range(0x2010, 0x2016), "-"),
    0x2212: "-",
    0xD7: "*",
    0xB7: "*",
    0x22C5: "*",
    0xF7: "/",
}
_SUPERSCRIPTS = re.compile("[\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_LONG_SUM = 32


def plain_signs(text: str) -> str:
    """Turn the minus and times signs that word processors write into the keyboard's."""
    return text.translate(_SIGNS)


def plain_text(text: str) -> str:
    """Without compatibility characters. Normalising alone would read 10 cubed as 103."""
    powers = _SUPERSCRIPTS.sub(lambda match: f"^({match.group()})", text)
    return plain_signs(unicodedata.normalize("NFKC", powers))


def parse(text: str, names: Collection[str], numbered: str = "", *, vectors: bool = False) -> Expr:
    """Parse arithmetic on `names`, and on `numbered` followed by 1, 2, ...

    `vectors` admits the operators over whole vectors, which only rules may use.
    """
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise StudyError(f"the formula is longer than {_limits.FORMULA_CHARACTERS:,} characters")
    source = " ".join(plain_text(text).split()).replace("^", "**")
    if "#" in source:
        raise StudyError(f"'#' has no meaning in the formula {quote(text)}")
    # Python reserves this word, but it is what people call a parameter.
    source = re.sub(r"\blambda\b", "lambda_", source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _too_deep() from None
        hint = (
            " (write products with *, as in 2*x1)" if re.search(r"\b\d+ ?[a-df-z(]", source) else ""
        )
        raise StudyError(f"cannot read the formula {quote(text)}{hint}") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    expr = _Reader(names, numbered, vectors).read(tree, 0)
    _check_numbers(expr, powers_only=vectors)
    return expr


def _too_deep() -> StudyError:
    return StudyError(f"the formula nests more than {_limits.FORMULA_NESTING} levels deep")


class _Reader:
    def __init__(self, names: Collection[str], numbered: str, vectors: bool) -> None:
        self.names = {unicodedata.normalize("NFKC", name): name for name in names}
        self.numbered = numbered
        self.functions = [
            name
            for name, entry in OPERATORS.items()
            if not entry.precedence and (entry.in_rules if vectors else entry.partials)
        ]

    def read(self, node: ast.expr, depth: int) -> Expr:
        if depth > _limits.FORMULA_NESTING:
            raise _too_deep()
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > 1.7976931348623157e308:
                    raise StudyError("a number in the formula is too large")
                return number(value)
            case ast.Name(id=name):
                return self.name("lambda" if name == "lambda_" and name not in self.names else name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.read(operand, depth + 1)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.sum(node, depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _INFIX:
                return call(
                    _INFIX[type(op)], self.read(left, depth + 1), self.read(right, depth + 1)
                )
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return call(
                    self.function(name, len(args)), *(self.read(a, depth + 1) for a in args)
                )
            case ast.Tuple():
                raise StudyError("a comma stands outside a function; write decimals with a point")
        raise StudyError(
            "a formula may hold only numbers, names, + - * / ^ and functions such as sin(x1); "
            f"this one holds Python's {type(node).__name__}"
        )

    def sum(self, node: ast.expr, depth: int) -> Expr:
        """A chain of + and -, read in a loop so that its length does not count as nesting."""
        tail = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            tail.append((_INFIX[type(node.op)], self.read(node.right, depth + 1)))
            node = node.left
        result = self.read(node, depth + 1)
        if len(tail) > _LONG_SUM:
            return total([result, *(term if op == "+" else -term for op, term in reversed(tail))])
        for op, term in reversed(tail):
            result = call(op, result, term)
        return result

    def name(self, name: str) -> Expr:
        if name in self.names:
            return symbol(self.names[name])
        if self.numbered and re.fullmatch(rf"{self.numbered}[1-9][0-9]{{0,8}}", name.lower()):
            return symbol(name.lower())
        if name.lower() == "pi":
            return number(math.pi)
        alike = [known for key, known in self.names.items() if key.lower() == name.lower()]
        if len(alike) == 1:
            return symbol(alike[0])
        choices = [*self.names, *(f"{self.numbered}{i}" for i in (1, 2) if self.numbered)]
        hint = (
            "write exp(1) for Euler's number" if name == "e" else suggest(name, choices or ["pi"])
        )
        raise StudyError(f"unknown name {quote(name)}; {hint}")

    def function(self, name: str, arguments: int) -> str:
        if name.lower() not in (*self.functions, *_ALIASES):
            raise StudyError(f"unknown function {quote(name)}; {suggest(name, self.functions)}")
        op = _ALIASES.get(name.lower(), name.lower())
        if OPERATORS[op].arity == VARIADIC and not arguments:
            raise StudyError(f"{name} takes one argument or more")
        if OPERATORS[op].arity not in (arguments, VARIADIC):
            raise StudyError(f"{name} takes {OPERATORS[op].arity} argument(s), not {arguments}")
        return op


def _check_numbers(expr: Expr, powers_only: bool) -> None:
    """Refuse parts such as 9^9^9^9. A tuned rule may overflow elsewhere and still be finite."""

    def visit(node: Expr, args: list[np.float64 | None]) -> np.float64 | None:
        if node.op == NUMBER:
            value = np.float64(node.value)
        elif node.op == SYMBOL or None in args or OPERATORS[node.op].partials is None:
            return None
        else:
            value = OPERATORS[node.op].numpy(*args)
        if not np.isfinite(value) and (node.op == "**" or not powers_only):
            raise StudyError("a part of the formula made only of numbers is too large or undefined")
        return value

    with np.errstate(all="ignore"):
        fold([expr], visit)
