"""What scoring costs, and so how many scores a form gets. No clock is read, so budgets repeat."""

import weakref

from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._problems.study import Study

# Seconds on a current server core.
_NATIVE_OPERATION = 2e-10
_NUMPY_OPERATION = 2e-9
_NUMPY_CALL = 1e-6
_VECTORIZED_GAIN = 16

_TUNING_SECONDS = 0.3  # what one form may take, if that buys at least the least budget
_COMBING_SECONDS = 0.02  # a closer look adds two budgets, so only those below this get one
# Scores for each constant. More than the thorough number seldom finds a better basin, and a single
# constant needs fewer, since the tuner zooms in on it.
_THOROUGH, _THOROUGH_ALONE = 14_000, 8000
_LEAST_NATIVE, _LEAST_PYTHON, _LEAST_VECTORIZED = 250, 80, 3000
_GLOBAL_SEARCH, _TYPICAL_SIZE = 10_000, 15  # the scores that one needs, for a form of this size

_totals: weakref.WeakKeyDictionary[Testbed, tuple[int, int]] = weakref.WeakKeyDictionary()


def seconds_per_score(testbed: Testbed, rule_size: int) -> float:
    """With a guess for the time in users' code."""
    if testbed not in _totals:
        instances = [run.instance for run in testbed.runs]
        _totals[testbed] = sum(i.terms for i in instances), sum(i.size for i in instances)
    terms, variables = _totals[testbed]
    operations = terms + variables * (rule_size // 2 + 4)
    if testbed.is_compiled:
        return testbed.steps * operations * _NATIVE_OPERATION
    calls = (
        len(testbed.runs) * (rule_size + 20) / (_VECTORIZED_GAIN if testbed.is_vectorized else 1)
    )
    return testbed.steps * (operations * _NUMPY_OPERATION + calls * _NUMPY_CALL)


def sample_budget(study: Study, rule_size: int, constants: int) -> int:
    """How many sets of constants the fast tuner tries."""
    if study.settings.tuner.samples:
        return study.settings.tuner.samples
    testbed = Testbed.of(study)
    least = _LEAST_NATIVE if testbed.is_compiled else _LEAST_PYTHON
    least = _LEAST_VECTORIZED if testbed.is_vectorized else least
    affordable = int(_TUNING_SECONDS / seconds_per_score(testbed, rule_size))
    thorough = _THOROUGH * constants if constants > 1 else _THOROUGH_ALONE
    return max(least * constants, min(thorough, affordable))


def can_comb(study: Study, rule_size: int, budget: int) -> bool:
    return budget * seconds_per_score(Testbed.of(study), rule_size) < _COMBING_SECONDS


def is_starved(study: Study) -> bool:
    """Whether scores are so dear that a typical form's constants get no global search."""
    testbed = Testbed.of(study)
    affordable = _TUNING_SECONDS / seconds_per_score(testbed, _TYPICAL_SIZE)
    samples = max(affordable, study.settings.tuner.samples or 0)
    return testbed.is_compiled and samples < _GLOBAL_SEARCH
