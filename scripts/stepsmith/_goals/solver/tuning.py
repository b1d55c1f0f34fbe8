"""A form's score, and the walk along its constants' values that lowers it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._goals.solver.forms import Form
from stepsmith._goals.solver.groundwork import Groundwork
from stepsmith._goals.solver.opponents import Answer
from stepsmith._goals.solver.trials import (
    FAILURE_COST,
    Bench,
    Budget,
    Case,
    Trial,
    affordable_calls,
    geometric_mean,
    run_at,
)
from stepsmith._problems.study import Study

_WORK = 2500  # for one form
_LEAST_CASES = 2
_FIRST_SHARE = 0.25  # of the budget, for the default constants: it fixes how many instances count
_HEAT, _BEHIND = 6, 0.1  # constants that lose this much in log calls on so many are given up
_LEAST_GAIN = 0.005  # in log calls


@dataclass(frozen=True)
class Tuned:
    constants: tuple[float, ...]
    score: float
    instances: int
    calls: int


def log_costs(
    bench: Bench, trials: Sequence[Trial], cases: Sequence[Case], answers: Sequence[Answer]
) -> np.ndarray:
    """The logarithm of each smooth count. To end at another solution is as bad as to fail."""
    study = bench.study
    costs = [
        FAILURE_COST * bench.max_calls
        if answer.is_missed_by(trial, run_at(study, case).start, study.settings.task)
        else trial.smooth
        for trial, case, answer in zip(trials, cases, answers, strict=False)
    ]
    return np.log(costs)


class Scorer:
    def __init__(self, study: Study, ground: Groundwork, form: Form) -> None:
        self.bench, self.ground, self.form = Bench(study), ground, form

    def costs(
        self, constants: Sequence[float], part: slice, budget: float = math.inf
    ) -> np.ndarray:
        cases, solver = self.ground.cases[part], self.ground.solver(self.form, constants)
        trials = self.bench.trials(solver, cases, Budget(budget, _LEAST_CASES))
        return log_costs(self.bench, trials, cases, self.ground.answers[part])

    def score(self, costs: np.ndarray) -> float:
        """Calls, as a geometric mean. The stock solver's show how typical these instances are."""
        stock = [answer.smooth for answer in self.ground.answers]
        return math.exp(costs.mean()) * geometric_mean(stock) / geometric_mean(stock[: len(costs)])

    def better(self, constants: Sequence[float], best: np.ndarray) -> np.ndarray | None:
        heat = self.costs(constants, slice(min(_HEAT, len(best))))
        if heat.mean() > best[:_HEAT].mean() + _BEHIND:
            return None
        costs = np.concatenate([heat, self.costs(constants, slice(len(heat), len(best)))])
        return costs if costs.mean() < best.mean() - _LEAST_GAIN else None


def tune_form(study: Study, ground: Groundwork, form: Form) -> Tuned:
    """Each constant in turn moves up or down its values for as long as that helps."""
    scorer, budget = Scorer(study, ground, form), affordable_calls(study, _WORK)
    values, seen = form.defaults, {form.defaults}
    best = scorer.costs(values, slice(None), _FIRST_SHARE * budget)
    for index, constant in [*enumerate(form.constants)] * 2:
        for way in (1, -1):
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
    return Tuned(values, scorer.score(best), len(best), scorer.bench.calls)
