"""What a global solver is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

FEASIBILITY_TOLERANCE = 1e-6  # SCIP's and BARON's default


class SolverFailedError(RuntimeError):
    """The solver broke down, so nothing that it says can be used."""


class SolverUnavailableError(RuntimeError):
    """The solver is not installed, or has no licence."""


@dataclass(frozen=True)
class Request:
    """If all the variables of `model` hold values, the solver starts from them."""

    model: Any
    watched: Sequence[Any]  # the variables whose values are wanted
    time_limit: float
    gap: float
    verbose: bool = False


@dataclass(frozen=True)
class Solved:
    lower_bound: float  # infinite if the model is proved infeasible
    solutions: list[tuple[float, list[float]]]  # best first: when found, and the watched variables
    termination: str
    doubt: str = ""  # why the solver does not vouch for its bound, if it does not


@dataclass(frozen=True)
class Solver:
    """`solve` raises KeyboardInterrupt on Ctrl-C, so a cut-short solve is never a result."""

    name: str
    solve: Callable[[Request], Solved]
    lacks: frozenset[str] = frozenset()  # operators that Pyomo has
    require: Callable[[], None] = lambda: None  # raises SolverUnavailableError
