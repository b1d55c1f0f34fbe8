"""The interface of a global solver: what it is asked, and what it answers."""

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
    """A model to minimise, with the limits on the effort.

    If all the variables of `model` hold values, the solver starts from them.
    """

    model: Any  # a Pyomo model
    watched: Sequence[Any]  # the variables whose values are wanted
    time_limit: float  # in seconds
    gap: float  # the relative gap between the best solution and the bound at which to stop
    verbose: bool = False


@dataclass(frozen=True)
class Solved:
    """A solver's answer. Its bound and its solutions hold only to the solver's tolerances."""

    lower_bound: float  # infinite if the model is proved infeasible
    # Best first. Each is the seconds after which it was found, and the watched variables' values.
    solutions: list[tuple[float, list[float]]]
    termination: str  # why the solver stopped, in its own words
    caveat: str = ""  # why the solver does not vouch for its bound, if it does not


@dataclass(frozen=True)
class Solver:
    """A global solver, such as SCIP or BARON.

    `solve` raises KeyboardInterrupt on Ctrl-C, so a cut-short solve is never a result.
    """

    name: str
    solve: Callable[[Request], Solved]
    lacks: frozenset[str] = frozenset()  # operators that Pyomo has, and this solver does not
    require: Callable[[], None] = lambda: None  # raises SolverUnavailableError
