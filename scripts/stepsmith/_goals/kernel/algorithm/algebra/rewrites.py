"""Equations with the same root: in another variable, without denominators, or turned inside out.

These are suggestions. Some hold only for one sign, so each is checked on the true roots, and the
proof is about the study's own equation.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from stepsmith._expressions.evaluation import fold_numbers
from stepsmith._expressions.nodes import (
    NUMBER,
    ONE,
    ZERO,
    Expr,
    call,
    fold,
    replaced,
    substitute,
    symbol,
    walk,
)
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algorithm.algebra.terms import Algebra, Terms, algebra_of
from stepsmith._goals.kernel.algorithm.problem import Vector

_NEW = symbol("new")
_PAIRS = [("exp", "log"), ("sin", "asin"), ("cos", "acos"), ("tan", "atan"), ("sinh", "asinh")]
_PAIRS += [("tanh", "atanh"), ("expm1", "log1p"), ("neg", "neg")]
_INVERSES = dict(_PAIRS) | {b: a for a, b in _PAIRS}
_LARGEST_ROOT = 12
_MOST_TERMS = 40


@dataclass(frozen=True)
class Rewrite:
    """`residuals` are in new unknowns, under the old symbols. `into` gives them from the old ones,
    and `back` the old ones from them. A branch has other roots where `back` does not pick it."""

    residuals: Vector
    into: Vector
    back: Vector
    is_branch: bool = False

    @classmethod
    def unchanged(cls, residuals: Vector, unknowns: Vector) -> "Rewrite":
        return cls(residuals, unknowns, unknowns)


def _solved(algebra: Algebra, node: Expr, value: Expr) -> Expr | None:
    """The x at which `node` equals `value`, if x stands in it once."""
    while node is not algebra.x:
        if sum(map(algebra.varies, node.args)) != 1:
            return None
        first = algebra.varies(node.args[0])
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


def _variables(algebra: Algebra, residual: Expr) -> Iterator[Expr]:
    """x, its reciprocal, the root that makes its powers whole, and the equation's own calls."""
    yield from (algebra.x, ONE / algebra.x)
    nodes = [node for node in walk([residual]) if node.args and algebra.varies(node)]
    powers = [node.args[1] for node in nodes if node.op == "**" and node.args[0] is algebra.x]
    exponents = [Fraction(p.value).limit_denominator(1000) for p in powers if p.op == NUMBER]
    root = math.lcm(*(each.denominator for each in exponents))
    if 1 < root <= _LARGEST_ROOT:
        yield from (algebra.x ** (1 / root), algebra.x ** (-1 / root))
    for node in nodes:
        is_whole_power = node.op == "**" and node.args[1].op == NUMBER
        is_whole_power = is_whole_power and node.args[1].value.is_integer()
        if node.op not in ("+", "-", "*", "/", "neg") and not is_whole_power:
            yield from (node, node.args[0])
            if node.op in ("sqrt", "cbrt", "**"):
                yield ONE / node


def _in_variable(algebra: Algebra, residual: Expr, variable: Expr) -> Rewrite | None:
    back = _solved(algebra, variable, _NEW)
    if back is None:
        return None
    known = {algebra.x: back, variable: _NEW}
    if variable.op == "/" and variable.args[0] is ONE:
        known[variable.args[1]] = ONE / _NEW

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return known.get(node) or (call(node.op, *args) if args else node)

    changed, back = substitute([*fold([residual], visit), back], {_NEW.name: algebra.x})
    return Rewrite((changed,), (variable,), (algebra.written(algebra.terms_of(back)),))


def _arrangements(algebra: Algebra, whole: Terms) -> Iterator[Terms]:
    yield whole
    for each in (whole, algebra.multiplied_out(whole)):  # a product of sums may hide denominators
        cleared = algebra.times(each, {algebra.denominators(each): 1.0})
        yield from (cleared, algebra.multiplied_out(cleared))
    for key, value in whole.items():
        rest = algebra.written({other: -size for other, size in whole.items() if other != key})
        for atom, power in key:
            if not algebra.varies(atom):
                continue
            alone = rest / algebra.written({tuple(f for f in key if f[0] is not atom): value})
            if power.denominator > 1:  # raise both sides until the power is whole
                times = power.denominator if power.denominator <= _LARGEST_ROOT else 1 / power
                yield algebra.terms_of(atom ** float(power * times) - alone ** float(times))
            elif power == 1 and atom.op in _INVERSES:
                yield algebra.terms_of(atom.args[0] - call(_INVERSES[atom.op], alone))
            if atom.op == "**" or power.denominator > 1:
                base, exponent = atom.args if atom.op == "**" else (atom, ONE)
                logarithm = call("log", base) * exponent * float(power)
                yield algebra.terms_of(logarithm - call("log", alone))


def _branches(algebra: Algebra, residual: Expr) -> Iterator[Rewrite]:
    """Beside a kink, one side may be solved outright and the other is smooth. Where both rise, or
    both fall, the root is the larger or the smaller of theirs."""
    x = algebra.x
    for node in filter(algebra.varies, walk([residual])):
        if node.op not in ("abs", "max", "min", "choose"):
            continue
        sides = (node.args[0], -node.args[0]) if node.op == "abs" else node.args[-2:]
        for plain, smooth in itertools.permutations(sides):
            outright, other = (replaced([residual], {node: side})[0] for side in (plain, smooth))
            if root := _solved(algebra, algebra.written(algebra.terms_of(outright)), ZERO):
                for picked in ((x, root), (root, x)):
                    yield Rewrite(
                        (other,), (x,), (call("choose", x, root, *picked),), is_branch=True
                    )


def _of_one(algebra: Algebra, residual: Expr) -> list[Rewrite]:
    found: dict[Expr, Rewrite] = {}
    for variable in dict.fromkeys(_variables(algebra, residual)):
        if not (changed := _in_variable(algebra, residual, variable)):
            continue
        for each in _arrangements(algebra, algebra.terms_of(*changed.residuals)):
            if len(each) <= _MOST_TERMS or not found:
                new = algebra.written(each)
                found.setdefault(new, replace(changed, residuals=(new,)))
    return list(found.values())


def rewrites(residuals: Vector, unknowns: Vector) -> list[Rewrite]:
    """The equations themselves come first. A system has no others."""
    if len(unknowns) > 1:
        return [Rewrite.unchanged(residuals, unknowns)]
    algebra, plain = algebra_of(*unknowns), fold_numbers(*rewritten(residuals))
    found = _of_one(algebra, plain)
    for branch in _branches(algebra, plain):
        forms = (each for each in _of_one(algebra, *branch.residuals) if each.into == unknowns)
        found += [replace(branch, residuals=each.residuals) for each in itertools.islice(forms, 3)]
    return found
