"""How a budget is shared out. What a stage leaves goes to the next."""

import math

from stepsmith._problems.study import Study

LEARNING, SELECTING = 0.4, 0.2  # the test has the rest
LEAST_TESTS = 5  # instances; the opponents are cut short before there are fewer
_SPARE, _LEAST_SPARE = 0.01, 4
_A_PROBLEM, _AN_UNKNOWN, _COUNTED_UNKNOWNS = 80, 2, 60
_EXAMPLES = (10, 100)  # calls of a stock solve
_EXPORT, _WARM = 0.5, 0.8  # their calls over the stock solver's, on a family of modest gain


def spare(budget: int) -> int:
    """Calls that no stage counts on, so that those lost to kills change no result."""
    return max(_LEAST_SPARE, math.ceil(_SPARE * budget))


def least_budget(study: Study) -> int:
    """For a first solve and `LEAST_TESTS` races, on the easiest family of that size."""
    sizes = (min(family.maker.size, _COUNTED_UNKNOWNS) for family in study.families)
    return sum(_A_PROBLEM + _AN_UNKNOWN * size for size in sizes)


def forecast(study: Study, budget: int) -> list[str]:
    """What the budget buys, for `stepsmith check`."""
    free = budget - spare(budget)
    learning, selecting = round(LEARNING * free), round(SELECTING * free)
    testing = free - learning - selecting
    lines = [
        f"{budget:,} calls at most: {learning:,} to learn, {selecting:,} to select, {testing:,} to"
        f" test, and {spare(budget):,} spare for kills; this check made none"
    ]
    most = len(study.runs("test") or study.runs("tune"))
    for calls in _EXAMPLES:
        learnt = min(len(study.runs("tune")), int(1 + (learning - calls) / (_EXPORT * calls)))
        tested = int(testing / ((1 + _EXPORT + _WARM) * calls))
        buys = (
            f"about {learnt:,} instance(s) to learn from, and {min(most, max(tested, LEAST_TESTS))}"
            " to test on" + ", with the opponents cut short" * (tested < LEAST_TESTS)
        )
        lines.append(
            f"if a stock solve takes {calls} calls: {buys if calls <= learning else 'too few'}"
        )
    return lines
