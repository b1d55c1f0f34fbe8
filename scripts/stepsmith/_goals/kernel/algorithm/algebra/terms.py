"""Formulas as sums of monomials, in which like terms meet and powers cancel.

A monomial is a product of atoms with rational exponents. An atom is a symbol, a function's call, or
a sum or product that is not multiplied out. Exponents merge as if every base were positive, so
whoever uses a result must check it on numbers.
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

Monomial = tuple[tuple[Expr, Fraction], ...]  # pairs (atom, exponent); () stands for 1
Terms = dict[Monomial, float]  # a sum: the coefficient of each monomial

_COMPOUND = ("+", "-", "*", "/", "neg")
_ROOTS = {"sqrt": Fraction(1, 2)}
_UNDOES = {"log": "exp", "exp": "log", "tan": "atan"}
_CANCELLED = 1e-14  # a sum this much smaller than its last term is only rounding
_LARGEST_EXPANDED_POWER = 4  # expanding a higher one gives too many terms


def _collected(pairs: Iterable[tuple[Monomial, float]]) -> Terms:
    """Return the sum of pairs (monomial, coefficient), without the terms that cancel."""
    terms: Terms = {}
    for monomial, coefficient in pairs:
        total = terms.pop(monomial, 0.0) + coefficient
        if abs(total) > _CANCELLED * abs(coefficient):
            terms[monomial] = total
    return terms


def added(*parts: Terms) -> Terms:
    """Return the sum of several sums of monomials."""
    return _collected(pair for part in parts for pair in part.items())


def _atom(expr: Expr, exponent: Fraction = Fraction(1)) -> Terms:
    """Return expr**exponent as a single term."""
    return {((expr, exponent),): 1.0}


def _as_fraction(value: float) -> Fraction:
    """Return a simple fraction within rounding of the value, or else the value exactly."""
    simple = Fraction(value).limit_denominator(10_000)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(value)


def _power(atom: Expr, exponent: Fraction) -> Expr:
    """Return code for atom**exponent. The powers of one atom share its reciprocal and root."""
    if exponent.denominator == 2 and exponent < 0:
        return integer_power(ONE / call("sqrt", atom), -exponent.numerator)
    whole = math.floor(exponent)
    rest = exponent - whole
    root = call("sqrt", atom) if rest.denominator == 2 else atom ** float(rest)
    return root * integer_power(atom if whole > 0 else ONE / atom, abs(whole))


class Algebra:
    """Arithmetic on sums of monomials, for one unknown `x`.

    `varies(expr)` says whether an expression holds x. Get an instance from `algebra_of`, which
    shares its caches between callers.
    """

    def __init__(self, x: Expr) -> None:
        self.x = x
        self.varies = lru_cache(20_000)(lambda expr: x.name in symbols(expr))
        self._sort_key = lru_cache(20_000)(
            lambda atom: (self.varies(atom), atom.size, to_text(atom))
        )
        self._known_slope = lru_cache(2000)(self._atom_slope)

    def monomial(self, *factors: tuple[Expr, Fraction]) -> Monomial:
        """Return the product of pairs (atom, exponent), with atoms merged and in a fixed order."""
        powers: dict[Expr, Fraction] = {}
        for atom, exponent in factors:
            powers[atom] = powers.get(atom, 0) + exponent
        return tuple(
            (atom, powers[atom]) for atom in sorted(powers, key=self._sort_key) if powers[atom]
        )

    def times(self, left: Terms, right: Terms) -> Terms:
        """Return the product of two sums, multiplied out."""
        return _collected(
            (self.monomial(*a, *b), u * v) for a, u in left.items() for b, v in right.items()
        )

    def scaled(self, terms: Terms, factor: float) -> Terms:
        """Return a sum with each coefficient multiplied by `factor`."""
        return self.times(terms, {(): factor})

    def _raised(self, terms: Terms, exponent: Fraction) -> Terms:
        """Return terms**exponent: factor by factor for a simple term, or else as a new atom."""
        if not exponent:
            return {(): 1.0}
        if len(terms) == 1:
            ((monomial, coefficient),) = terms.items()
            if exponent.denominator == 1 or (coefficient > 0 and len(monomial) <= 1):
                raised = tuple((atom, power * exponent) for atom, power in monomial)
                return {raised: coefficient ** float(exponent)}
        return _atom(self.written(terms), exponent)

    def terms_of(self, expr: Expr) -> Terms:
        """Return an expression as a sum of monomials. Products of sums are not multiplied out."""

        def visit(node: Expr, args: list[Terms]) -> Terms:
            """Return the terms of a node, given those of its arguments."""
            if not args:
                return _collected([((), node.value)]) if node.op == NUMBER else _atom(node)
            if node.op in ("+", "-"):
                return added(args[0], self.scaled(args[1], 1 if node.op == "+" else -1))
            if node.op == "neg":
                return self.scaled(args[0], -1)
            if node.op == "/":
                args = [args[0], self._raised(args[1], Fraction(-1))]
            if node.op in ("*", "/"):
                # In a product of two sums, each sum becomes an atom.
                if all(len(arg) > 1 for arg in args):
                    args = [_atom(self.written(arg)) for arg in args]
                return self.times(*args)
            if node.op in _ROOTS:
                return self._raised(args[0], _ROOTS[node.op])
            # An exponent whose only monomial is () is a constant.
            if node.op == "**" and set(args[1]) <= {()}:
                return self._raised(args[0], _as_fraction(args[1].get((), 0.0)))
            parts = [self.written(arg) for arg in args]
            # A function of its own inverse, such as log(exp(a)), is a.
            if parts[0].op == _UNDOES.get(node.op):
                return self.terms_of(parts[0].args[0])
            return _atom(call(node.op, *parts))

        return fold([expr], visit)[0]

    def multiplied_out(self, terms: Terms) -> Terms:
        """Return the terms with small positive powers of the sums that hold x expanded."""
        parts = []
        for monomial, coefficient in terms.items():
            part: Terms = {(): coefficient}
            for atom, power in monomial:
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
        """Return the derivative by x, by the product rule."""
        parts = []
        for monomial, coefficient in terms.items():
            for atom, power in monomial:
                if self.varies(atom):
                    lowered = self.monomial(*monomial, (atom, Fraction(-1)))
                    parts.append(
                        self.times({lowered: coefficient * power}, self._known_slope(atom))
                    )
        return added(*parts)

    def _atom_slope(self, atom: Expr) -> Terms:
        """Return an atom's derivative by x, by the chain rule."""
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
        """Return the least monomial that clears the negative powers of the atoms that hold x."""
        most: dict[Expr, Fraction] = {}
        for atom, power in (factor for monomial in terms for factor in monomial):
            if power < 0 and self.varies(atom):
                most[atom] = max(most.get(atom, -power), -power)
        return self.monomial(*most.items())

    def written(self, terms: Terms, hoisting: bool = False) -> Expr:
        """Return code for a sum, by a greedy multivariate Horner scheme.

        Atoms that hold x are factored out first, which gathers what the parameters alone decide.
        With `hoisting` a term's coefficient joins its parameters, which pays when many steps share
        them. Without, it is applied last, so that derivatives share their products.
        """
        if not terms:
            return ZERO
        if len(terms) == 1:
            ((monomial, coefficient),) = terms.items()
            product = number(coefficient if hoisting else 1)
            for atom, exponent in monomial:
                product = product * _power(atom, exponent)
            return product if hoisting else product * coefficient
        monomials = sorted(
            terms, key=lambda monomial: [(self._sort_key(atom), power) for atom, power in monomial]
        )
        # An atom's positive and negative powers count as different factors.
        counts = Counter((atom, power > 0) for monomial in monomials for atom, power in monomial)
        common = [
            entry
            for entry, count in counts.items()
            if count > 1 or (hoisting and self.varies(entry[0]))
        ]
        if not common:
            sizes = dict.fromkeys(abs(terms[monomial]) for monomial in monomials)
            if len(sizes) == 1 and 1 not in sizes and () not in terms:  # c*a - c*b is c*(a - b)
                (size,) = sizes
                signs = {monomial: terms[monomial] / size for monomial in monomials}
                return self.written(signs, hoisting) * size
            parts = [self.written({monomial: terms[monomial]}, hoisting) for monomial in monomials]
            return sum(parts, ZERO)
        # Write the sum as outside + atom**least * inside, for the most frequent factor.
        atom, is_positive = max(common, key=lambda entry: (self.varies(entry[0]), counts[entry]))
        powers = {}
        for monomial in monomials:
            power = dict(monomial).get(atom)
            if power is not None and (power > 0) == is_positive:
                powers[monomial] = power
        least = min(powers.values(), key=abs)
        inside = {self.monomial(*monomial, (atom, -least)): terms[monomial] for monomial in powers}
        outside = {monomial: terms[monomial] for monomial in monomials if monomial not in powers}
        factored_part = _power(atom, least) * self.written(inside, hoisting)
        return self.written(outside, hoisting) + factored_part


algebra_of = cache(Algebra)
