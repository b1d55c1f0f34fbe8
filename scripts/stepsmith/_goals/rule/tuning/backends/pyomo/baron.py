"""The global solver BARON, through the files that Pyomo writes and reads.

The paper solves its MINLP with it (section 4.4.1). It needs a licence, so this module is untested
against the real program.
"""

import math
import tempfile
import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common import Executable
from pyomo.opt import SolverStatus, TerminationCondition

from stepsmith._goals.rule.tuning.backends.pyomo.solver import (
    Request,
    Solved,
    Solver,
    SolverFailedError,
    SolverUnavailableError,
)

_NO_BOUND = 1e50  # BARON writes 1e51 for infinity
_NO_LICENCE = "BARON has no licence for a model of this size"
_DISCLAIMER = "is therefore not guaranteed"  # said of globality, and of infeasibility
# The endings after which BARON's lower bound is valid.
_VOUCHED = ("optimal", "infeasible", "maxTimeLimit", "maxIterations")


def _require_installed() -> None:
    """Raise SolverUnavailableError unless BARON is on the PATH."""
    Executable("baron").rehash()  # Pyomo remembers where it last looked
    if not Executable("baron").available():
        raise SolverUnavailableError("BARON is not installed: no `baron` on the PATH")


def _solve(request: Request) -> Solved:
    """Solve the request with BARON, which gives only its last solution."""
    began = time.perf_counter()
    results, log = _run(request)
    _raise_unless_finished(results.solver)
    solutions = []
    if len(results.solution):
        status = results.solver.status
        results.solver.status = SolverStatus.ok  # loading complains of any other status
        request.model.solutions.load_from(results)
        results.solver.status = status
        values = [variable.value or 0.0 for variable in request.watched]
        solutions.append((time.perf_counter() - began, values))
    ending = results.solver.termination_condition
    bound = float(results.problem.lower_bound)
    if ending == TerminationCondition.infeasible:
        bound = math.inf
    elif not abs(bound) < _NO_BOUND:
        bound = -math.inf
    return Solved(bound, solutions, str(ending), _caveat(results, log))


def _run(request: Request) -> tuple[Any, str]:
    """Run BARON in a temporary folder, and return Pyomo's results with the text of the log."""
    baron = pyo.SolverFactory("baron")
    with tempfile.TemporaryDirectory() as folder:
        log, solution = Path(folder, "baron.log"), Path(folder, "baron.soln")
        try:
            results = baron.solve(
                request.model,
                options={"MaxTime": request.time_limit, "EpsR": request.gap},
                load_solutions=False,
                tee=request.verbose,
                logfile=str(log),
                solnfile=str(solution),
            )
            if hasattr(results.problem, "missing_bounds"):  # else Pyomo has read no verdict
                return results, log.read_text(errors="replace")
            failure = "it ended without writing its results"
        except Exception as error:  # Pyomo raises many kinds, from its reader too
            failure = f"{type(error).__name__}: {error}"
    if baron.version() and not baron.license_is_valid():
        raise SolverUnavailableError(_NO_LICENCE)
    raise SolverFailedError(f"BARON failed: {failure}")


def _raise_unless_finished(outcome: Any) -> None:
    """Raise the fitting error if BARON was interrupted, lacked a licence or broke down.

    Pyomo lets the model's status overwrite the termination, so this goes by the solver's status.
    """
    message = getattr(outcome, "termination_message", None)
    message = message if isinstance(message, str) else ""
    if outcome.status == SolverStatus.aborted:
        if "licens" in message:
            raise SolverUnavailableError(_NO_LICENCE)
        raise KeyboardInterrupt
    if outcome.status == SolverStatus.error:
        cause = "it ran out of memory, or could not read the model; see its log"
        raise SolverFailedError(f"BARON failed: {message or cause}")


def _caveat(results: Any, log: str) -> str:
    """Return why BARON does not guarantee its lower bound, or an empty text if it does."""
    if _DISCLAIMER in log or int(results.problem.missing_bounds):
        return "BARON does not guarantee its bound, as some expressions have no finite range"
    if results.solver.status != SolverStatus.ok:
        return "BARON does not guarantee its bound, as the model is numerically sensitive"
    if str(results.solver.termination_condition) not in _VOUCHED:
        return "BARON does not guarantee its bound, as it ended without a verdict"
    return ""


BARON = Solver("BARON", _solve, lacks=frozenset({"sin", "cos"}), require=_require_installed)
