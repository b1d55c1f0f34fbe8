"""Formulas as sums of monomials, in which like terms meet and powers cancel.

An atom is a symbol, a function's call, or a sum or product that stands under a power. Exponents
merge as if every base were positive, so whoever uses a result checks it on numbers.
"""

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from functools import cache, lru_cache

from stepsmith._expressions.evaluation import integer_power
from stepsmith._expressions.nodes import NUMBER, ONE, ZERO, Expr, call, fold, number, symbols
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import to_text

Monomial = tuple[tuple[Expr, Fraction], ...]
Terms = dict[Monomial, float]

_COMPOUND = ("+", "-", "*", "/", "neg")
_ROOTS = {"sqrt": Fraction(1, 2)}
_UNDOES = {"log": "exp", "exp": "log", "tan": "atan"}
_CANCELLED = 1e-14
_LARGEST_EXPANDED_POWER = 4


def _collected(pairs: Iterable[tuple[Monomial, float]]) -> Terms:
    terms: Terms = {}
    for key, value in pairs:
        total = terms.pop(key, 0.0) + value
        if abs(total) > _CANCELLED * abs(value):
            terms[key] = total
    return terms


def added(*parts: Terms) -> Terms:
    return _collected(pair for part in parts for pair in part.items())


def _atom(expr: Expr, exponent: Fraction = Fraction(1)) -> Terms:
    return {((expr, exponent),): 1.0}


def _as_fraction(value: float) -> Fraction:
    simple = Fraction(value).limit_denominator(10_000)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(value)


def _power(atom: Expr, exponent: Fraction) -> Expr:
    """Powers of one atom share its reciprocal and its root."""
    if exponent.denominator == 2 and exponent < 0:
        return integer_power(ONE / call("sqrt", atom), -exponent.numerator)
    whole = math.floor(exponent)
    rest = exponent - whole
    root = call("sqrt", atom) if rest.denominator == 2 else atom ** float(rest)
    return root * integer_power(atom if whole > 0 else ONE / atom, abs(whole))


