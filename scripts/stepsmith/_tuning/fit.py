"""What every tuner returns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.scoring import score
from stepsmith._expressions.printer import to_text, without_leading_minus
from stepsmith._problems.sandbox import UserCodeError
from stepsmith._problems.study import Study
from stepsmith._settings.schema import Settings


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A form with its best constants.

    Attributes:
        form: the step, with `c` for each free constant.
        rule: the step with its constants at full precision, or None without a solution.
        constants: their values, from left to right.
        score: from plain simulation of `rule`; infinite without a solution.
        lower_bound: no constants within their bounds score below this; -inf if nothing is known.
        status: `optimal` (gap closed), `feasible` (no such proof; the `certified` tuner may give
            one), `infeasible` (proved) or `none_found` (try wider bounds or more samples).
        seconds: how long tuning took.
        note: why tuning fell short, if it did.
        method: the way that the tuner took.
        details: what else a kernel or a solver needs to be rebuilt, in JSON's types.
    """

    form: str
    rule: str | None = None
    constants: tuple[float, ...] = ()
    score: float = math.inf
    lower_bound: float = -math.inf
    status: str = "none_found"
    seconds: float = 0.0
    note: str = ""
    method: str = ""
    details: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)


def to_record(fit: Fit) -> dict[str, Any]:
    return asdict(fit)


def from_record(record: Mapping[str, Any]) -> Fit:
    """JSON has null for every infinity; the status tells which one it was."""
    values = {key.name: record[key.name] for key in fields(Fit) if key.name in record}
    values["constants"] = tuple(values["constants"])
    if values["score"] is None:
        values["score"] = math.inf
    if values["lower_bound"] is None:
        values["lower_bound"] = math.inf if values["status"] == "infeasible" else -math.inf
    return Fit(**values)


def first_feasible(study: Study, rule: Rule, candidates: Iterable[Sequence[float]]) -> Fit:
    """The first of a solver's answers that plain simulation accepts."""
    note = ""
    for candidate in candidates:
        constants = tuple(float(value) + 0.0 for value in candidate)
        try:
            value = score(study.testbed(), rule, constants)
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
        return replace(
            fit,
            lower_bound=lower_bound,
            status="infeasible" if lower_bound == math.inf else "none_found",
        )
    closed = fit.score - lower_bound <= slack
    return replace(
        fit, lower_bound=min(lower_bound, fit.score), status="optimal" if closed else "feasible"
    )
