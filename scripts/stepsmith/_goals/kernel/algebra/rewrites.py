"""Equations with the same root: in another variable, without denominators, or turned inside out.

These are suggestions. Some hold only for one sign, so each is checked on the true roots, and the
proof is about the study's own equation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from stepsmith._expressions.evaluation import fold_numbers
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, fold, substitute, symbol, walk
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algebra import terms
from stepsmith._goals.kernel.algebra.terms import varies
from stepsmith._goals.kernel.problem import X

_NEW = symbol("new")
_PAIRS = [("exp", "log"), ("sin", "asin"), ("cos", "acos"), ("tan", "atan"), ("sinh", "asinh")]
_PAIRS += [("tanh", "atanh"), ("expm1", "log1p"), ("neg", "neg")]
_INVERSES = dict(_PAIRS) | {b: a for a, b in _PAIRS}
_LARGEST_ROOT = 12
_MOST_TERMS = 40


@dataclass(frozen=True)
class Rewrite:
    """`residual` is in a new variable, also called x. `into` gives it from the old one, and `back`
    gives the old one from it."""

    residual: Expr
    into: Expr = X
    back: Expr = X


def _solved(node: Expr, value: Expr) -> Expr | None:
    """The x at which `node` equals `value`, if x stands in it once."""
    while node is not X:
        if sum(map(varies, node.args)) != 1:
            return None
        first = varies(node.args[0])
        inner, other = node.args[0 if first else -1], node.args[-1 if first else 0]
        if node.op in _INVERSES:
            value = call(_INVERSES[node.op], value)
        elif node.op in ("sqrt", "cbrt"):
            value = value ** (2 if node.op == "sqrt" else 3)
        elif node.op == "+":
            value = value - other
        elif node.op == "-":
            value = value + other if first else other - value
        elif node.op == "*":
            value = value / other
        elif node.op == "/":
            value = value * other if first else other / value
        elif node.op == "**" and first:
            value = value ** (ONE / other)
        else:
            return None
        node = inner
    return value


def _variables(residual: Expr) -> Iterator[Expr]:
    """x, its reciprocal, the root that makes its powers whole, and the equation's own calls."""
    yield from (X, ONE / X)
    nodes = [node for node in walk([residual]) if node.args and varies(node)]
    powers = [node.args[1] for node in nodes if node.op == "**" and node.args[0] is X]
    exponents = [Fraction(p.value).limit_denominator(1000) for p in powers if p.op == NUMBER]
    root = math.lcm(*(each.denominator for each in exponents))
    if 1 < root <= _LARGEST_ROOT:
        yield from (X ** (1 / root), X ** (-1 / root))
    for node in nodes:
        is_whole_power = node.op == "**" and node.args[1].op == NUMBER
        is_whole_power = is_whole_power and node.args[1].value.is_integer()
        if node.op not in ("+", "-", "*", "/", "neg") and not is_whole_power:
            yield from (node, node.args[0])
            if node.op in ("sqrt", "cbrt", "**"):
                yield ONE / node


def _in_variable(residual: Expr, variable: Expr) -> Rewrite | None:
    back = _solved(variable, _NEW)
    if back is None:
        return None
    known = {X: back, variable: _NEW}
    if variable.op == "/" and variable.args[0] is ONE:
        known[variable.args[1]] = ONE / _NEW

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return known.get(node) or (call(node.op, *args) if args else node)

    changed, back = substitute([*fold([residual], visit), back], {_NEW.name: X})
    return Rewrite(changed, variable, terms.written(terms.terms_of(back)))


def _arrangements(whole: terms.Terms) -> Iterator[terms.Terms]:
    yield whole
    for each in (whole, terms.multiplied_out(whole)):  # a product of sums may hide denominators
        cleared = terms.times(each, {terms.denominators(each): 1.0})
        yield from (cleared, terms.multiplied_out(cleared))
    for key, value in whole.items():
        rest = terms.written({other: -size for other, size in whole.items() if other != key})
        for atom, power in key:
            if not varies(atom):
                continue
            alone = rest / terms.written({tuple(f for f in key if f[0] is not atom): value})
            if power.denominator > 1:  # raise both sides until the power is whole
                times = power.denominator if power.denominator <= _LARGEST_ROOT else 1 / power
                yield terms.terms_of(atom ** float(power * times) - alone ** float(times))
            elif power == 1 and atom.op in _INVERSES:
                yield terms.terms_of(atom.args[0] - call(_INVERSES[atom.op], alone))
            if atom.op == "**" or power.denominator > 1:
                base, exponent = atom.args if atom.op == "**" else (atom, ONE)
                logarithm = call("log", base) * exponent * float(power)
                yield terms.terms_of(logarithm - call("log", alone))


def rewrites(residual: Expr) -> list[Rewrite]:
    """The equation itself comes first."""
    plain = fold_numbers(rewritten([residual])[0])
    found: dict[Expr, Rewrite] = {}
    for variable in dict.fromkeys(_variables(plain)):
        if not (changed := _in_variable(plain, variable)):
            continue
        for each in _arrangements(terms.terms_of(changed.residual)):
            if len(each) <= _MOST_TERMS or not found:
                new = terms.written(each)
                found.setdefault(new, Rewrite(new, changed.into, changed.back))
    return list(found.values())
