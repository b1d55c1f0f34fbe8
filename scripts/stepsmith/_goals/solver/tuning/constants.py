"""A form's score on the model of the function, and the coordinate search that tunes its constants.

The score is the geometric mean of the fractional calls of a solve, so differences are taken
between mean logarithms.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._goals.solver.algorithm.forms import Form, textbook_operator
from stepsmith._goals.solver.algorithm.trials import (
    FAILURE_COST,
    Quota,
    affordable_calls,
    geometric_mean,
)
from stepsmith._goals.solver.tuning.builder import SolverBuilder
from stepsmith._goals.solver.tuning.model import Model

_WORK = 2500  # calls of the model for one form; more tunes further, and takes longer
_LEAST_CASES = 2
_FIRST_SHARE = 0.25  # of that work, for the default constants: it fixes how many instances count
_SCREENING_CASES = 6  # instances on which other constants are tried first
_BEHIND = 0.1  # in log calls; constants that lose this much in the screening are given up
_HOPELESS = 1.4  # times the baseline; constants do not make up for more
_LEAST_GAIN = 0.005  # in log calls; a smaller gain is taken for noise


@dataclass(frozen=True)
class Tuned:
    """A form's best constants, and their score on the model's first `instances`."""

    constants: tuple[float, ...]
    score: float
    instances: int


class Scorer:
    """The scorer of one form, which adds up its calls of the model in `calls`."""

    def __init__(self, model: Model, builder: SolverBuilder, form: Form) -> None:
        self.model, self.builder, self.form = model, builder, form
        self.calls = 0

    def log_calls(
        self, constants: Sequence[float], part: slice, quota: float = math.inf
    ) -> np.ndarray:
        """Return the log of the fractional calls on a slice of the instances, within a quota."""
        solver = self.builder.solver(self.form, constants)
        trials = self.model.trials(solver, self.model.cases[part], Quota(quota, _LEAST_CASES))
        self.calls += sum(trial.calls for trial in trials)
        return np.log([trial.fractional_calls for trial in trials])

    def score(self, log_calls: np.ndarray) -> float:
        """Return the geometric mean of the calls on all instances, estimated from the first ones.

        The training solves' own calls show how much harder or easier the first ones are. If
        training solved nothing there is no instance, and the score is that of a failure.
        """
        trained = self.model.training_calls
        if not trained:
            return FAILURE_COST * self.model.max_calls
        mean = math.exp(log_calls.mean())
        return mean * geometric_mean(trained) / geometric_mean(trained[: len(log_calls)])

    def log_calls_if_better(
        self, constants: Sequence[float], best: np.ndarray
    ) -> np.ndarray | None:
        """Return the log calls of other constants if their mean is below that of `best`."""
        best_screened = best[:_SCREENING_CASES]
        screened = self.log_calls(constants, slice(len(best_screened)))
        plays_no_part = np.array_equal(screened, best_screened)
        if plays_no_part or screened.mean() > best_screened.mean() + _BEHIND:
            return None
        rest = self.log_calls(constants, slice(len(screened), len(best)))
        found = np.concatenate([screened, rest])
        return found if found.mean() < best.mean() - _LEAST_GAIN else None


def baseline_score(model: Model, builder: SolverBuilder) -> float:
    """Return the best score of the two likeliest forms, with their default constants."""
    operator = textbook_operator(model.study.settings.task.has_objective)
    quota = _FIRST_SHARE * affordable_calls(model.study, _WORK)
    scores = [math.inf]
    for operand in ("jacobian", "secant"):
        form = Form(True, operand, (operator,))
        if not builder.lacks(form):
            scorer = Scorer(model, builder, form)
            scores.append(scorer.score(scorer.log_calls(form.defaults, slice(None), quota)))
    return min(scores)


def tune_form(
    model: Model, builder: SolverBuilder, form: Form, baseline: float, held: Mapping[str, float]
) -> Tuned:
    """Move each constant but the `held` ones up or down its values for as long as that helps.

    A form that starts far behind `baseline` is left at its score on a few instances.
    """
    scorer, work = Scorer(model, builder, form), affordable_calls(model.study, _WORK)
    values = tuple(held.get(constant.name, constant.default) for constant in form.constants)
    best = scorer.log_calls(values, slice(_SCREENING_CASES), _FIRST_SHARE * work)
    if scorer.score(best) > _HOPELESS * baseline:
        return Tuned(values, scorer.score(best), len(best))
    if (left := _FIRST_SHARE * work - scorer.calls) > 0:
        best = np.concatenate([best, scorer.log_calls(values, slice(len(best), None), left)])
    seen = {values}
    free = [(i, constant) for i, constant in enumerate(form.constants) if constant.name not in held]
    two_sweeps = free + free
    for (index, constant), direction in itertools.product(two_sweeps, (1, -1)):
        while scorer.calls < work and best.any():  # all zeros is one call, which cannot be bettered
            place = constant.values.index(values[index]) + direction
            if not 0 <= place < len(constant.values):
                break
            other = (*values[:index], constant.values[place], *values[index + 1 :])
            found = None if other in seen else scorer.log_calls_if_better(other, best)
            seen.add(other)
            if found is None:
                break
            values, best = other, found
    return Tuned(values, scorer.score(best), len(best))
