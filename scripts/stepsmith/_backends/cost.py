"""What scoring costs, from operation counts. No clock is read, so budgets are repeatable."""

import weakref

from stepsmith._problems.study import Study

# Seconds on a current server core.
_COMPILED_OPERATION = 2e-10
_NUMPY_OPERATION = 2e-9
_NUMPY_CALL = 1e-6
_TUNING_SECONDS = 0.3

_totals: weakref.WeakKeyDictionary[Study, tuple[int, int]] = weakref.WeakKeyDictionary()


def seconds_per_score(study: Study, rule_size: int) -> float:
    if study not in _totals:
        instances = [run.instance for run in study.runs()]
        _totals[study] = sum(i.terms for i in instances), sum(i.size for i in instances)
    terms, variables = _totals[study]
    operations = terms + variables * (rule_size // 2 + 4)
    if study.testbed().is_compiled:
        return study.settings.steps * operations * _COMPILED_OPERATION
    return study.settings.steps * (
        operations * _NUMPY_OPERATION + len(study.runs()) * (rule_size + 20) * _NUMPY_CALL
    )


def sample_budget(study: Study, rule_size: int, constants: int) -> int:
    """How many sets of constants the fast tuner tries."""
    if study.settings.tuner.samples:
        return study.settings.tuner.samples
    thorough = 14_000 * constants
    least = (250 if study.testbed().is_compiled else 80) * constants
    return max(least, min(thorough, int(_TUNING_SECONDS / seconds_per_score(study, rule_size))))


def is_starved(study: Study) -> bool:
    """Whether scores are so dear that a typical form's constants get no global search."""
    affordable = _TUNING_SECONDS / seconds_per_score(study, rule_size=15)
    return (
        study.testbed().is_compiled and max(affordable, study.settings.tuner.samples or 0) < 10_000
    )
