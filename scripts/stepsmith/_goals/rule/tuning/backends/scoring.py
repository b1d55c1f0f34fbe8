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
_LOSSES_ALLOWED = 3  # crashes or hangs of the worker; each may take the whole timeout


def score(testbed: Testbed, rule: Rule, constants: Sequence[float] = ()) -> float:
    """Return a rule's score, which is infinite if any run leaves the bounds.

    Raises UserCodeError if a user's function fails.
    """
    outcome = run_guarded(simulate, testbed, rule, np.array([constants], float), True)
    if outcome.error:
        raise UserCodeError(outcome.error)
    return float(testbed.score(outcome.values[0]))


def run_values(testbed: Testbed, rule: Rule, constants: Sequence[float] = ()) -> np.ndarray:
    """Return each run's metric: infinite where it diverges, or a user's function fails."""
    give_up = False
    arguments = rule, np.array([constants], float), give_up
    values = np.full(len(testbed.runs), math.inf)
    losses = 0
    try:
        return run_guarded(simulate, testbed, *arguments).values[0]
    except WorkerLostError:
        losses += 1
    except UserCodeError:
        return values
    for index in range(len(values)):  # one by one, to keep what the harmless runs give
        try:
            values[index] = run_guarded(simulate, testbed, *arguments, index).values[0, index]
        except UserCodeError:
            losses += 1
            if losses > _LOSSES_ALLOWED:
                break
    return values


def graded_scores(testbed: Testbed, rule: Rule, constants: np.ndarray) -> tuple[np.ndarray, str]:
    """Return a score for each row of constants, and the last error of users' code or "".

    A row that fails gets a grade from INFEASIBLE up, which tells a tuner how badly it failed.
    """
    outcome = run_guarded(simulate, testbed, rule, constants, True)
    with np.errstate(all="ignore"):
        scores = testbed.score(outcome.values)
        further = np.fmin(outcome.overshoot / (1 + outcome.overshoot), 1.0)
    grades = INFEASIBLE * (1 + outcome.steps_left + further)
    return np.where(scores < INFEASIBLE, scores, grades), outcome.error