class Algebra:
    """Terms ordered for one unknown, `x`. `algebra_of` shares what has been worked out."""

    def __init__(self, x: Expr) -> None:
        self.x = x
        self.varies = lru_cache(20_000)(lambda expr: x.name in symbols(expr))
        self._rank = lru_cache(20_000)(lambda atom: (self.varies(atom), atom.size, to_text(atom)))
        self._known_slope = lru_cache(2000)(self._atom_slope)

    def monomial(self, *factors: tuple[Expr, Fraction]) -> Monomial:
        powers: dict[Expr, Fraction] = {}
        for atom, exponent in factors:
            powers[atom] = powers.get(atom, 0) + exponent
        return tuple(
            (atom, powers[atom]) for atom in sorted(powers, key=self._rank) if powers[atom]
        )

    def times(self, left: Terms, right: Terms) -> Terms:
        return _collected(
            (self.monomial(*a, *b), u * v) for a, u in left.items() for b, v in right.items()
        )

    def scaled(self, terms: Terms, factor: float) -> Terms:
        return self.times(terms, {(): factor})

    def _raised(self, terms: Terms, exponent: Fraction) -> Terms:
        if not exponent:
            return {(): 1.0}
        if len(terms) == 1:
            ((key, value),) = terms.items()
            if exponent.denominator == 1 or (value > 0 and len(key) <= 1):
                return {tuple((a, power * exponent) for a, power in key): value ** float(exponent)}
        return _atom(self.written(terms), exponent)

    def terms_of(self, expr: Expr) -> Terms:
        """Products of sums stay as they are."""

        def visit(node: Expr, args: list[Terms]) -> Terms:
            if not args:
                return _collected([((), node.value)]) if node.op == NUMBER else _atom(node)
            if node.op in ("+", "-"):
                return added(args[0], self.scaled(args[1], 1 if node.op == "+" else -1))
            if node.op == "neg":
                return self.scaled(args[0], -1)
            if node.op == "/":
                args = [args[0], self._raised(args[1], Fraction(-1))]
            if node.op in ("*", "/"):
                if all(len(arg) > 1 for arg in args):
                    args = [_atom(self.written(arg)) for arg in args]
                return self.times(*args)
            if node.op in _ROOTS:
                return self._raised(args[0], _ROOTS[node.op])
            if node.op == "**" and set(args[1]) <= {()}:
                return self._raised(args[0], _as_fraction(args[1].get((), 0.0)))
            parts = [self.written(arg) for arg in args]
            if parts[0].op == _UNDOES.get(node.op):
                return self.terms_of(parts[0].args[0])
            return _atom(call(node.op, *parts))

        return fold([expr], visit)[0]

    def multiplied_out(self, terms: Terms) -> Terms:
        """With the small whole powers of varying sums expanded."""
        parts = []
        for key, value in terms.items():
            part: Terms = {(): value}
            for atom, power in key:
                if (
                    atom.op in _COMPOUND
                    and self.varies(atom)
                    and 0 < power <= _LARGEST_EXPANDED_POWER
                ):
                    for _ in range(int(power)):
                        part = self.times(part, self.multiplied_out(self.terms_of(atom)))
                    power -= int(power)
                part = self.times(part, _atom(atom, power))
            parts.append(part)
        return added(*parts)

    def slope(self, terms: Terms) -> Terms:
        """The derivative by x."""
        return added(
            *(
                self.times(
                    {self.monomial(*key, (atom, Fraction(-1))): value * power},
                    self._known_slope(atom),
                )
                for key, value in terms.items()
                for atom, power in key
                if self.varies(atom)
            )
        )

    def _atom_slope(self, atom: Expr) -> Terms:
        if atom is self.x:
            return {(): 1.0}
        if atom.op in _COMPOUND:
            return self.slope(self.terms_of(atom))
        partials = OPERATORS[atom.op].partials
        assert partials is not None
        if atom.op == "**":  # in terms of the atom itself, so that one call serves all derivatives
            base, exponent = atom.args
            by_argument: tuple[Expr, ...] = (atom * exponent / base, atom * call("log", base))
        else:
            by_argument = partials(*atom.args)
        pairs = zip(by_argument, atom.args, strict=True)
        return added(
            *(
                self.times(self.terms_of(partial), self.slope(self.terms_of(arg)))
                for partial, arg in pairs
            )
        )

    def denominators(self, terms: Terms) -> Monomial:
        """The least monomial that clears the negative powers of varying atoms."""
        most: dict[Expr, Fraction] = {}
        for atom, power in (factor for key in terms for factor in key):
            if power < 0 and self.varies(atom):
                most[atom] = max(most.get(atom, -power), -power)
        return self.monomial(*most.items())

    def written(self, terms: Terms, hoisting: bool = False) -> Expr:
        """By Horner's rule, in the varying atoms first, which gathers what the parameters decide.

        With `hoisting` a term's number joins its parameters, which pays when many steps share them.
        Without, it comes last, so that derivatives share their products.
        """
        if not terms:
            return ZERO
        if len(terms) == 1:
            ((key, value),) = terms.items()
            product = number(value if hoisting else 1)
            for atom, exponent in key:
                product = product * _power(atom, exponent)
            return product if hoisting else product * value
        keys = sorted(terms, key=lambda key: [(self._rank(atom), power) for atom, power in key])
        counts = Counter((atom, power > 0) for key in keys for atom, power in key)
        common = [
            entry
            for entry, count in counts.items()
            if count > 1 or (hoisting and self.varies(entry[0]))
        ]
        if not common:
            sizes = dict.fromkeys(abs(terms[key]) for key in keys)
            if len(sizes) == 1 and 1 not in sizes and () not in terms:
                (size,) = sizes
                return self.written({key: terms[key] / size for key in keys}, hoisting) * size
            return sum((self.written({key: terms[key]}, hoisting) for key in keys), ZERO)
        atom, positive = max(common, key=lambda entry: (self.varies(entry[0]), counts[entry]))
        powers = {key: p for key in keys for a, p in key if a is atom and (p > 0) == positive}
        least = min(powers.values(), key=abs)
        inside = {self.monomial(*key, (atom, -least)): terms[key] for key in powers}
        outside = {key: terms[key] for key in keys if key not in powers}
        return self.written(outside, hoisting) + _power(atom, least) * self.written(
            inside, hoisting
        )


algebra_of = cache(Algebra)
