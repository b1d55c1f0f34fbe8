"""The record of a rule's proved worst case, beside those of the methods that it is held against."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.standard import first_order_limit
from stepsmith._goals.rule.tuning.backends.worst_case.bounds import TOO_SMALL, Proved, WorstCase
from stepsmith._goals.rule.tuning.backends.worst_case.certificate import parts_of
from stepsmith._goals.rule.tuning.worst_case import worst_case_of
from stepsmith._judging.judge import Record
from stepsmith._problems.study import Study


def worst_case_record(study: Study, text: str | None) -> Record:
    """Return the judgement's `worst_case`. Its `bound` is None unless one is proved."""
    worst_case, settings = worst_case_of(study), study.settings
    functions, is_on_gradient = worst_case.functions, worst_case.claim.is_on_gradient
    proved = worst_case.proved(Rule.of(study, text)) if text else None
    accelerated = worst_case.accelerated
    has_limit = not (functions.mu or is_on_gradient or settings.constraints)
    return {
        "bound": proved.bound if proved else None,
        "quantity": "gradient_l2" if is_on_gradient else "objective_gap",
        "L": functions.L,
        "mu": functions.mu,
        "steps": settings.steps,
        "accelerated_method": "FISTA" if settings.constraints else "Nesterov's method",
        "accelerated_bound": accelerated.bound if accelerated else None,
        "is_tight": all(each and each.is_tight for each in (proved, accelerated)),
        "allowed": worst_case.allowed if settings.guarantee else None,
        "first_order_limit": first_order_limit(settings.steps, functions.L) if has_limit else None,
        "certificate": _certificate_record(worst_case, proved) if proved else None,
    }


def unresolved_doubts(study: Study, rules: Mapping[str, str]) -> list[str]:
    """Return a doubt if the bound of Nesterov's method, or of one of these rules, is not tight."""
    worst_case = worst_case_of(study)
    proofs = {"Nesterov's method": worst_case.accelerated}
    proofs |= {name: worst_case.proved(Rule.of(study, text)) for name, text in rules.items()}
    loose = [name for name, proved in proofs.items() if proved and not proved.is_tight]
    return [f"The worst case of {loose[0]} is {TOO_SMALL}."] if loose else []


def _certificate_record(worst_case: WorstCase, proved: Proved) -> Record:
    """Return all that a check of the bound needs, with each number as the text of a fraction."""

    def as_text(matrix: np.ndarray) -> list[list[str]]:
        return [[str(Fraction(entry)) for entry in row] for row in matrix]

    parts = zip(parts_of(proved.path), proved.certificate.multipliers, strict=True)
    return {
        "mu_over_L": str(worst_case.claim.ratio),
        "tau": str(proved.certificate.bound),
        "parts": [
            {
                "points": as_text(samples.points),
                "gradients": as_text(samples.gradients),
                "multipliers": as_text(multipliers),
            }
            for samples, multipliers in parts
        ],
    }
