"""The grammar of fitters, and the constants of each form.

A form describes a fitter's *course*: the start and the steps that every curve takes before the
check. An operand is a start, or features of the curve from which one is regressed; `both` joins two
sets of features. Each other operator changes the course. So `newton(network(projections))` is a
small network on the curve's principal components, then Gauss-Newton steps, then Newton's.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

from stepsmith._expressions.nodes import Expr, call, symbol, walk
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.trees import Grammar

GIVEN = "given"  # the study's first start
NEAREST = "nearest"  # the unknowns of the template curve that is most like this one
PROJECTIONS, MOMENTS, PEAK_FEATURE, LINEARISED = FEATURES = (
    "projections",  # of the curve on the principal components of the tuning curves
    "moments",  # the place and the spread of the curve's bulk
    "peak",  # the place and the height of its largest point
    "linearised",  # projections of its logarithm
)
NETWORK, LINEAR, PROJECTED, WARPED, DAMPED, NEWTON, CHORD, DOUBLE = OPTIONS = (
    "network",  # a hidden layer in the regression
    "linear",  # the linear unknowns are solved for before the first step
    "projected",  # and before every Gauss-Newton step: variable projection
    "warped",  # steps are taken in the logarithms or reciprocals of some unknowns
    "damped",  # Gauss-Newton steps get a fixed damping
    "newton",  # the last steps use the exact Hessian
    "chord",  # a last step reuses the matrix
    "double",  # all steps are in doubles, not only the check
)
GRAMMAR = Grammar(4, (*OPTIONS, "both"), (GIVEN, NEAREST, *FEATURES), (*[1] * len(OPTIONS), 2))


class Constants(NamedTuple):
    """The numbers that tuning chooses for a form.

    `steps` counts the Gauss-Newton steps. `width` counts a network's hidden units, or an eighth of
    the templates.
    """

    steps: int = 2
    newton_steps: int = 1
    width: int = 16
    damping: float = 1.0


# The values that tuning tries for each constant, in order.
CHOICES = {
    "steps": tuple(range(11)),
    "newton_steps": (1, 2, 3),
    "width": (8, 16, 32, 64),
    "damping": (0.1, 1.0, 10.0),
}


@dataclass(frozen=True)
class Form:
    """A tree of the grammar in its simplest terms: where the start comes from, and the options."""

    sources: tuple[str, ...]
    options: tuple[str, ...] = ()

    @classmethod
    def of(cls, tree: Expr) -> Self:
        """Return a tree's form. Features win over the other starts, and `nearest` over `given`."""
        names = {node.name or node.op for node in walk([tree])}
        features = tuple(name for name in FEATURES if name in names)
        if not features:
            names.discard(NETWORK)  # it would have no inputs
        if PROJECTED in names:
            names.discard(LINEAR)  # which is part of that
        options = tuple(name for name in OPTIONS if name in names)
        if features:
            return cls(features, options)
        return cls((NEAREST if NEAREST in names else GIVEN,), options)

    @classmethod
    def read(cls, text: str) -> Self:
        """Return the form that a text stands for."""
        return cls.of(GRAMMAR.read(text))

    def __contains__(self, name: str) -> bool:
        return name in self.sources or name in self.options

    @property
    def tree(self) -> Expr:
        """The one tree that stands for this form."""
        start = reduce(lambda left, right: call("both", left, right), map(symbol, self.sources))
        return reduce(lambda tree, name: call(name, tree), self.options, start)

    @property
    def text(self) -> str:
        """The form's tree as text, which names the form in journals and tables."""
        return to_text(self.tree)

    @property
    def tunable(self) -> list[str]:
        """The names of the constants that have an effect in this form."""
        has = {
            "steps": True,
            "newton_steps": NEWTON in self,
            "width": NETWORK in self or NEAREST in self,
            "damping": DAMPED in self,
        }
        return [name for name in CHOICES if has[name]]

    def filled(self, constants: Constants) -> str:
        """Return the form's text with the values of those constants."""
        shown = ", ".join(f"{name}={getattr(constants, name):g}" for name in self.tunable)
        return f"{self.text} with {shown}"


# No step before the check, so that every curve goes to Levenberg-Marquardt from the study's start.
PLAIN, PLAIN_CONSTANTS = Form((GIVEN,), (DOUBLE,)), Constants(steps=0)
