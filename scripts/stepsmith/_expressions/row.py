"""The type of one row of the operator table, which is in `operators.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from stepsmith._expressions.nodes import Expr


@dataclass(frozen=True)
class Operator:
    """All that the library knows of one operator: its meaning, its code and its cost.

    Attributes:
        arity: how many arguments it takes, or -1 for any number.
        numpy: the function itself, on arrays.
        partials: from the arguments' expressions, its derivative by each; None if it is no function
            of plain numbers.
        latex: a template for the report, with {0} and {1} for the arguments.
        precedence: how tightly its sign binds; 0 prints as a function call.
        parity: op(-a) = parity * op(a), if not 0.
        reduces: it turns a vector into one number.
        in_grammars, in_rules: whether a search may use it, and whether users may write it.
        in_problems: users may write it in a problem's formulas, though not in a rule.
        written: its code in `c`, `numpy`, `torch` or `sympy`, where that library has no function of
            this name: another name, or a template.
        source: by language, the functions that a file must define to use it. A blank line parts
            them, and a file holds each once.
        definition: the same function in other operators, and as accurate in floating point. It
            stands in for a missing `ball` or `cost`; for a `ball`, its numbers must be exact.
        expansion: the same in real arithmetic, for a rule's solvers and provers that lack it.
        ball: the function on Arb's balls, which are rigorous intervals. If it is smooth and has one
            argument, this must take Arb's power series too.
        for_taylor: the same function wherever it is finite, in operators that suit Taylor models.
        cost: its time in a loop over arrays, where an addition takes 1. The benchmark
            `kernel_costs` checks these.
        is_inline: its C calls no library, so a loop with it vectorises.
        is_index: its value is an integer, and no real number.
    """

    arity: int
    numpy: Callable[..., Any]
    partials: Callable[..., tuple[Expr, ...]] | None = None
    latex: str = ""
    precedence: int = 0
    commutative: bool = False
    parity: int = 0
    reduces: bool = False
    in_grammars: bool = False
    in_rules: bool = True
    in_problems: bool = False
    written: Mapping[str, str] = field(default_factory=dict)
    source: Mapping[str, str] = field(default_factory=dict)
    definition: Callable[..., Expr] | None = None
    expansion: Callable[..., Expr] | None = None
    ball: Callable[..., Any] | None = None
    for_taylor: Callable[..., Expr] | None = None
    cost: int | None = None
    is_inline: bool = False
    is_index: bool = False

    @property
    def in_formulas(self) -> bool:
        """Whether users may write it in a problem's formulas, which must be differentiable."""
        return (self.in_rules or self.in_problems) and self.partials is not None


def in_scipy(name: str, *first: Any) -> Callable[..., Any]:
    """Return the function `name` of `scipy.special`, with `first` as its leading arguments.

    SciPy is imported only at the first call, since that is slow and few studies need it.
    """

    def function(*args: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*first, *args)

    return function
