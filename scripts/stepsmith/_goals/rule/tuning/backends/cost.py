"""An estimate of what scoring costs, and so of how many scores the tuning of a form gets.

A *form* is a rule whose constants are still free. No clock is read, so the same study gets the same
budgets on any machine.
"""

import weakref

from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._problems.study import Study

# Seconds on a current server core.
_NATIVE_OPERATION = 2e-10
_NUMPY_OPERATION = 2e-9
_NUMPY_CALL = 1e-6
_VECTORIZED_GAIN = 16  # how many times fewer calls a score needs if users' functions take batches

_TUNING_SECONDS = 0.3  # what one form may take, if that buys at least the least budget
_COMBING_SECONDS = 0.02  # a closer look adds two budgets, so only those below this get one
# Scores for each constant. More than the thorough number seldom finds a better basin, and a single
# constant needs fewer, since the tuner zooms in on it.
_THOROUGH = 14_000
_THOROUGH_ALONE = 8000
# The fewest scores for each constant, however long they take. Fewer would leave a form untuned.
_LEAST_NATIVE = 250
_LEAST_PYTHON = 80
_LEAST_VECTORIZED = 3000
_GLOBAL_SEARCH = 10_000  # the scores that a global search of a typical form's constants needs
_TYPICAL_SIZE = 15  # of a form, in nodes

# A worst case's SDP takes the first time, plus the second times the fourth power of its size.
_SDP_SECONDS = 5e-3
_SDP_GROWTH = 1e-6
_WORST_CASE_SECONDS = 20.0  # what one form may take, if that buys at least the least budget
_LEAST_SDPS = 150
_SDPS_A_CONSTANT = 350  # more seldom find a better basin
_SDPS_FOR_FEW = 40  # the same, for one or two constants, whose bound has few local minima
# Following the gradient of constants by step may take as long as the fast tuner did, or this long.
_POLISHING_SECONDS = 1.0
_LEAST_POLISHING = 30  # evaluations; with fewer, BFGS learns no curvature

# For each testbed, the terms of its problems and their variables, summed over the runs.
_totals: weakref.WeakKeyDictionary[Testbed, tuple[int, int]] = weakref.WeakKeyDictionary()


def seconds_per_score(testbed: Testbed, rule_size: int) -> float:
    """Estimate the time to score one set of constants of a rule with `rule_size` nodes.

    The time in users' own code can only be guessed.
    """
    if testbed not in _totals:
        instances = [run.instance for run in testbed.runs]
        _totals[testbed] = sum(i.terms for i in instances), sum(i.size for i in instances)
    terms, variables = _totals[testbed]
    # About half of a rule's nodes are operators. The move and the check of the bounds add four.
    operations = terms + variables * (rule_size // 2 + 4)
    if testbed.is_compiled:
        return testbed.steps * operations * _NATIVE_OPERATION
    calls: float = len(testbed.runs) * (rule_size + 20)  # the loop around a step makes about 20
    if testbed.is_vectorized:
        calls /= _VECTORIZED_GAIN
    return testbed.steps * (operations * _NUMPY_OPERATION + calls * _NUMPY_CALL)


def sample_budget(study: Study, rule_size: int, constants: int) -> int:
    """Return how many sets of constants the fast tuner tries, for a rule with so many."""
    if study.settings.tuner.samples:
        return study.settings.tuner.samples
    testbed = Testbed.of(study)
    if testbed.is_compiled:
        least = _LEAST_NATIVE
    elif testbed.is_vectorized:
        least = _LEAST_VECTORIZED
    else:
        least = _LEAST_PYTHON
    affordable = int(_TUNING_SECONDS / seconds_per_score(testbed, rule_size))
    thorough = _THOROUGH * constants if constants > 1 else _THOROUGH_ALONE
    return max(least * constants, min(thorough, affordable))


def can_comb(study: Study, rule_size: int, budget: int) -> bool:
    """Return whether `budget` scores are cheap enough for the closer look of `combing.py`."""
    return budget * seconds_per_score(Testbed.of(study), rule_size) < _COMBING_SECONDS


def is_starved(study: Study) -> bool:
    """Return whether scores are so dear that a typical form's constants get no global search."""
    testbed = Testbed.of(study)
    affordable = _TUNING_SECONDS / seconds_per_score(testbed, _TYPICAL_SIZE)
    samples = max(affordable, study.settings.tuner.samples or 0)
    return testbed.is_compiled and samples < _GLOBAL_SEARCH


def seconds_per_bound(study: Study) -> float:
    """Estimate the time of one semidefinite programme for a worst case."""
    settings = study.settings
    vectors = 2 + settings.steps * (2 if settings.constraints else 1)
    return _SDP_SECONDS + _SDP_GROWTH * vectors**4


def worst_case_budget(study: Study, constants: int) -> int:
    """Return how many worst cases the tuning of a rule with so many constants may work out."""
    if study.settings.tuner.samples:
        return study.settings.tuner.samples
    thorough = constants * (_SDPS_A_CONSTANT if constants > 2 else _SDPS_FOR_FEW)
    affordable = int(_WORST_CASE_SECONDS / seconds_per_bound(study))
    return min(thorough, max(_LEAST_SDPS, affordable))


def seconds_per_gradient(testbed: Testbed, rule_size: int) -> float:
    """Estimate the time of one score with its gradient, in NumPy on all runs at once."""
    instances = [run.instance for run in testbed.runs]
    operations = 2 * sum(each.terms + each.size * (rule_size + 8) for each in instances)
    calls = 4 * (rule_size + 20) + 20 * len(instances)
    return testbed.steps * (operations * _NUMPY_OPERATION / 4 + calls * _NUMPY_CALL)


def polishing_budget(study: Study, rule_size: int, constants: int) -> int:
    """Return how many gradients, if any, may refine the fast tuner's constants by step."""
    testbed = Testbed.of(study)
    is_differentiable = study.settings.task.has_objective and testbed.metric.has_closed_form
    if not is_differentiable or testbed.has_user_code:
        return 0
    sampling = sample_budget(study, rule_size, constants) * seconds_per_score(testbed, rule_size)
    affordable = int(max(_POLISHING_SECONDS, sampling) / seconds_per_gradient(testbed, rule_size))
    return affordable if affordable >= _LEAST_POLISHING else 0
