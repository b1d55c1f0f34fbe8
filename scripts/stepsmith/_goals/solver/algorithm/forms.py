"""The grammar of solvers, and the constants of each form.

A form is a solver whose constants are not yet chosen. It describes the direction d of the iteration
x <- x - d. Its operand is the residual, as it is or preconditioned, and each operator improves the
direction inside it. So `fitted_start(anderson(jacobian))` is Anderson mixing on the residual times
a fitted inverse Jacobian, from a fitted start. The operand `stock` stands for the best stock
solver, that is, the best standard method.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.trees import Grammar

START = "fitted_start"
PLAIN = "g"  # the residual, with no preconditioner
STOCK = "stock"
PRECONDITIONERS = ("diagonal", "secant", "jacobian")
# These build a secant model from how their argument changes between steps. A second one inside
# would change that argument as it learns, so a form has at most one.
SECANT_METHODS = ("anderson", "broyden", "lbfgs", "spectral")
MODIFIERS = ("momentum", "ck")
_OPERATORS = (START, *SECANT_METHODS, *MODIFIERS)
GRAMMAR = Grammar(3, _OPERATORS, (PLAIN, *PRECONDITIONERS, STOCK), (1,) * len(_OPERATORS))


@dataclass(frozen=True)
class Constant:
    """A constant of a form: the ordered values that tuning tries, and the one it starts from."""

    name: str
    values: tuple[float, ...]
    default: float


# The runtime's operators say what each constant does, and its `Step` explains these first two.
_FACTORS = (0.03, 0.1, 0.25, 0.5, 0.75, 1.0, 1.35, 2.0, 4.0, 8.0)
_SCALE = Constant("scale", _FACTORS, 1.0)
_LEEWAY = Constant("leeway", (1, 3, 10, 1000), 10)
_CONSTANTS = {
    "anderson": (
        Constant("memory", (1, 2, 3, 5, 10, 20, 50), 10),
        Constant("distrust", (0.0, 0.003, 0.03, 0.3, 1.0), 0.03),
    ),
    "broyden": (Constant("memory", (5, 20, 50), 20),),
    "lbfgs": (Constant("rescale", (0.0, 0.5, 1.0), 0.5), Constant("memory", (4, 10, 40), 40)),
    "spectral": (),
    "momentum": (Constant("weight", (0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95), 0.1),),
    "ck": tuple(Constant(f"c{k}", _FACTORS, 1.0) for k in (1, 2, 3)),
}
# With these values, `anderson` and `lbfgs` are the methods of the textbooks.
TEXTBOOK_CONSTANTS = {"distrust": 0.0, "rescale": 1.0}
Operators = tuple[tuple[str, tuple[float, ...]], ...]


@dataclass(frozen=True)
class Form:
    """A solver's structure: whether it has a fitted start, its operand, and its operators.

    The operators are listed from the innermost.
    """

    has_start: bool
    operand: str
    operators: tuple[str, ...] = ()

    @classmethod
    def of(cls, tree: Expr) -> Self:
        """Return the form that a tree of the grammar means.

        Of several secant methods only the innermost counts, and the modifiers follow it in a fixed
        order. So many trees have the same form.
        """
        names: list[str] = []
        while tree.args:
            names.insert(0, tree.op)
            tree = tree.args[0]
        if tree.name == STOCK:
            return cls(START in names, STOCK)
        secant_methods = [name for name in names if name in SECANT_METHODS]
        modifiers = [name for name in MODIFIERS if name in names]
        return cls(START in names, tree.name, (*secant_methods[:1], *modifiers))

    @classmethod
    def read(cls, text: str) -> Self:
        """Return the form that a text such as `anderson(jacobian)` means."""
        return cls.of(GRAMMAR.read(text))

    @property
    def tree(self) -> Expr:
        """The simplest tree of this form."""
        tree = symbol(self.operand)
        for name in self.operators:
            tree = call(name, tree)
        return call(START, tree) if self.has_start else tree

    @property
    def has_secant_method(self) -> bool:
        """Whether it adapts to the problem as it iterates, which stock solvers are taken to do."""
        return self.operand == STOCK or any(name in SECANT_METHODS for name in self.operators)

    @property
    def text(self) -> str:
        """The form as the search and the reports write it."""
        return to_text(self.tree)

    @property
    def constants(self) -> tuple[Constant, ...]:
        """The constants of each operator in turn, and then the scale and the leeway."""
        if self.operand == STOCK:
            return ()
        own = (constant for name in self.operators for constant in _CONSTANTS[name])
        return (*own, _SCALE, _LEEWAY)

    @property
    def defaults(self) -> tuple[float, ...]:
        """The value that tuning starts from, for each of `constants`."""
        return tuple(constant.default for constant in self.constants)

    def split(self, values: Sequence[float]) -> tuple[Operators, float, int]:
        """Split values of `constants` into (operators with their values, scale, leeway)."""
        operators = []
        for name in self.operators:
            count = len(_CONSTANTS[name])
            operators.append((name, tuple(values[:count])))
            values = values[count:]
        scale, leeway = values
        return tuple(operators), scale, int(leeway)

    def filled(self, values: Sequence[float]) -> str:
        """Return the form's text with these values of its constants, for people to read."""
        text = STOCK
        if self.operand != STOCK:
            operators, scale, _ = self.split(values)
            text = self.operand if scale == 1 else f"{scale:g}*{self.operand}"
            for name, own in operators:
                named = (f"{c.name}={v:g}" for c, v in zip(_CONSTANTS[name], own, strict=True))
                text = f"{name}({', '.join([text, *named])})"
        return f"{START}({text})" if self.has_start else text


def textbook_operator(has_objective: bool) -> str:
    """Return the operator that a textbook would choose for a minimum, or else for a root."""
    return "lbfgs" if has_objective else "anderson"
