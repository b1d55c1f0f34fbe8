"""What training fits to a family of problems, and how a form makes a solver of it.

A *stock* solver is a standard method, such as one of SciPy's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stepsmith._goals.solver.algorithm.forms import PLAIN, STOCK, Form
from stepsmith._goals.solver.algorithm.records import decode
from stepsmith._goals.solver.algorithm.solutions import SolutionChecker
from stepsmith._goals.solver.export.runtime import parts
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.iteration import Step
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.nearest import Nearest
from stepsmith._goals.solver.tuning.opponents import Opponent


@dataclass(frozen=True)
class Group:
    """What is fitted to the problems of one size and one set of parameters.

    Attributes:
        parameters: the names of those that vary, each with how many numbers it holds.
        preconditioners: by the operand that stands for each in a form.
        nearest: the warm-started opponent's start, from the same solutions as `start`.
    """

    size: int
    parameters: dict[str, int]
    start: parts.Start | None
    preconditioners: dict[str, parts.Preconditioner]
    nearest: parts.Start | None


@dataclass(frozen=True)
class SolverBuilder:
    """All that a form and its constants need to become a solver.

    Attributes:
        opponents: the stock solvers, the best first. A solver falls back on them in this order.
        usual_calls: what the best of them takes for one solve.
        scale: the factor on a residual that is not preconditioned.
    """

    opponents: tuple[Opponent, ...]
    usual_calls: int
    scale: float
    groups: tuple[Group, ...]

    def solver(self, form: Form, constants: Sequence[float]) -> Solver:
        """Return the solver of this form, with only the fitted parts that the form uses."""
        fitted = tuple(
            parts.Parts(
                group.size,
                group.parameters,
                group.start if form.has_start else None,
                group.preconditioners.get(form.operand),
            )
            for group in self.groups
            if form.has_start or form.operand in group.preconditioners
        )
        step = None
        if form.operand != STOCK:
            operators, scale, leeway = form.split(constants)
            step = Step(scale * self.scale if form.operand == PLAIN else scale, operators, leeway)
        return Solver(step, fitted, tuple(each.stock for each in self.opponents), self.usual_calls)

    @property
    def warm_parts(self) -> tuple[parts.Parts, ...]:
        """The parts that start a stock solver from the nearest solved instance, if there is one."""
        if not any(group.nearest for group in self.groups):
            return ()
        return tuple(
            parts.Parts(group.size, group.parameters, group.nearest, None) for group in self.groups
        )

    def lacks(self, form: Form) -> str:
        """Return the name of a part that the form needs and that could not be fitted, or ""."""
        if form.has_start and not any(group.start for group in self.groups):
            return "start"
        has_operand = any(form.operand in group.preconditioners for group in self.groups)
        return "" if has_operand or form.operand in (PLAIN, STOCK) else form.operand


_MAKERS = (
    *(SolverBuilder, Group, Opponent, Nearest, SolutionChecker, Solver, Step, Stock),
    *(parts.Parts, parts.Start, parts.Surrogate, parts.unpacked),
    *(parts.Diagonal, parts.LowRank, parts.Dense, parts.Banded),
)


def rebuilt(record: Any, *more: type) -> Any:
    """Return the object that `records.encode` stored. `more` has any further classes in it."""
    makers: list[Any] = [*_MAKERS, *more]
    return decode(record, {maker.__name__: maker for maker in makers})
