"""Other equations with the same root, on which a step may be cheaper or converge faster.

A rewrite changes the variable, clears denominators, or inverts a function: x*exp(x) = z may become
x = log(z/x). These are only suggestions. Some hold for one sign only, so the tuner checks each on
the true roots, and the proof is about the study's own equation.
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

_NEW = symbol("new")  # the new unknown, while the old one is still in use
_PAIRS = [("exp", "log"), ("sin", "asin"), ("cos", "acos"), ("tan", "atan"), ("sinh", "asinh")]
_PAIRS += [("tanh", "atanh"), ("expm1", "log1p"), ("neg", "neg")]
_INVERSES = dict(_PAIRS) | {b: a for a, b in _PAIRS}
_LARGEST_ROOT = 12  # a higher one would leave powers too high to be cheap
_MOST_TERMS = 40  # a longer rewrite is not worth checking
_SPELLINGS_OF_A_BRANCH = 3


@dataclass(frozen=True)
class Rewrite:
    """Equations in new unknowns, which reuse the symbols of the old ones.

    Attributes:
        residuals: the new equations.
        into: the new unknowns, from the old ones.
        back: the old unknowns, from the new ones.
        is_branch: whether the equation is the smooth side of one with a kink. Then `back` picks
            between its root and that of the other side.
    """

    residuals: Vector
    into: Vector
    back: Vector
    is_branch: bool = False

    @classmethod
    def unchanged(cls, residuals: Vector, unknowns: Vector) -> "Rewrite":
        """Return the rewrite that leaves equations and unknowns as they are."""
        return cls(residuals, unknowns, unknowns)


def _isolated(algebra: Algebra, node: Expr, value: Expr) -> Expr | None:
    """Return the x at which `node` equals `value`, by undoing its operations from the outside.

    Return None if x stands in it more than once, or an operation has no known inverse.
    """
    while node is not algebra.x:
        if sum(map(algebra.varies, node.args)) != 1:
            return None
        # `inner` is the argument that holds x. Each case below solves node = value for it.
        is_in_first = algebra.varies(node.args[0])
        if is_in_first:
            inner, other = node.args[0], node.args[-1]
        else:
            inner, other = node.args[-1], node.args[0]
        if node.op in _INVERSES:
            value = call(_INVERSES[node.op], value)
        elif node.op in ("sqrt", "cbrt"):
            value = value ** (2 if node.op == "sqrt" else 3)
        elif node.op == "+":
            value = value - other
        elif node.op == "-":
            value = value + other if is_in_first else other - value
        elif node.op == "*":
            value = value / other
        elif node.op == "/":
            value = value * other if is_in_first else other / value
        elif node.op == "**" and is_in_first:
            value = value ** (ONE / other)
        else:
            return None
        node = inner
    return value


def _variables(algebra: Algebra, residual: Expr) -> Iterator[Expr]:
    """Yield candidates for a new unknown.

    They are x and 1/x, the root of x that makes all its powers whole, and the equation's own calls
    with their arguments.
    """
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
    """Return the equation with `variable` as its unknown, or None if that cannot be inverted."""
    back = _isolated(algebra, variable, _NEW)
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
    """Yield residuals with the same root as `whole`.

    First come itself and its forms without denominators. Then each factor that holds x is put
    alone on one side of the equation, and its power or its function is undone.
    """
    yield whole
    for each in (whole, algebra.multiplied_out(whole)):  # a product of sums may hide denominators
        cleared = algebra.times(each, {algebra.denominators(each): 1.0})
        yield from (cleared, algebra.multiplied_out(cleared))
    for monomial, coefficient in whole.items():
        rest = algebra.written({other: -size for other, size in whole.items() if other != monomial})
        for atom, power in monomial:
            if algebra.varies(atom):
                cofactor = tuple(factor for factor in monomial if factor[0] is not atom)
                other_side = rest / algebra.written({cofactor: coefficient})
                yield from _inverted(algebra, atom, power, other_side)


def _inverted(algebra: Algebra, atom: Expr, power: Fraction, other_side: Expr) -> Iterator[Terms]:
    """Yield residuals of atom**power = other_side, with a function applied to both sides."""
    if power.denominator > 1:  # raise both sides until the power is whole
        times = power.denominator if power.denominator <= _LARGEST_ROOT else 1 / power
        yield algebra.terms_of(atom ** float(power * times) - other_side ** float(times))
    elif power == 1 and atom.op in _INVERSES:
        yield algebra.terms_of(atom.args[0] - call(_INVERSES[atom.op], other_side))
    if atom.op == "**" or power.denominator > 1:
        base, exponent = atom.args if atom.op == "**" else (atom, ONE)
        logarithm = call("log", base) * exponent * float(power)
        yield algebra.terms_of(logarithm - call("log", other_side))


def _smooth_branches(algebra: Algebra, residual: Expr) -> Iterator[Rewrite]:
    """Yield the smooth side of each kink whose other side can be solved for x outright.

    Where both sides rise, or both fall, the root is the larger or the smaller of their roots. Both
    choices are yielded.
    """
    x = algebra.x
    for node in filter(algebra.varies, walk([residual])):
        if node.op not in ("abs", "max", "min", "choose"):
            continue
        sides = (node.args[0], -node.args[0]) if node.op == "abs" else node.args[-2:]
        for plain, smooth in itertools.permutations(sides):
            outright, other = (replaced([residual], {node: side})[0] for side in (plain, smooth))
            if root := _isolated(algebra, algebra.written(algebra.terms_of(outright)), ZERO):
                for picked in ((x, root), (root, x)):
                    yield Rewrite(
                        (other,), (x,), (call("choose", x, root, *picked),), is_branch=True
                    )


def _rewrites_of_one(algebra: Algebra, residual: Expr) -> list[Rewrite]:
    """Return the distinct arrangements of one equation, in each candidate for its unknown."""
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
    """Return the rewrites of the equations, with their own first. A system has no others."""
    if len(unknowns) > 1:
        return [Rewrite.unchanged(residuals, unknowns)]
    algebra, plain = algebra_of(*unknowns), fold_numbers(*rewritten(residuals))
    found = _rewrites_of_one(algebra, plain)
    for branch in _smooth_branches(algebra, plain):
        forms = (
            each for each in _rewrites_of_one(algebra, *branch.residuals) if each.into == unknowns
        )
        found += [
            replace(branch, residuals=each.residuals)
            for each in itertools.islice(forms, _SPELLINGS_OF_A_BRANCH)
        ]
    return found
