"""How torch, JAX and the NumPy beside them spell a program."""

import keyword
import math
import re
from dataclasses import dataclass

from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, fold, symbol
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._goals.kernel.export.targets.autodiff.ordering import BARRIER
from stepsmith._goals.kernel.export.targets.language import Language

# What a module imports, and the built-in names that it uses.
_OWN = r"""np special torch jax jnp partial sf_\w+ enumerate float isinstance len list max range
    staticmethod sum tuple zip NotImplementedError TypeError"""
_RESERVED = re.compile("|".join([*keyword.kwlist, *_OWN.split()]))
_ON_BITS = ("exponent", "mantissa", "truncated", "cell")  # in common.template
# Both libraries have these special functions under SciPy's names, and about as accurate.
# Each entry turns the library's value {0} at {1} into SciPy's, which differs at an edge or two.
NATIVE = {
    "gammaln": "{m}.where({m}.isinf({1}), {1}, {0})",
    "digamma": "{m}.where({1} == 0, -{m}.reciprocal({1}), {0})",
    "i0": "{0}",
    "i1": "{0}",
}


@dataclass(frozen=True, kw_only=True)
class Library(Language):
    """JAX takes NumPy's spellings. `like` names an array, from which a number gets its device."""

    module: str
    like: str = ""

    def call(self, op: str, args: list[str]) -> str:
        if op == BARRIER:
            return f"{op}({args[0]})"
        if op == "choose":
            return "{}.where({} > {}, {}, {})".format(self.module, *args)
        if self.module != "np" and (op in _ON_BITS or op in SPECIAL):
            return f"_{op}({', '.join(args)})"
        if self.module != "jnp":
            return spelled(op, self.name, args)
        text = spelled(op, self.name, [f"{{{index}}}" for index in range(len(args))])
        return (
            re.sub(r"\bnp\.", "jnp.", text).replace("special.", "jax.scipy.special.").format(*args)
        )

    def literal(self, value: float) -> str:
        return (
            repr(value)
            if math.isfinite(value)
            else re.sub("(?=inf|nan)", f"{self.module}.", repr(value))
        )

    def text(self, expr: Expr) -> str:
        if self.module == "torch":
            (expr,) = fold([expr], self._on_tensors)
        return to_text(expr, function=self.call, literal=self.literal, has_power_sign=False)

    def _on_tensors(self, node: Expr, args: list[Expr]) -> Expr:
        """Most of torch's functions take no plain number, and `where` makes float32 of two."""
        if not args:
            return node
        places = range(len(args))
        if node.op == "choose":
            groups = [places[:2], places[2:]]
        elif node.op == "/" and args[0] is not ONE:  # torch would multiply by the reciprocal
            groups = [places[:1]]
        elif OPERATORS[node.op].precedence or node.op in SPECIAL:
            groups = [places]
        elif node.op == "zero_within":
            groups = [places[:1]]
        else:
            groups = [places[index : index + 1] for index in places]
        for group in groups:
            if all(args[index].op == NUMBER for index in group):
                value = self.literal(args[group[0]].value)
                args[group[0]] = symbol(f"{self.like}.new_full((), {value})")
        return call(node.op, *args)


TORCH = Library("torch", _RESERVED, module="torch")
JAX = Library("numpy", _RESERVED, module="jnp")
HOST = Library("numpy", _RESERVED, module="np")
