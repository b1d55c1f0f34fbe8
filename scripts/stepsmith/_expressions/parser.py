"""The parser of users' formulas, from text to expressions.

Python's `ast` reads the text, and only numbers, known names, arithmetic and known functions are
taken from its tree. Nothing is ever executed. Every fault raises a StudyError that says what to
write instead, where that can be guessed.
"""

import ast
import math
import re
import sys
from collections.abc import Collection, Mapping

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.nodes import (
    SYMBOL,
    Expr,
    call,
    exact,
    fold,
    number,
    symbol,
    symbols,
    total,
)
from stepsmith._expressions.operators import OPERATORS, VARIADIC
from stepsmith._expressions.spelling import ALIASES, corrected, function_hint, plain_text
from stepsmith._expressions.syntax_tree import ESCAPE, dotted_name, one_line, syntax_tree, too_deep

_INFIX = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_EQUALS = re.compile("(?<![<>!=])==?")
# The arities of the functions that are no row of the table.
_FORMS = {"where": 3, "diff": 2, "convolve": 2}
_NOT_IN_RULES = ("where", *(op for op, row in OPERATORS.items() if row.in_problems))
_LONG_SUM = 32  # a longer sum is added in pairs, to stay shallow, and not in the order written
_SHOWN_CHARACTERS = 300  # of a suggested formula, in an error


def parse(text: str, names: Collection[str], numbered: str = "", *, vectors: bool = False) -> Expr:
    """Parse arithmetic on `names`, and on `numbered` followed by 1, 2, ...

    `vectors` admits the operators over whole vectors, which only rules may use.
    """
    return Reader(names, numbered, vectors).sides(text, most=1)[0]


def constant(text: str) -> float:
    """Return the value of a formula without names, such as pi/2."""
    return _evaluate_numbers(parse(text, ()), powers_only=False) or 0.0


def _no_inequality() -> StudyError:
    """Return the error for a condition that is not an inequality."""
    return StudyError("a condition compares formulas with <, <=, > or >=, as in `a < 2*b`")


