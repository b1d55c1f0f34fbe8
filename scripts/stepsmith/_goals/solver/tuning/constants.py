"""A form's score, and the walk along its constants' values that lowers it."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._goals.solver.algorithm.forms import Form, textbook_operator
from stepsmith._goals.solver.algorithm.solutions import Referee, Solution
from stepsmith._goals.solver.algorithm.trials import (
    FAILURE_COST,
    Bench,
    Budget,
    Case,
    Trial,
    affordable_calls,
    geometric_mean,
)
from stepsmith._goals.solver.tuning.training import Training
from stepsmith._problems.study import Study

_WORK = 2500  # for one form
_LEAST_CASES = 2
_FIRST_SHARE = 0.25  # of the budget, for the default constants: it fixes how many instances count
_SCREENING_CASES = 6
_BEHIND = 0.1  # in log calls; constants that lose this much in the screening are given up
_HOPELESS = 1.4  # times the baseline; constants do not make up for more
_LEAST_GAIN = 0.005  # in log calls


@dataclass(frozen=True)
class Tuned:
    constants: tuple[float, ...]
    score: float
    instances: int
    calls: int


def log_costs(
    bench: Bench,
    referee: Referee,
    cases: Sequence[Case],
    trials: Sequence[Trial],
    solutions: Sequence[Solution],
) -> np.ndarray:
    """The logarithm of each smooth count. To end at another solution is as bad as to fail."""
    failure = FAILURE_COST * bench.max_calls
    return np.log(
        [
            failure if referee.is_another(bench, case, trial, solution) else trial.smooth
            for case, trial, solution in zip(cases, trials, solutions, strict=False)
        ]
    )


class Scorer:
    def __init__(self, bench: Bench, training: Training, form: Form) -> None:
        self.training, self.form = training, form
        # The referee's calls are counted apart, and take nothing from a form's budget.
        self.bench, self._checking = copy.copy(bench), copy.copy(bench)
        self.bench.calls = self._checking.calls = 0

    @property
    def calls(self) -> int:
        return self.bench.calls + self._checking.calls

    def costs(
        self, constants: Sequence[float], part: slice, budget: float = math.inf
    ) -> np.ndarray:
        cases, solver = self.training.cases[part], self.training.solver(self.form, constants)
        trials = self.bench.trials(solver, cases, Budget(budget, _LEAST_CASES))
        referee, solutions = self.training.referee, self.training.solutions[part]
        return log_costs(self._checking, referee, cases, trials, solutions)

    def score(self, costs: np.ndarray) -> float:
        """Calls, as a geometric mean. The stock solver's show how typical these instances are."""
        stock = [solution.smooth for solution in self.training.solutions]
        return math.exp(costs.mean()) * geometric_mean(stock) / geometric_mean(stock[: len(costs)])

    def better(self, constants: Sequence[float], best: np.ndarray) -> np.ndarray | None:
        """The costs of other constants, if lower. Equal ones show that they play no part."""
        screened = self.costs(constants, slice(min(_SCREENING_CASES, len(best))))
        if screened.mean() > best[:_SCREENING_CASES].mean() + _BEHIND or np.array_equal(
            screened, best[:_SCREENING_CASES]
        ):
            return None
        costs = np.concatenate([screened, self.costs(constants, slice(len(screened), len(best)))])
        return costs if costs.mean() < best.mean() - _LEAST_GAIN else None


def baseline_score(bench: Bench, training: Training) -> tuple[float, int]:
    """What the likeliest forms score untuned, and the calls that it took to see."""
    usual = textbook_operator(bench.study.settings.task.has_objective)
    budget = affordable_calls(bench.study, _WORK)
    scores, calls = [math.inf], 0
    for form in (Form(True, operand, (usual,)) for operand in ("jacobian", "secant")):
        if not training.lacks(form):
            scorer = Scorer(bench, training, form)
            scores.append(
                scorer.score(scorer.costs(form.defaults, slice(None), _FIRST_SHARE * budget))
            )
            calls += scorer.calls
    return min(scores), calls


def tune_on_study(study: Study, *arguments: Any) -> Tuned:
    """`tune_form` as a job for a worker."""
    return tune_form(Bench(study), *arguments)


def tune_form(
    bench: Bench, training: Training, form: Form, baseline: float, held: Mapping[str, float]
) -> Tuned:
    """Each constant but the `held` ones moves up or down its values for as long as that helps.

    A form that starts far behind `baseline` is left at its score on a few instances.
    """
    scorer, budget = Scorer(bench, training, form), affordable_calls(bench.study, _WORK)
    values = tuple(held.get(constant.name, constant.default) for constant in form.constants)
    best, seen = scorer.costs(values, slice(_SCREENING_CASES), _FIRST_SHARE * budget), {values}
    if scorer.score(best) > _HOPELESS * baseline:
        return Tuned(values, scorer.score(best), len(best), scorer.calls)
    if (left := _FIRST_SHARE * budget - scorer.bench.calls) > 0:
        best = np.concatenate([best, scorer.costs(values, slice(len(best), None), left)])
    free = [(i, constant) for i, constant in enumerate(form.constants) if constant.name not in held]
    for (index, constant), way in itertools.product(free * 2, (1, -1)):
        while scorer.bench.calls < budget and best.any():  # one call cannot be bettered
            place = constant.values.index(values[index]) + way
            if not 0 <= place < len(constant.values):
                break
            other = (*values[:index], constant.values[place], *values[index + 1 :])
            costs = None if other in seen else scorer.better(other, best)
            seen.add(other)
            if costs is None:
                break
            values, best = other, costs
    return Tuned(values, scorer.score(best), len(best), scorer.calls)
