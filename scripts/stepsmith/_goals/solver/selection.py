"""Choosing what to export, on instances that nothing was fitted or tuned on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.forms import STOCK, Form
from stepsmith._goals.solver.groundwork import Groundwork, teaching
from stepsmith._goals.solver.opponents import alone, answer_of, contenders
from stepsmith._goals.solver.trials import Bench, Budget, affordable_calls, cases_of
from stepsmith._goals.solver.tuning import log_costs
from stepsmith._tuning.fit import Fit

_WORK = 15_000  # for one stock solver
_LEAST_CASES = 4
_FINALISTS = 5
_TIE = 0.01  # in log calls; within it the simpler form is chosen


@dataclass(frozen=True)
class Choice:
    """`ground` has the stock solvers in the order of their results here."""

    fit: Fit
    ground: Groundwork
    scores: dict[str, float]  # of the finalists, by form


def choose(bench: Bench, ground: Groundwork, fits: Sequence[Fit]) -> Choice:
    cases, answers = ground.cases, ground.answers
    if held_out := cases_of(bench.study, "select"):
        budget = Budget(affordable_calls(bench.study, _WORK), _LEAST_CASES)
        taught = bench.trials(teaching(ground.opponents, ground.teacher), held_out, budget)
        cases, answers = tuple(held_out[: len(taught)]), tuple(map(answer_of, taught))
    stocks = {
        each.stock.method: log_costs(bench, bench.trials(alone(each.stock), cases), cases, answers)
        for each in contenders(ground.opponents, ground.teacher)
    }
    means = {method: costs.mean() for method, costs in stocks.items()}
    order = sorted(ground.opponents, key=lambda each: means.get(each.stock.method, math.inf))
    ground, stock = replace(ground, opponents=tuple(order)), stocks[order[0].stock.method]
    distinct = {fit.form: fit for fit in fits if fit.rule and fit.form != STOCK}
    finalists = sorted(distinct.values(), key=lambda fit: (fit.score, len(fit.form)))[:_FINALISTS]
    costs = {}
    for fit in finalists:
        trials = bench.trials(ground.solver(Form.read(fit.form), fit.constants), cases)
        costs[fit.form] = log_costs(bench, trials, cases, answers)
    scores = {form: math.exp(each.mean()) for form, each in costs.items()}
    winners = [fit for fit in finalists if _is_clearly_lower(costs[fit.form], stock)]
    if not winners:
        kept = Fit(form=STOCK, rule=STOCK, score=order[0].calls, status="feasible")
        return Choice(kept, ground, scores)
    level = min(costs[fit.form].mean() for fit in winners) + _TIE
    tied = [fit for fit in winners if costs[fit.form].mean() <= level]
    return Choice(min(tied, key=lambda fit: Form.read(fit.form).tree.size), ground, scores)


def _is_clearly_lower(costs: np.ndarray, others: np.ndarray) -> bool:
    """By a standard error, since the best of several finalists is partly lucky."""
    gains = others - costs
    return bool(gains.mean() > _TIE + gains.std() / math.sqrt(len(gains)))
