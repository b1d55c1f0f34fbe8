"""The result of tuning one form's constants, which every goal's tuner returns."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A form with the best constants that a tuner found for it.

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
    """Return a fit as plain data, for a JSON file."""
    return asdict(fit)


def from_record(record: Mapping[str, Any]) -> Fit:
    """Rebuild a fit from its stored record, and ignore any other keys there.

    The files have null for every infinity. The status tells which one a lower bound was.
    """
    values = {key.name: record[key.name] for key in fields(Fit) if key.name in record}
    values["constants"] = tuple(values["constants"])
    if values["score"] is None:
        values["score"] = math.inf
    if values["lower_bound"] is None:
        values["lower_bound"] = math.inf if values["status"] == "infeasible" else -math.inf
    return Fit(**values)
