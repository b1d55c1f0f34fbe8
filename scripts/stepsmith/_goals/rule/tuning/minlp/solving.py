"""Solving the MINLP, and checking what the solver says by simulation."""

import itertools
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
    """A fit's fields, with the best score over time. Beyond a fit's statuses, it may be
    `unavailable`, `unsupported` or `failed`."""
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
    settings, solver = study.settings, _SOLVERS[name]
    solver.require()
    began = time.perf_counter()
    structure = Superstructure(study, solver, fixed)
    found: list[tuple[float, Fit]] = []
    if fixed is None and settings.minlp.warm_start is not False and (start := _descent(study)):
        structure.start_from(start[0], start[1].constants)
        found.append((start[1].seconds, start[1]))
    head_start = sum(seconds for seconds, _ in found)
    limits = settings.minlp.time_limit, settings.tuner.gap
    solved = solver.solve(Request(structure.model, structure.watched, *limits, verbose))
    for seconds, values in sorted(solved.solutions):
        expr, constants = structure.decode(values)
        rule = Rule(expr, settings.task, settings.steps)
        found.append((head_start + seconds, first_feasible(study, rule, [constants])))

    best, trace = Fit(form=""), []
    for seconds, fit in found:
        if fit.score < best.score:
            best = fit
            trace.append({"seconds": seconds, "score": fit.score, "rule": fit.rule})
    if doubt := solved.doubt or structure.doubt:
        best = replace(best, note=doubt)
    else:
        best = with_solver_bound(best, solved.lower_bound, settings.tuner.gap)
    return to_record(replace(best, seconds=time.perf_counter() - began)) | {
        "trace": trace,
        "solver_bound": solved.lower_bound,
        "termination": solved.termination,
        "binaries": len(structure.model.chosen),
        "variables": structure.model.nvariables(),
        "constraints": structure.model.nconstraints(),
    }


def _descent(study: Study) -> tuple[Tree, Fit] | None:
    """The best of the ways in which the grammar writes gradient descent, tuned."""
    from stepsmith._goals.rule.tuning.tuners import tune_rule

    settings, grammar = study.settings, study.settings.tree_grammar
    if not grammar.depth or (settings.grammar.max_size or grammar.nodes) < 3:
        return None
    fields = [name for name in grammar.operands if settings.task.inner_names.get(name, name) == "g"]
    constants = [name for name in grammar.operands if name in CONSTANTS]
    forms = []
    for field, constant in itertools.product(fields[:1], constants):
        if "*" in grammar.operators:  # in the one order that the model's cuts allow
            forms.append("*".join(sorted((field, constant), key=grammar.symbols.index)))
        elif "/" in grammar.operators:
            forms.append(f"{field}/{constant}")
    fast = study.changed(tuner={"method": "fast"})
    fits = [tune_rule(fast, Rule.of(fast, form)) for form in forms]
    best = min(fits, key=lambda fit: fit.score, default=Fit(form=""))
    return None if best.rule is None else (grammar.parse(best.form), best)
