"""A tuner's constants and bound as a `Fit`."""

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
    """The first of a solver's answers that plain simulation accepts."""
    note = ""
    for candidate in candidates:
        constants = tuple(float(value) + 0.0 for value in candidate)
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
    """`tuner.gap` is relative. The tolerance lets it close on a score of 0."""
    return max(settings.tuner.gap * abs(score), settings.tolerance) if math.isfinite(score) else 0.0


def with_bound(fit: Fit, lower_bound: float, slack: float) -> Fit:
    """`fit` with a proved bound, and the status that follows if `slack` closes the gap."""
    if fit.rule is None:
        status = "infeasible" if lower_bound == math.inf else "none_found"
        return replace(fit, lower_bound=lower_bound, status=status)
    closed = fit.score - lower_bound <= slack
    return replace(
        fit, lower_bound=min(lower_bound, fit.score), status="optimal" if closed else "feasible"
    )
