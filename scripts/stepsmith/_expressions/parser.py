"""Text to expressions, through `ast` and an allow-list. Nothing is ever executed."""

import ast
import keyword
import math
import re
import sys
import warnings
from collections.abc import Collection, Mapping

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, call, fold, number, symbol, total
from stepsmith._expressions.operators import OPERATORS, VARIADIC
from stepsmith._expressions.spelling import (
    ALIASES,
    LIBRARIES,
    corrected,
    function_hint,
    plain_text,
)

_INFIX = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_LONG_SUM = 32
# Python reserves `lambda`, `yield` and `in`, but people call parameters so.
_RESERVED = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
_ESCAPE = "__reserved"
_OTHER_BASE = re.compile(r"(?<![\w.])0[xXoObB]")  # Python would read 0x1 as 1
_SHOWN_CHARACTERS = 300


def parse(text: str, names: Collection[str], numbered: str = "", *, vectors: bool = False) -> Expr:
    """Parse arithmetic on `names`, and on `numbered` followed by 1, 2, ...

    `vectors` admits the operators over whole vectors, which only rules may use.
    """
    return Reader(names, numbered, vectors).sides(text, most=1)[0]


def constant(text: str) -> float:
    """The value of a formula without names, such as pi/2."""
    return _evaluate_numbers(parse(text, ()), powers_only=False) or 0.0


def _too_deep() -> StudyError:
    return StudyError(f"the formula nests more than {_limits.FORMULA_NESTING} levels deep")


def _syntax_tree(text: str) -> ast.expr:
    if "#" in text:
        raise StudyError(f"'#' has no meaning in the formula {quote(text)}")
    source = _RESERVED.sub(rf"\1{_ESCAPE}", text.strip().replace("^", "**"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not _OTHER_BASE.search(source):
                return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _too_deep() from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    hint = "" if text.count("(") == text.count(")") else ": its brackets do not match"
    raise StudyError(f"cannot read the formula {quote(text.strip())}{hint}")


def _dotted(node: ast.expr) -> str:
    """The name that `node` spells, less its library: exp for np.exp. Empty if it is no name."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    if not isinstance(node, ast.Name):
        return ""
    return LIBRARIES.sub("", ".".join([node.id, *reversed(parts)]))


class Reader:
    """Reads formulas that belong together, such as a system's, and so must spell names alike.

    `names` may map each name to the symbol that stands for it.
    """

    def __init__(self, names: Collection[str], numbered: str = "", vectors: bool = False) -> None:
        meanings = names if isinstance(names, Mapping) else {name: name for name in names}
        self.names = {plain_text(name): meaning for name, meaning in meanings.items()}
        self.numbered, self.vectors = numbered, vectors
        self.functions = [
            name
            for name, entry in OPERATORS.items()
            if not entry.precedence and (entry.in_rules if vectors else entry.partials)
        ]
        self._spellings: dict[Expr, str] = {}

    def sides(self, text: str, most: int = 2) -> list[Expr]:
        """A formula, or the two sides of `left = right`."""
        if len(text) > _limits.FORMULA_CHARACTERS:
            raise StudyError(
                f"the formula is longer than {_limits.FORMULA_CHARACTERS:,} characters"
            )
        text = " ".join(plain_text(text).split())
        try:
            return self._sides(text, most)
        except StudyError as error:
            meant = corrected(text, [*self.functions, *ALIASES])
            try:
                self._sides(meant, most)
            except StudyError as remaining:
                # With its products written out, 2(y - 1) shows its other fault.
                is_deeper = "unknown name" in str(remaining) and "unknown" not in str(error)
                raise (remaining if is_deeper else error) from None
        raise StudyError(
            f"cannot read the formula {quote(text)}; did you mean"
            f" {quote(meant, _SHOWN_CHARACTERS)}?"
        )

    def _sides(self, text: str, most: int) -> list[Expr]:
        parts = re.split("==?", text)
        if len(parts) > most:
            raise StudyError(
                "write an equation as `formula` or `left = right`"
                if most > 1
                else f"'=' has no meaning in the formula {quote(text)}"
            )
        # X1 in one equation and x1 in the next can only be one variable.
        named = set(self.names.values())
        self._spellings = {k: v for k, v in self._spellings.items() if k.name in named}
        sides = [self.read(_syntax_tree(part), 0) for part in parts]
        for side in sides:
            _evaluate_numbers(side, powers_only=self.vectors)
        return sides

    def read(self, node: ast.expr, depth: int) -> Expr:
        if depth > _limits.FORMULA_NESTING:
            raise _too_deep()
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > sys.float_info.max:
                    raise StudyError("a number in the formula is too large")
                return number(value)
            case ast.Name(id=name):
                return self.name(name.removesuffix(_ESCAPE))
            case ast.Attribute() if _dotted(node).lower() in ("pi", "e"):
                return number(getattr(math, node.attr.lower()))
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
            case ast.Call(func=called, args=args, keywords=[]) if name := _dotted(called):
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
        meaning = self._meaning(name)
        first = self._spellings.setdefault(meaning, name)
        if first != name and first.lower() == name.lower():
            is_known = name in self.names or name == (meaning.name or "pi")
            stray, other = (first, name) if is_known else (name, first)
            raise StudyError(
                f"unknown name {quote(stray)}: beside {quote(other)} it is a name of its own;"
                " define it, or spell the two alike"
            )
        return meaning

    def _meaning(self, name: str) -> Expr:
        if name in self.names:
            return symbol(self.names[name])
        if self.numbered and re.fullmatch(rf"{self.numbered}[1-9][0-9]{{0,8}}", name.lower()):
            return symbol(name.lower())
        if name.lower() == "pi" or name == "\u03c0":
            return number(math.pi)
        spellings = (name.lower(), name.removesuffix("_") if name == "lambda_" else None)
        alike = [known for key, known in self.names.items() if key.lower() in spellings]
        if len(alike) == 1:
            return symbol(alike[0])
        choices = [*self.names, *(f"{self.numbered}{i}" for i in (1, 2) if self.numbered)]
        hint = suggest(name, choices or ["pi"])
        if name.lower() in self.functions:
            hint = f"the function is written {name.lower()}(...)"
        elif name == "e":
            hint = "define it, or for Euler's number write exp(a) in place of e^a"
        elif name == f"{self.numbered}0":
            hint = f"the numbers begin with {self.numbered}1"
        elif self.numbered == "x":
            hint += " (other names go under `parameters` or `unknowns`)"
        raise StudyError(f"unknown name {quote(name)}; {hint}")

    def function(self, name: str, arguments: int) -> str:
        if name.lower() not in (*self.functions, *ALIASES):
            hint = function_hint(name, self.functions)
            raise StudyError(f"unknown function {quote(name.removesuffix(_ESCAPE))}; {hint}")
        op = ALIASES.get(name.lower(), name.lower())
        if OPERATORS[op].arity == VARIADIC and not arguments:
            raise StudyError(f"{name} takes one argument or more")
        if OPERATORS[op].arity not in (arguments, VARIADIC):
            raise StudyError(f"{name} takes {OPERATORS[op].arity} argument(s), not {arguments}")
        return op


def _evaluate_numbers(expr: Expr, powers_only: bool) -> float | None:
    """The value, if there is no name in `expr`. Parts such as 9^9^9^9 are refused.

    A tuned rule may overflow elsewhere than in a power and still be finite.
    """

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
        value = fold([expr], visit)[0]
    return None if value is None else float(value)
