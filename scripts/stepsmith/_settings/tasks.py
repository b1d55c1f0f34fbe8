"""What is being solved: a minimum, a root or a fixed point. All that differs is told here.

A "signal" is a value that a problem gives at a point x. Every task drives the signal `g` to zero:
the gradient, the residual, or G(x) - x. `h` is the diagonal of g's Jacobian, `d2f` the next
derivative, and `f` the objective, if there is one.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from stepsmith._settings import textbook
from stepsmith._settings.named import Named
from stepsmith._settings.textbook import Method

GRADIENT_DESCENT = "gradient descent"
FEWEST_STEPS = f"{GRADIENT_DESCENT} (fewest steps)"  # as the paper tunes it


@dataclass(frozen=True, eq=False, repr=False)
class Task(Named):
    """One kind of thing to solve for, with its names and its standard methods.

    Attributes:
        operands: the names that a rule may use, in the order that grammars list them.
        default_operands: those that a search uses, unless the study lists its own.
        returns: the signals that a user's function returns, in order.
        field_name: what users call `g`.
        textbook: the standard methods, by their names.
        textbook_with: more of them, for a search that may use the operand that they need.
        inner_names: the signal that an operand stands for, where the two names differ.
        returns_point: whether the problem states G(x), from which x is still to be subtracted.
        fitted_operands: more names, which only a rule under constraints may use.
    """

    operands: tuple[str, ...]
    default_operands: tuple[str, ...]
    returns: tuple[str, ...]
    field_name: str
    textbook: Mapping[str, Method]
    textbook_with: Mapping[str, Mapping[str, Method]] = field(default_factory=dict)
    inner_names: Mapping[str, str] = field(default_factory=dict)
    returns_point: bool = False
    fitted_operands: tuple[str, ...] = ()

    @property
    def every_operand(self) -> tuple[str, ...]:
        """The operands of any study of this task, with or without constraints."""
        return self.operands + self.fitted_operands

    @property
    def has_objective(self) -> bool:
        return "f" in self.returns

    @property
    def basic_signals(self) -> tuple[str, ...]:
        """The signals that every problem of this task gives: `g`, and any objective."""
        return self.returns[: self.returns.index("g") + 1]

    def signal(self, name: str, returned: Any, x: Any) -> Any:
        """Return the signal `name` at `x`, from the value that the problem `returned` for it.

        They differ only for a fixed point, where g = G(x) - x and h = G'(x) - 1. The values may be
        arrays, tensors or expressions.
        """
        if not self.returns_point or name not in ("g", "h"):
            return returned
        return returned - (x if name == "g" else 1)

    def textbook_methods(self, operands: Collection[str]) -> dict[str, Method]:
        """Return the standard methods to hold against a search over these operands."""
        methods = dict(self.textbook)
        for needed, more in self.textbook_with.items():
            if needed in operands:
                methods |= more
        return methods


MINIMIZE = Task(
    name="minimize",
    operands=("x", "g", "c", "dx", "dg", "k", "f", "h", "ck"),
    fitted_operands=("scale", "start"),
    default_operands=("x", "g", "c"),
    returns=("f", "g", "h"),
    field_name="gradient",
    textbook={
        GRADIENT_DESCENT: textbook.DESCENT,
        "heavy ball": textbook.HEAVY_BALL,
        "Nesterov": textbook.NESTEROV,
        "Adam": textbook.ADAM,
        "Barzilai-Borwein 1": textbook.BARZILAI_BORWEIN_1,
        "Barzilai-Borwein 2": textbook.BARZILAI_BORWEIN_2,
    },
    textbook_with={"h": {"diagonal Newton": textbook.DIAGONAL_NEWTON}},
)
ROOT = Task(
    name="root",
    operands=("x", "f", "c", "dx", "dg", "k", "df", "d2f", "g", "ck"),
    default_operands=("f", "df", "c"),
    returns=("g", "h", "d2f"),
    field_name="residual",
    textbook={
        "fixed-point iteration": textbook.RESIDUAL_ITERATION,
        "Newton": textbook.NEWTON,
        "secant": textbook.SECANT,
        "Halley": textbook.HALLEY,
    },
    inner_names={"f": "g", "df": "h"},
)
# A sweep or an EM step has no derivative to hand, so its usual methods need none.
FIXED_POINT = replace(
    ROOT,
    name="fixed_point",
    default_operands=("f", "dx", "c"),
    textbook={
        "fixed-point iteration": textbook.RELAXED_ITERATION,
        "heavy ball": textbook.RELAXED_HEAVY_BALL,
        "secant": textbook.SECANT,
        "Barzilai-Borwein 2": textbook.RESIDUAL_BARZILAI_BORWEIN_2,
    },
    textbook_with={"df": {"Newton": textbook.NEWTON}},
    returns_point=True,
)
TASKS = {task.name: task for task in (MINIMIZE, ROOT, FIXED_POINT)}
