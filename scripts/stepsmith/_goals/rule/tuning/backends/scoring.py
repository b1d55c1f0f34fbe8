"""The score of a rule with given constants, under any metric, by plain simulation."""

import math
from collections.abc import Sequence

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.simulation import simulate
from stepsmith._problems.sandbox import UserCodeError, WorkerLostError, run_guarded

# To a tuner, infeasible constants score above this, the higher the sooner and the further they
# left the bounds. That slope leads it into feasible regions too narrow to hit by chance.
INFEASIBLE = 1e200
_LOSSES_ALLOWED = 3  # each may take the whole timeout


def score(testbed: Testbed, rule: Rule, constants: Sequence[float] = ()) -> float:
    """Infinite if any run diverges. Raises UserCodeError if a user's function fails."""
    outcome = run_guarded(simulate, testbed, rule, np.array([constants], float), True)
    if outcome.error:
        raise UserCodeError(outcome.error)
    return float(testbed.score(outcome.values[0]))


def run_values(testbed: Testbed, rule: Rule, constants: Sequence[float] = ()) -> np.ndarray:
    """Each run's metric; infinite where it diverges, or a user's function fails."""
    arguments = rule, np.array([constants], float), False
    values, losses = np.full(len(testbed.runs), math.inf), 0
    try:
        return run_guarded(simulate, testbed, *arguments).values[0]
    except WorkerLostError:
        losses += 1
    except UserCodeError:
        return values
    for index in range(len(values)):  # to keep what the other runs give
        try:
            values[index] = run_guarded(simulate, testbed, *arguments, index).values[0, index]
        except UserCodeError:
            losses += 1
            if losses > _LOSSES_ALLOWED:
                break
    return values


def graded_scores(testbed: Testbed, rule: Rule, constants: np.ndarray) -> tuple[np.ndarray, str]:
    """For a tuner: a score for each row, from INFEASIBLE up if it fails; and users' last error."""
    outcome = run_guarded(simulate, testbed, rule, constants, True)
    with np.errstate(all="ignore"):
        scores = testbed.score(outcome.values)
        further = np.fmin(outcome.overshoot / (1 + outcome.overshoot), 1.0)
    grades = INFEASIBLE * (1 + outcome.steps_left + further)
    return np.where(scores < INFEASIBLE, scores, grades), outcome.error
