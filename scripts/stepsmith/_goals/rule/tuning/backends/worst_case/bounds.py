"""A rule's worst case in a study: proved for given constants, or estimated with its gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._goals.rule.algorithm.linear import is_linear
from stepsmith._goals.rule.algorithm.lowering import iteration_of
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.backends.worst_case.certificate import (
    Certificate,
    Claim,
    parts_of,
    slack_matrix,
)
from stepsmith._goals.rule.tuning.backends.worst_case.paths import (
    Path,
    Samples,
    accelerated_path,
    rule_path,
)
from stepsmith._goals.rule.tuning.backends.worst_case.programme import certify, solve
from stepsmith._settings.metrics import L2
from stepsmith._settings.schema import Settings

TOO_SMALL = (
    "too small for the SDP solver to resolve, so no bound can be compared with it; take fewer"
    " `steps`, or a smaller `mu`"
)
_DIFFERENCE_WIDTH = 1e-6  # of a constant's scale; the path is smooth in the constants


@dataclass(frozen=True)
class Proved:
    """A bound in the study's own units, with the exact path and the certificate that prove it."""

    bound: float
    path: Path
    certificate: Certificate
    is_tight: bool  # whether the SDP's value is close to the bound, so that bounds can be compared


class WorstCase:
    """The worst cases of a study that has `functions` or a `guarantee`.

    The quantity is the L2 norm of the last gradient if that is the metric, and else the last
    objective less the minimum. The start lies within 1 of a solution.
    """

    def __init__(self, settings: Settings) -> None:
        functions = settings.function_class
        assert functions is not None
        self.settings, self.functions = settings, functions
        self.claim = Claim(Fraction(functions.mu) / Fraction(functions.L), settings.measure is L2)

    def _in_units(self, bound: Fraction) -> float:
        """Return a double that is no less than a bound for L = 1, scaled to the class's own L."""
        scale = Fraction(self.functions.L)
        exact, power = (bound * scale**2, 2) if self.claim.is_on_gradient else (bound * scale, 1)
        value = float(exact) ** (1 / power)
        while Fraction(value) ** power < exact:
            value = math.nextafter(value, math.inf)
        return value

    def _proved(self, path: Path) -> Proved | None:
        if not (found := certify(path, self.claim)):
            return None
        certificate, is_tight = found
        return Proved(self._in_units(certificate.bound), path, certificate, is_tight)

    def proved(self, rule: Rule) -> Proved | None:
        """Return the bound of a rule with numbers for its constants, or None if none is proved."""
        if not is_linear(rule.body):
            return None
        iteration = iteration_of(rule, self.settings, runs_on=False)
        try:
            path = rule_path(iteration, self.settings.steps, self.functions.L)
        except ArithmeticError:
            return None
        return self._proved(path)

    def bound(self, rule: Rule) -> float:
        """Return the proved bound of a rule with numbers for its constants, or infinity."""
        proved = self.proved(rule)
        return proved.bound if proved else math.inf

    @cached_property
    def accelerated(self) -> Proved | None:
        """The bound of Nesterov's method, which under constraints is FISTA."""
        is_constrained = bool(self.settings.constraints)
        return self._proved(
            accelerated_path(self.settings.steps, float(self.claim.ratio), is_constrained)
        )

    @property
    def allowed(self) -> float:
        """The largest bound that the study's guarantee allows."""
        guarantee = self.settings.guarantee
        if not guarantee:
            return math.inf
        if not (self.accelerated and self.accelerated.is_tight):
            raise StudyError(f"Nesterov's worst case is {TOO_SMALL}")
        return guarantee.within * self.accelerated.bound

    def log_bound(
        self, rule: Rule, constants: np.ndarray, scales: np.ndarray
    ) -> tuple[float, Callable[[], np.ndarray]]:
        """Return the logarithm of the bound, unproved, and a function that gives its gradient.

        `scales` has a typical size for each constant.
        """
        iteration = iteration_of(rule, self.settings, runs_on=False)
        claim = self.claim._replace(ratio=float(self.claim.ratio))
        widths = _DIFFERENCE_WIDTH * scales
        beside = [constants + np.diag(widths), constants - np.diag(widths)]
        try:
            paths = rule_path(
                iteration, self.settings.steps, self.functions.L, np.vstack([constants, *beside])
            )
        except ArithmeticError:
            return math.inf, lambda: np.zeros(len(constants))
        own = [Samples(samples.points[0], samples.gradients) for samples in parts_of(paths)]
        solution = solve(Path(own[0], own[1] if paths.nonsmooth else None), claim)
        if solution is None:
            return math.inf, lambda: np.zeros(len(constants))
        certificate, gram = solution
        power = 0.5 if claim.is_on_gradient else 1.0

        def gradient() -> np.ndarray:
            slacks = (slack_matrix(paths, claim, certificate) * gram).sum(axis=(1, 2))
            above, below = np.split(slacks[1:], 2)
            return -power * (above - below) / (2 * widths) / certificate.bound

        return math.log(self.functions.L) + power * math.log(certificate.bound), gradient
