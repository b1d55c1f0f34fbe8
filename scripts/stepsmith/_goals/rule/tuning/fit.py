"""The making of a `Fit` from a tuner's constants and its lower bound.

Whichever tuner found the constants, the score that is reported comes from plain simulation.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from stepsmith._expressions.printer import to_text, without_leading_minus
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.scoring import score
from stepsmith._problems.sandbox import UserCodeError
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit
from stepsmith._settings.schema import Settings


def first_feasible(study: Study, rule: Rule, candidates: Iterable[Sequence[float]]) -> Fit:
    """Return the fit of the first set of constants that has a finite score in plain simulation.

    If none has, the fit has no rule, and its note is the last error from a user's function.
    """
    note = ""
    for candidate in candidates:
        constants = tuple(float(value) + 0.0 for value in candidate)  # turns -0.0 into 0.0
        try:
            value = score(Testbed.of(study), rule, constants)
        except UserCodeError as error:
            note = str(error)
            continue
        if math.isfinite(value):
            filled = without_leading_minus(to_text(rule.filled(constants)))
            return Fit(
                form=rule.text, rule=filled, constants=constants, score=value, status="feasible"
            )
    return Fit(form=rule.text, note=note)


def allowed_gap(score: float, settings: Settings) -> float:
    """Return how far a lower bound may lie below `score` for that score to count as optimal.

    `tuner.gap` is relative. The study's tolerance lets the gap close on a score of 0.
    """
    return max(settings.tuner.gap * abs(score), settings.tolerance) if math.isfinite(score) else 0.0


def with_bound(fit: Fit, lower_bound: float, slack: float) -> Fit:
    """Return `fit` with a proved bound. It is `optimal` if its score is within `slack` of that."""
    if fit.rule is None:
        status = "infeasible" if lower_bound == math.inf else "none_found"
        return replace(fit, lower_bound=lower_bound, status=status)
    closed = fit.score - lower_bound <= slack
    return replace(
        fit, lower_bound=min(lower_bound, fit.score), status="optimal" if closed else "feasible"
    )
