"""The solution of the MINLP by a global solver: the paper's comparison in section 4.4.1.

We depart from the paper in two ways. Every rule that the solver finds is scored again by
simulation, since the solver meets its equations only to a tolerance. And unless `minlp.warm_start`
is false, the solver starts from tuned gradient descent, which makes it a stronger baseline.
"""

import time
from dataclasses import replace
from typing import Any

from stepsmith._errors import CannotModelError
from stepsmith._expressions.trees import Tree
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.backends.pyomo.baron import BARON
from stepsmith._goals.rule.tuning.backends.pyomo.scip import SCIP
from stepsmith._goals.rule.tuning.backends.pyomo.solver import Request, SolverUnavailableError
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._goals.rule.tuning.minlp.model import CONSTANTS, Superstructure
from stepsmith._goals.rule.tuning.scip import with_solver_bound
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit, to_record

_SOLVERS = {"scip": SCIP, "baron": BARON}


def solve_minlp(
    study: Study, solver: str, fixed: Tree | None = None, verbose: bool = False
) -> dict[str, Any]:
    """Solve the study's MINLP with `scip` or `baron`, and return the result as plain data.

    The result has the fields of a `Fit`, and `trace`, the best score over time. Beyond a fit's
    statuses it may be `unavailable`, `unsupported` or `failed`. A `fixed` tree leaves only its
    constants to find.
    """
    record = {"solver": solver, "time_limit": study.settings.minlp.time_limit, "trace": []}
    try:
        return record | _solve(study, solver, fixed, verbose)
    except SolverUnavailableError as error:
        status, note = "unavailable", str(error)
    except CannotModelError as error:
        status, note = "unsupported", str(error)
    except Exception as error:  # a baseline's numerics must not stop the run
        status, note = "failed", str(error) or type(error).__name__
    return record | to_record(Fit(form="", status=status, note=note))


def _solve(study: Study, name: str, fixed: Tree | None, verbose: bool) -> dict[str, Any]:
    """Build and solve the model. Return the best simulated fit, its trace and the model's size."""
    settings, solver = study.settings, _SOLVERS[name]
    solver.require()
    began = time.perf_counter()
    structure = Superstructure(study, solver, fixed)
    found: list[tuple[float, Fit]] = []  # each rule, with the seconds after which it was known
    # The time spent on tuning the start, which is added to the solver's own times.
    head_start = 0.0
    wants_start = fixed is None and settings.minlp.warm_start is not False
    if wants_start and (start := _tuned_gradient_descent(study)):
        structure.start_from(settings.tree_grammar.parse(start.form), start.constants)
        head_start = start.seconds
        found.append((head_start, start))

    time_limit, gap = settings.minlp.time_limit, settings.tuner.gap
    solved = solver.solve(Request(structure.model, structure.watched, time_limit, gap, verbose))
    # Score each of the solver's solutions again, by simulation.
    for seconds, values in sorted(solved.solutions):
        expr, constants = structure.decode(values)
        rule = Rule(expr, settings.task, settings.steps)
        found.append((head_start + seconds, first_feasible(study, rule, [constants])))

    # The trace keeps only the rules that improved on all before them.
    best = Fit(form="")
    trace = []
    for seconds, fit in found:
        if fit.score < best.score:
            best = fit
            trace.append({"seconds": seconds, "score": fit.score, "rule": fit.rule})
    # With a caveat, the solver's bound cannot be trusted, so the fit does not claim it.
    if caveat := solved.caveat or structure.caveat:
        best = replace(best, note=caveat)
    else:
        best = with_solver_bound(best, solved.lower_bound, gap)
    return to_record(replace(best, seconds=time.perf_counter() - began)) | {
        "trace": trace,
        "solver_bound": solved.lower_bound,
        "termination": solved.termination,
        "binaries": len(structure.model.chosen),
        "variables": structure.model.nvariables(),
        "constraints": structure.model.nconstraints(),
    }


def _tuned_gradient_descent(study: Study) -> Fit | None:
    """Return the best of the ways in which the grammar writes gradient descent, if it has one."""
    from stepsmith._goals.rule.tuning.tuners import tune_rule

    settings, grammar = study.settings, study.settings.tree_grammar
    if not grammar.depth or (settings.grammar.max_size or grammar.nodes) < 3:
        return None
    inner_names = settings.task.inner_names
    gradients = [name for name in grammar.operands if inner_names.get(name, name) == "g"]
    if not gradients:
        return None
    gradient = gradients[0]  # or the residual, in a root problem
    constants = [name for name in grammar.operands if name in CONSTANTS]
    forms = []
    for constant in constants:
        if "*" in grammar.operators:  # in the one order that the model's cuts allow
            forms.append("*".join(sorted((gradient, constant), key=grammar.symbols.index)))
        elif "/" in grammar.operators:
            forms.append(f"{gradient}/{constant}")
    fast = study.changed(tuner={"method": "fast"})
    fits = [tune_rule(fast, Rule.of(fast, form)) for form in forms]
    best = min(fits, key=lambda fit: fit.score, default=Fit(form=""))
    return None if best.rule is None else best