class Reader:
    """A parser of formulas that belong together, such as a system's, and so spell names alike.

    Args:
        names: the variables that a formula may hold. A mapping gives the symbol for each.
        numbered: a prefix, such as `x`, that is a variable when 1, 2, ... follows it.
        vectors: the formulas are rules, which may hold `dot` and `norm`, but not `where`.
        is_exact: numbers stay as they are written, and pi is no double.
        parts: named formulas, which stand in for their names.
        varied: the names that `diff(formula, name)` may take. It stays a node of its own.
        convolves: the formulas are models of curves, which may hold `convolve`.
    """

    def __init__(
        self,
        names: Collection[str],
        numbered: str = "",
        vectors: bool = False,
        is_exact: bool = False,
        parts: Mapping[str, Expr] | None = None,
        varied: Collection[str] = (),
        convolves: bool = False,
    ) -> None:
        meanings = names if isinstance(names, Mapping) else {name: name for name in names}
        self.names = {plain_text(name): meaning for name, meaning in meanings.items()}
        self.numbered = numbered
        self.vectors = vectors
        self.is_exact = is_exact
        # An operator with a precedence, such as +, is written as a sign and not called by name.
        self.functions = [
            name
            for name, entry in OPERATORS.items()
            if not entry.precedence and (entry.in_rules if vectors else entry.in_formulas)
        ]
        if not vectors:
            self.functions.append("where")
        if varied:
            self.functions.append("diff")
        if convolves:
            self.functions.append("convolve")
        self.parts = dict(parts or {})
        self.varied = varied
        self._spellings: dict[Expr, str] = {}  # how each variable was first written

    def sides(self, text: str, most: int = 2) -> list[Expr]:
        """Parse a formula, or the two sides of `left = right` if `most` is 2, into a list.

        If it cannot be read, but could be with its notation corrected, the error suggests that.
        """
        text = one_line(text)
        try:
            return self._sides(text, most)
        except StudyError as error:
            functions = {*self.functions, *ALIASES, *_NOT_IN_RULES} - {*self.names, *self.parts}
            meant = corrected(text, functions)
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

    def margins(self, text: str) -> list[Expr]:
        """Parse a chain such as `0 < a <= b`, and return each larger side less its smaller."""
        text = one_line(text)
        if _EQUALS.search(text):
            raise _no_inequality()
        pairs = self._inequalities(syntax_tree(text), 0)
        margins = [call("-", larger, smaller) for larger, smaller, _ in pairs]
        for margin in margins:
            _evaluate_numbers(margin, powers_only=False)
        return margins

    def _inequalities(self, node: ast.expr, depth: int) -> list[tuple[Expr, Expr, bool]]:
        """Return (larger side, smaller side, whether it is strict) for each link of a chain."""
        if not (isinstance(node, ast.Compare) and all(type(op) in _COMPARISONS for op in node.ops)):
            raise _no_inequality()
        sides = [self.read(side, depth + 1) for side in (node.left, *node.comparators)]
        found = []
        for op, left, right in zip(node.ops, sides, sides[1:], strict=False):
            larger, smaller = (left, right) if isinstance(op, ast.Gt | ast.GtE) else (right, left)
            found.append((larger, smaller, isinstance(op, ast.Lt | ast.Gt)))
        return found

    def _sides(self, text: str, most: int) -> list[Expr]:
        """Split the text at its equals signs into at most `most` sides, and parse each."""
        parts = _EQUALS.split(text)
        # An equals sign in the condition of a `where` is a wrong comparison, and not an equation's.
        if re.search(r"where ?\([^,]*$", parts[0], re.IGNORECASE) and len(parts) > 1:
            raise _no_inequality()
        if len(parts) > most:
            raise StudyError(
                "write an equation as `formula` or `left = right`"
                if most > 1
                else f"'=' has no meaning in the formula {quote(text)}"
            )
        # X1 in one equation and x1 in the next can only be one variable.
        named = set(self.names.values())
        self._spellings = {k: v for k, v in self._spellings.items() if k.name in named}
        sides = [self.read(syntax_tree(part), 0) for part in parts]
        for side in sides:
            _evaluate_numbers(side, powers_only=self.vectors)
        return sides

    def read(self, node: ast.expr, depth: int) -> Expr:
        """Convert a node of Python's syntax tree, which lies `depth` levels below the root."""
        if depth > _limits.FORMULA_NESTING:
            raise too_deep()
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > sys.float_info.max:
                    raise StudyError("a number in the formula is too large")
                return self.number(str(node.kind).replace("_", "").lower(), value)
            case ast.Name(id=name):
                return self.name(name.removesuffix(ESCAPE))
            case ast.Attribute() if dotted_name(node).lower() in ("pi", "e"):
                return self.number(node.attr.lower(), getattr(math, node.attr.lower()))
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
            case ast.Call(func=called, args=args, keywords=[]) if name := dotted_name(called):
                return self.applied(self.function(name, len(args)), args, depth)
            case ast.Compare():
                raise StudyError("a comparison belongs in where(a < b, yes, no), or under `valid`")
            case ast.Attribute(attr="npy" | "csv"):
                raise StudyError("this key takes numbers or a formula, and cannot name a file")
            case ast.Tuple():
                raise StudyError("a comma stands outside a function; write decimals with a point")
        raise StudyError(
            "a formula may hold only numbers, names, + - * / ^ and functions such as sin(x1); "
            f"this one holds Python's {type(node).__name__}"
        )

    def applied(self, op: str, args: list[ast.expr], depth: int) -> Expr:
        """Convert a call of the function `op`, whose name and arity have been checked."""
        if op == "where":
            return self.where(args, depth)
        result = call(op, *(self.read(arg, depth + 1) for arg in args))
        if op == "diff" and result.args[1] not in map(symbol, self.varied):
            raise StudyError("the second argument of diff must be a parameter's name")
        return result

    def where(self, args: list[ast.expr], depth: int) -> Expr:
        """Convert `where(condition, yes, no)` to a `choose` for each inequality."""
        # choose(a, b, yes, no) tests a > b, so a >= b is written as not b > a.
        result, otherwise = (self.read(arg, depth + 1) for arg in args[1:])
        for larger, smaller, is_strict in reversed(self._inequalities(args[0], depth)):
            if is_strict:
                result = call("choose", larger, smaller, result, otherwise)
            else:
                result = call("choose", smaller, larger, otherwise, result)
        return result

    def part(self, name: str) -> Expr:
        """Return the named formula, if all its variables are allowed here."""
        known = set(self.names.values())
        for held in symbols(self.parts[name]):
            if held not in known and not (self.numbered and held.startswith(self.numbered)):
                raise StudyError(
                    f"the part {quote(name)} holds more than parameters, so it cannot stand here"
                )
        return self.parts[name]

    def number(self, text: str, value: float) -> Expr:
        """Return the leaf for a number that was written as `text`, and whose double is `value`."""
        return exact(text, float(value)) if self.is_exact else number(value)

    def sum(self, node: ast.expr, depth: int) -> Expr:
        """Convert a chain of + and -, in a loop so that its length does not count as nesting."""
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
        """Return what a name stands for.

        Two spellings that differ only in case, such as `T` and `t`, are refused where they would
        mean one variable, since the user probably meant two.
        """
        if name in self.parts:
            return self.part(name)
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
        """Return the variable or the number for a name. Case counts only to tell names apart."""
        if name in self.names:
            return symbol(self.names[name])
        if self.numbered and re.fullmatch(rf"{self.numbered}[1-9][0-9]{{0,8}}", name.lower()):
            return symbol(name.lower())
        if name.lower() == "pi" or name == "\u03c0":
            return self.number("pi", math.pi)
        spellings = [name.lower()]
        if name == "lambda_":  # as Python's users write it
            spellings.append("lambda")
        alike = [known for key, known in self.names.items() if key.lower() in spellings]
        if len(alike) == 1:
            return symbol(alike[0])
        raise StudyError(f"unknown name {quote(name)}; {self._name_hint(name)}")

    def _name_hint(self, name: str) -> str:
        """Return advice on what a user may have meant by an unknown name."""
        choices = [*self.names, *self.parts]
        if self.numbered:
            choices += [f"{self.numbered}1", f"{self.numbered}2"]
        hint = suggest(name, choices or ["pi"])
        if name.lower() in self.functions:
            hint = f"the function is written {name.lower()}(...)"
        elif name == "e":
            hint = "define it, or for Euler's number write exp(a) in place of e^a"
        elif name == f"{self.numbered}0":
            hint = f"the numbers begin with {self.numbered}1"
        elif self.numbered == "x":
            hint += " (other names go under `parameters` or `unknowns`)"
        return hint

    def function(self, name: str, arguments: int) -> str:
        """Return the operator for a function's name, if it is allowed with this many arguments."""
        op = ALIASES.get(name.lower(), name.lower())
        if self.vectors and op in _NOT_IN_RULES:
            raise StudyError(f"a problem's formulas may hold {op}, but a rule may not")
        if name.lower() not in (*self.functions, *ALIASES):
            hint = function_hint(name, self.functions)
            raise StudyError(f"unknown function {quote(name.removesuffix(ESCAPE))}; {hint}")
        arity = _FORMS.get(op) or OPERATORS[op].arity
        if arity == VARIADIC and not arguments:
            raise StudyError(f"{name} takes one argument or more")
        if arity not in (arguments, VARIADIC):
            raise StudyError(f"{name} takes {arity} argument(s), not {arguments}")
        return op


def _evaluate_numbers(expr: Expr, powers_only: bool) -> float | None:
    """Work out the parts made only of numbers, and return the value if that is all of `expr`.

    A part that is not finite, such as 9^9^9^9, is refused. With `powers_only`, only a power is: a
    tuned rule may overflow elsewhere and still be finite.
    """

    def visit(node: Expr, args: list[np.float64 | None]) -> np.float64 | None:
        if node.op in (SYMBOL, *_FORMS) or None in args:
            return None
        if args and not OPERATORS[node.op].partials:
            return None
        value = OPERATORS[node.op].numpy(*args) if args else np.float64(node.value)
        if not np.isfinite(value) and (node.op == "**" or not powers_only):
            raise StudyError("a part of the formula made only of numbers is too large or undefined")
        return value

    with np.errstate(all="ignore"):
        value = fold([expr], visit)[0]
    return None if value is None else float(value)
