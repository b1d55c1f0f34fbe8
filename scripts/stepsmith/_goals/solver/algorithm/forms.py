"""The grammar of solvers, and the constants of each form.

An operand is the residual, as it is or preconditioned; an operator improves a direction. So
`fitted_start(anderson(jacobian))` is Anderson mixing on the residual times a fitted inverse
Jacobian, from a fitted start. The operand `stock` is the best stock solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.trees import Grammar

START, PLAIN, STOCK = "fitted_start", "g", "stock"
PRECONDITIONERS = ("diagonal", "secant", "jacobian")
# Each of these learns from how its argument changes, which another inside it would falsify.
LEARNERS = ("anderson", "broyden", "lbfgs", "spectral")
MODIFIERS = ("momentum", "ck")
_OPERATORS = (START, *LEARNERS, *MODIFIERS)
GRAMMAR = Grammar(3, _OPERATORS, (PLAIN, *PRECONDITIONERS, STOCK), (1,) * len(_OPERATORS))


@dataclass(frozen=True)
class Constant:
    """The values that tuning walks along, and the one that it starts from."""

    name: str
    values: tuple[float, ...]
    default: float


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
TEXTBOOK_CONSTANTS = {"distrust": 0.0, "rescale": 1.0}
Operators = tuple[tuple[str, tuple[float, ...]], ...]


@dataclass(frozen=True)
class Form:
    has_start: bool
    operand: str
    operators: tuple[str, ...] = ()  # from the innermost

    @classmethod
    def of(cls, tree: Expr) -> Self:
        """Of several learners, the innermost counts."""
        names: list[str] = []
        while tree.args:
            names, tree = [tree.op, *names], tree.args[0]
        learners = [name for name in names if name in LEARNERS]
        operators = (*learners[:1], *(name for name in MODIFIERS if name in names))
        return cls(START in names, tree.name, () if tree.name == STOCK else operators)

    @classmethod
    def read(cls, text: str) -> Self:
        return cls.of(GRAMMAR.read(text))

    @property
    def tree(self) -> Expr:
        tree = symbol(self.operand)
        for name in (*self.operators, *[START] * self.has_start):
            tree = call(name, tree)
        return tree

    @property
    def learns(self) -> bool:
        return self.operand == STOCK or any(name in LEARNERS for name in self.operators)

    @property
    def text(self) -> str:
        return to_text(self.tree)

    @property
    def constants(self) -> tuple[Constant, ...]:
        own = (constant for name in self.operators for constant in _CONSTANTS[name])
        return () if self.operand == STOCK else (*own, _SCALE, _LEEWAY)

    @property
    def defaults(self) -> tuple[float, ...]:
        return tuple(constant.default for constant in self.constants)

    def split(self, values: Sequence[float]) -> tuple[Operators, float, int]:
        """Each operator with its constants, the scale and the leeway."""
        left = iter(values)
        operators = tuple((op, tuple(next(left) for _ in _CONSTANTS[op])) for op in self.operators)
        return operators, next(left), int(next(left))

    def filled(self, values: Sequence[float]) -> str:
        """The form with its constants, for people to read."""
        text = STOCK
        if self.operand != STOCK:
            operators, scale, _ = self.split(values)
            text = self.operand if scale == 1 else f"{scale:g}*{self.operand}"
            for name, own in operators:
                named = (f"{c.name}={v:g}" for c, v in zip(_CONSTANTS[name], own, strict=True))
                text = f"{name}({', '.join([text, *named])})"
        return f"{START}({text})" if self.has_start else text


def textbook_operator(has_objective: bool) -> str:
    return "lbfgs" if has_objective else "anderson"
