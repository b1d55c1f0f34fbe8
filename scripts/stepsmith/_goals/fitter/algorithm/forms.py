"""The grammar of fitters, and the constants of each form.

An operand is a start, or features of the curve from which one is regressed; `both` joins two sets
of features. Each other operator changes the course, so `newton(network(projections))` is a small
network on the curve's principal components, then Gauss-Newton steps, then Newton's.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

from stepsmith._expressions.nodes import Expr, call, symbol, walk
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.trees import Grammar

GIVEN, NEAREST = "given", "nearest"
PROJECTIONS, MOMENTS, PEAK_FEATURE, LINEARISED = FEATURES = (
    "projections",
    "moments",
    "peak",
    "linearised",
)
NETWORK, LINEAR, PROJECTED, WARPED, DAMPED, NEWTON, CHORD, DOUBLE = OPTIONS = (
    "network",  # a hidden layer in the regression
    "linear",  # the linear unknowns are solved for before the first step
    "projected",  # and before every Gauss-Newton step: variable projection
    "warped",  # steps are taken in the logarithms or reciprocals of some unknowns
    "damped",
    "newton",  # the last steps use the exact Hessian
    "chord",  # a last step reuses the matrix
    "double",  # all steps are in doubles, not only the check
)
GRAMMAR = Grammar(4, (*OPTIONS, "both"), (GIVEN, NEAREST, *FEATURES), (*[1] * len(OPTIONS), 2))


class Constants(NamedTuple):
    """`width` counts a network's hidden units, or an eighth of the templates."""

    steps: int = 2
    newton_steps: int = 1
    width: int = 16
    damping: float = 1.0


CHOICES = {
    "steps": tuple(range(11)),
    "newton_steps": (1, 2, 3),
    "width": (8, 16, 32, 64),
    "damping": (0.1, 1.0, 10.0),
}


@dataclass(frozen=True)
class Form:
    sources: tuple[str, ...]
    options: tuple[str, ...] = ()

    @classmethod
    def of(cls, tree: Expr) -> Self:
        """Features win over the other starts, and `nearest` over `given`."""
        names = {node.name or node.op for node in walk([tree])}
        features = tuple(name for name in FEATURES if name in names)
        idle = {NETWORK} if not features else set()
        idle |= {LINEAR} if PROJECTED in names else set()
        options = tuple(name for name in OPTIONS if name in names - idle)
        return cls(features or (NEAREST if NEAREST in names else GIVEN,), options)

    @classmethod
    def read(cls, text: str) -> Self:
        return cls.of(GRAMMAR.read(text))

    def __contains__(self, name: str) -> bool:
        return name in self.sources or name in self.options

    @property
    def tree(self) -> Expr:
        start = reduce(lambda left, right: call("both", left, right), map(symbol, self.sources))
        return reduce(lambda tree, name: call(name, tree), self.options, start)

    @property
    def text(self) -> str:
        return to_text(self.tree)

    @property
    def tunable(self) -> list[str]:
        has = {
            "steps": True,
            "newton_steps": NEWTON in self,
            "width": NETWORK in self or NEAREST in self,
            "damping": DAMPED in self,
        }
        return [name for name in CHOICES if has[name]]

    def filled(self, constants: Constants) -> str:
        shown = ", ".join(f"{name}={getattr(constants, name):g}" for name in self.tunable)
        return f"{self.text} with {shown}"


# No step before the check, so that every curve goes to Levenberg-Marquardt from the study's start.
PLAIN, PLAIN_CONSTANTS = Form((GIVEN,), (DOUBLE,)), Constants(steps=0)
