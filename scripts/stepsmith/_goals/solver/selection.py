"""Choosing what to export, on instances that nothing was fitted or tuned on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.forms import PRECONDITIONERS, STOCK, Form
from stepsmith._goals.solver.groundwork import Groundwork, teaching
from stepsmith._goals.solver.opponents import alone, answers_of, contenders
from stepsmith._goals.solver.runtime.guard import Solver
from stepsmith._goals.solver.trials import Bench, Budget, affordable_calls, cases_of
from stepsmith._goals.solver.tuning import log_costs
from stepsmith._tuning.fit import Fit

_WORK = 15_000  # for one stock solver
_LEAST_CASES = 4
_FINALISTS = 5
_TIE = 0.01  # in log calls; within it the plainer form is chosen


@dataclass(frozen=True)
class Choice:
    """`ground` has the stock solvers in the order of their results here."""

    fit: Fit
    ground: Groundwork
    scores: dict[str, float]  # of the finalists, by form


def choose(bench: Bench, ground: Groundwork, fits: Sequence[Fit]) -> Choice:
    cases, answers = ground.cases, ground.answers
    budget = Budget(affordable_calls(bench.study, _WORK), _LEAST_CASES)
    if held_out := cases_of(bench.study, "select"):
        taught = bench.trials(teaching(ground.opponents, ground.teacher), held_out, budget)
        cases, answers = tuple(held_out[: len(taught)]), answers_of(bench.study, held_out, taught)

    def costs_of(solver: Solver) -> np.ndarray:
        """One that needs far more calls than the teacher is not run to the end."""
        found = log_costs(
            bench, bench.trials(solver, cases, replace(budget, calls=2 * budget.calls)), answers
        )
        return np.pad(found, (0, len(cases) - len(found)), mode="mean")

    close = contenders(ground.opponents, ground.teacher)
    stocks = {each.stock.method: costs_of(alone(each.stock)) for each in close}
    means = {method: costs.mean() for method, costs in stocks.items()}
    order = sorted(ground.opponents, key=lambda each: means.get(each.stock.method, math.inf))
    ground, stock = replace(ground, opponents=tuple(order)), stocks[order[0].stock.method]
    distinct = {fit.form: fit for fit in fits if fit.rule and fit.form != STOCK}
    finalists = sorted(distinct.values(), key=lambda fit: (fit.score, len(fit.form)))[:_FINALISTS]
    costs = {f.form: costs_of(ground.solver(Form.read(f.form), f.constants)) for f in finalists}
    scores = {form: math.exp(each.mean()) for form, each in costs.items()}
    winners = [fit for fit in finalists if _is_clearly_lower(costs[fit.form], stock)]
    if not winners:
        kept = Fit(form=STOCK, rule=STOCK, score=order[0].calls, status="feasible")
        return Choice(kept, ground, scores)
    level = min(costs[fit.form].mean() for fit in winners) + _TIE
    tied = [fit for fit in winners if costs[fit.form].mean() <= level]
    return Choice(min(tied, key=_plainness), ground, scores)


def _plainness(fit: Fit) -> tuple[bool, bool, int]:
    """A step that learns copes better outside the ranges, and a preconditioner takes room."""
    form = Form.read(fit.form)
    return not form.learns, form.operand in PRECONDITIONERS, form.tree.size


def _is_clearly_lower(costs: np.ndarray, others: np.ndarray) -> bool:
    """By a standard error, since the best of several finalists is partly lucky."""
    gains = others - costs
    return bool(gains.mean() > _TIE + gains.std() / math.sqrt(len(gains)))
