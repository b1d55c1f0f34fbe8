"""Choosing what to export, on instances that nothing was fitted or tuned on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.algorithm.forms import PRECONDITIONERS, STOCK, Form
from stepsmith._goals.solver.algorithm.solutions import Solution, solutions_of
from stepsmith._goals.solver.algorithm.trials import (
    WIDE_SELECT,
    Bench,
    Budget,
    Trial,
    affordable_calls,
    cases_of,
)
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.tuning.constants import log_costs
from stepsmith._goals.solver.tuning.opponents import alone, contenders
from stepsmith._goals.solver.tuning.training import Training, reference_solver
from stepsmith._search.fit import Fit

_WORK = 15_000  # for one stock solver
_LEAST_CASES = 4
_FINALISTS = 5
_TIE, _WIDE_TIE = 0.02, 0.05  # in log calls
_WIDE_CASES, _WIDE_CUT = 16, 20  # and the calls beyond the stock solver's usual ones


@dataclass(frozen=True)
class Choice:
    """`training` has the stock solvers in the order of their results here."""

    fit: Fit
    training: Training
    scores: list[tuple[Fit, float]]  # of the finalists


def choose(bench: Bench, training: Training, fits: Sequence[Fit]) -> Choice:
    """A form must beat the fastest stock solver, and is charged for ending at other solutions."""
    cases, solutions = training.cases, training.solutions
    budget = Budget(affordable_calls(bench.study, _WORK), _LEAST_CASES)
    if held_out := cases_of(bench.study, "select"):
        reference = reference_solver(training.opponents, training.reference)
        references = bench.trials(reference, held_out, budget)
        cases = tuple(held_out[: len(references)])
        solutions = solutions_of(bench.study, held_out, references)
    anywhere = [replace(solution, apart=math.inf) for solution in solutions]

    def run(solver: Solver) -> list[Trial]:
        return bench.trials(solver, cases, replace(budget, calls=2 * budget.calls))

    def costs_of(trials: Sequence[Trial], meant: Sequence[Solution]) -> np.ndarray:
        """One that needed far more calls than the reference was not run to the end."""
        costs = log_costs(bench, training.referee, cases, trials, meant)
        return np.pad(costs, (0, len(cases) - len(trials)), mode="mean")

    stocks = {
        each.stock.method: run(alone(each.stock))
        for each in contenders(training.opponents, training.reference)
    }

    def ranked(meant: Sequence[Solution]) -> Training:
        means = {method: costs_of(trials, meant).mean() for method, trials in stocks.items()}
        order = sorted(training.opponents, key=lambda each: means.get(each.stock.method, math.inf))
        return replace(training, opponents=tuple(order))

    by_speed, by_reference = ranked(anywhere), ranked(solutions)
    fastest = by_speed.opponents[0]
    bar = costs_of(stocks[fastest.stock.method], anywhere)
    distinct = {fit.form: fit for fit in fits if fit.rule and fit.form != STOCK}
    finalists = sorted(distinct.values(), key=finalist_order)[:_FINALISTS]
    costs = {
        fit.form: costs_of(run(by_reference.solver(Form.read(fit.form), fit.constants)), solutions)
        for fit in finalists
    }
    scores = [(fit, math.exp(costs[fit.form].mean())) for fit in finalists]
    winners = [fit for fit in finalists if _is_clearly_lower(costs[fit.form], bar)]
    if not winners:
        kept = Fit(form=STOCK, rule=STOCK, score=fastest.calls, status="feasible")
        return Choice(kept, by_speed, scores)
    level = min(costs[fit.form].mean() for fit in winners) + _TIE
    tied = [fit for fit in winners if costs[fit.form].mean() <= level]
    return Choice(_most_robust(bench, by_reference, tied), by_reference, scores)


def finalist_order(fit: Fit) -> tuple[float, bool, bool, int]:
    """Where the start alone meets the tolerance many forms tie, and the well equipped go first."""
    form = Form.read(fit.form)
    return fit.score, not form.learns, form.operand not in PRECONDITIONERS, form.tree.size


def _most_robust(bench: Bench, training: Training, tied: Sequence[Fit]) -> Fit:
    """Of forms that tie, the best outside the ranges; and of those, the one with least to store."""
    cases = cases_of(bench.study, WIDE_SELECT)[:_WIDE_CASES]
    limit = training.usual_calls + _WIDE_CUT
    if cases and len(tied) > 1:
        costs = []
        for fit in tied:
            solver = training.solver(Form.read(fit.form), fit.constants)
            trials = bench.trials(solver, cases, limits=[limit] * len(cases))
            costs.append(np.log([min(trial.smooth, limit) for trial in trials]).mean())
        tied = [
            fit for fit, cost in zip(tied, costs, strict=True) if cost <= min(costs) + _WIDE_TIE
        ]

    def storage(fit: Fit) -> tuple[bool, bool, int]:
        form = Form.read(fit.form)
        return not form.learns, form.operand in PRECONDITIONERS, form.tree.size

    return min(tied, key=storage)


def _is_clearly_lower(costs: np.ndarray, others: np.ndarray) -> bool:
    """By a standard error, since the best of several finalists is partly lucky."""
    gains = others - costs
    return bool(gains.mean() > _TIE + gains.std() / math.sqrt(len(gains)))
