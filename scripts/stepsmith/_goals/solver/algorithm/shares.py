"""The size of a study's budget of calls, and how it is shared among the stages.

A study learns from the tuning instances, selects a solver and its opponents, and tests them.
"""

import math

from stepsmith._goals.solver.algorithm.trials import affordable_calls
from stepsmith._problems.study import Study

# Shares of the budget. More for learning gives a better solver, and less evidence of it.
LEARNING = 0.4
SELECTING = 0.2
TESTING = 0.4
# The test instances that a win needs. The opponents are cut short before there are fewer.
LEAST_TESTS = 5

# The budget of a study that sets none, in calls of a small problem. Most studies run out of
# instances long before they have spent it, so it mainly bounds the time of a large or hard one.
_AMPLE_WORK = 200_000

_SPARE_SHARE = 0.01
_LEAST_SPARE = 4

# The least budget has so many calls for each problem, and for each of its first unknowns.
_CALLS_PER_PROBLEM = 80
_CALLS_PER_UNKNOWN = 2
_COUNTED_UNKNOWNS = 60

# The forecast is made for stock solves of these lengths, on a family of modest gain, where the
# export and a warm-started stock solver take these shares of the stock solver's calls.
_EXAMPLE_CALLS = (10, 100)
_EXPORT_SHARE = 0.5
_WARM_SHARE = 0.8


def ample_budget(study: Study) -> int:
    """Return the budget of a study that sets none."""
    return max(math.ceil(affordable_calls(study, _AMPLE_WORK)), least_budget(study))


def spare(budget: int) -> int:
    """Return the calls that no stage counts on, so that calls lost to kills change no result."""
    return max(_LEAST_SPARE, math.ceil(_SPARE_SHARE * budget))


def least_budget(study: Study) -> int:
    """Return the calls for one training solve and `LEAST_TESTS` tests, if the family is easy."""
    sizes = (min(family.maker.size, _COUNTED_UNKNOWNS) for family in study.families)
    return sum(_CALLS_PER_PROBLEM + _CALLS_PER_UNKNOWN * size for size in sizes)


def forecast(study: Study, budget: int) -> list[str]:
    """Return the lines in which `stepsmith check` says what a budget buys."""
    free = budget - spare(budget)
    learning = round(LEARNING * free)
    selecting = round(SELECTING * free)
    testing = free - learning - selecting
    lines = [
        f"{budget:,} calls at most: {learning:,} to learn, {selecting:,} to select, {testing:,} to"
        f" test, and {spare(budget):,} spare for kills; this check made none"
    ]
    for calls in _EXAMPLE_CALLS:
        bought = _instances_bought(study, learning, testing, calls)
        lines.append(f"if a stock solve takes {calls} calls: {bought}")
    return lines


def _instances_bought(study: Study, learning: int, testing: int, stock_calls: int) -> str:
    """Say how many instances the calls for learning and for testing would pay for."""
    if stock_calls > learning:
        return "too few"
    # The first instance takes a whole stock solve, and each later one the export's share of it.
    learnt = int(1 + (learning - stock_calls) / (_EXPORT_SHARE * stock_calls))
    learnt = min(len(study.runs("tune")), learnt)
    whole_tests = int(testing / ((1 + _EXPORT_SHARE + _WARM_SHARE) * stock_calls))
    available = len(study.runs("test") or study.runs("tune"))
    tested = min(available, max(whole_tests, LEAST_TESTS))
    text = f"about {learnt:,} instance(s) to learn from, and {tested} to test on"
    if whole_tests < LEAST_TESTS:
        text += ", with the opponents cut short"
    return text
