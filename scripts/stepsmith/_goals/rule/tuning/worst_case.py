"""The tuners for a worst case: one minimises it, and the other keeps it within a guarantee.

Both run BFGS on the gradient that the SDP's multipliers give. They start from the constants with
which the rule best imitates gradient descent or Nesterov's method. Whatever they find, the bound
that is reported is proved afresh for the rule as it is printed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from stepsmith._expressions.printer import to_text, without_leading_minus
from stepsmith._goals.rule.algorithm.linear import is_linear
from stepsmith._goals.rule.algorithm.lowering import lower
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import bfgs, sampling
from stepsmith._goals.rule.tuning.backends.cost import worst_case_budget
from stepsmith._goals.rule.tuning.backends.numpy.adjoint import Runs
from stepsmith._goals.rule.tuning.backends.numpy.stepper import Stepper
from stepsmith._goals.rule.tuning.backends.worst_case.bounds import WorstCase
from stepsmith._goals.rule.tuning.backends.worst_case.paths import accelerated_momenta
from stepsmith._goals.rule.tuning.by_gradient import Clock, log_score
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._problems.sandbox import calling_user_code, run_guarded
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

_NOT_LINEAR = "it is not linear in the gradients, so it has no worst case here"
_LEAST_PROGRESS = 1e-5  # in the logarithm of the bound
# Restarts. A wider spread reaches further basins, and more often a start that diverges.
_LONG_STEP = (1.5, 3.0)  # the range of the factor on one constant
_SPREAD = 0.1  # of the factors on the others
_BRIEF_DESCENT = 25  # bounds for each constant; with fewer, a restart's basin does not yet show
# A guarantee is an exact penalty on the logarithm of the bound. It must outweigh what the logarithm
# of the score can gain by breaking the bound, but a steeper one makes a narrower valley.
_PENALTY = 10.0
_SAFETY = 1e-3  # tuning stays this share below the allowed bound, which leaves room for the proof


def worst_case_of(study: Study) -> WorstCase:
    """Return the study's worst cases. It is the same object each time, which keeps Nesterov's."""
    found: WorstCase = study.compiled.setdefault("worst case", WorstCase(study.settings))
    return found


class _Tuning:
    """One rule's logarithmic bound as a function of its constants, with its start and scales."""

    def __init__(self, worst_case: WorstCase, rule: Rule, bounds: sampling.Bounds) -> None:
        self.worst_case, self.rule, self.bounds = worst_case, rule, bounds
        self.settings = settings = worst_case.settings
        self.clock = Clock(settings.tuner.time_limit)
        self._unconstrained = lower(rule, settings.tolerance, settings.first_step, settings.steps)
        self.scales = np.ones(len(rule.constants))
        self._points, unit_gradients = np.split(np.eye(2 * settings.steps), 2)
        self._gradients = worst_case.functions.L * unit_gradients

    def _open_loop(self, constants: np.ndarray) -> np.ndarray:
        """Return the rule's steps, flattened, when the points and gradients are all unrelated.

        Then no term of a step can stand in for another, so the constants of an imitation are
        unique.
        """
        stepper = Stepper(self._unconstrained, constants)
        pairs = zip(self._points, self._gradients, strict=True)
        return np.concatenate([stepper.step(x, {"g": g}) for x, g in pairs])

    def _imitation(self, momenta: list[float]) -> np.ndarray:
        """Return the constants whose steps are nearest to Nesterov's with these momenta."""
        smoothness = self.worst_case.functions.L
        descended = self._points - self._gradients / smoothness
        changes = np.diff(descended, axis=0, prepend=descended[:1])
        wanted = (descended + np.array(momenta)[:, None] * changes - self._points).ravel()
        # Products of constants have no slope at 0, so the fit starts just off it, and downhill.
        start = np.full(len(self.scales), -1e-3 / max(1.0, smoothness))

        def residuals(constants: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self._open_loop(constants) - wanted).clip(-1e6, 1e6)

        fit = optimize.least_squares(residuals, start, x_scale="jac", max_nfev=30)
        constants: np.ndarray = fit.x.clip(*self.bounds)
        return constants

    def log_bound(self, constants: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        """Return the logarithm of the bound, and a function for its gradient."""
        return self.worst_case.log_bound(self.rule, constants, self.scales)

    def start(self, given: np.ndarray | None) -> np.ndarray:
        """Return the best of the two imitations and the `given` rows, and set the scales for it."""
        steps, ratio = self.settings.steps, float(self.worst_case.claim.ratio)
        descent = self._imitation([0.0] * steps)
        accelerated = self._imitation(accelerated_momenta(steps, ratio))
        # A change of one scale in a constant changes some coordinate of a step by about 1.
        widths = 1e-6 * np.maximum(np.abs(accelerated), 1e-3 * np.abs(accelerated).max())
        moved = np.array([self._open_loop(accelerated + change) for change in np.diag(widths)])
        slopes = np.abs(moved - self._open_loop(accelerated)).max(axis=1) / widths
        self.scales = 1 / np.where(slopes > 0, slopes, slopes.max() or 1.0)
        # A constant with no effect, such as that of `dx` at the first step, is left at 0.
        candidates = [
            np.where(slopes > 0, each, 0.0).clip(*self.bounds) for each in (descent, accelerated)
        ]
        if given is not None:
            candidates += list(given.clip(*self.bounds))
        return min(candidates, key=lambda constants: self.log_bound(constants)[0])

    def descend(
        self, function: bfgs.Differentiable, start: np.ndarray, budget: int
    ) -> bfgs.Minimum:
        """Run BFGS on a function of the constants, within the bounds and the time limit."""
        limited = self.clock.limited(function)
        return bfgs.minimize(limited, start, self.scales, self.bounds, budget, _LEAST_PROGRESS)


def _printed(study: Study, rule: Rule, constants: np.ndarray) -> Rule:
    """Return the rule with these constants, as it is read back from its text."""
    return Rule.of(study, without_leading_minus(to_text(rule.filled(constants.tolist()))))


def _best_basin(tuning: _Tuning, start: np.ndarray, budget: int) -> bfgs.Minimum:
    """Descend from the start, and spend what is left of the budget on other basins.

    The bound has many local minima, which differ in which steps are long. So each restart has one
    constant made larger. Minima lie on kinks, where the last digits take most of a descent's time,
    so the restarts are cut short and only the best one is finished.
    """
    first = tuning.descend(tuning.log_bound, start, budget)
    left, dimension = budget - first.evaluations, len(start)
    rng, brief = np.random.RandomState(0), _BRIEF_DESCENT * dimension
    restarts = []
    for turn in range(left // (2 * brief)):
        factors = np.exp(rng.normal(0, _SPREAD, dimension))
        factors[turn % dimension] = rng.uniform(*_LONG_STEP)
        point = (start * factors).clip(*tuning.bounds)
        restarts.append(tuning.descend(tuning.log_bound, point, brief))
    if not restarts:
        return first
    left -= sum(each.evaluations for each in restarts)
    best = min(restarts, key=lambda each: each.value)
    finished = tuning.descend(tuning.log_bound, best.point, left)
    return min(first, best, finished, key=lambda each: each.value)


def tune_worst_case(
    study: Study,
    rule: Rule,
    bounds: sampling.Bounds | None = None,
    starts: np.ndarray | None = None,
) -> Fit:
    """Return the constants of the least worst case found. The score is its proved bound."""
    if not is_linear(rule.body):
        return Fit(form=rule.text, note=_NOT_LINEAR)
    worst_case, dimension = worst_case_of(study), len(rule.constants)
    constants, note = np.empty(0), ""
    if dimension:
        bounds = bounds or sampling.same_bounds(study.settings.bounds.constants, dimension)
        tuning = _Tuning(worst_case, rule, bounds)
        with np.errstate(all="ignore"):
            best = _best_basin(tuning, tuning.start(starts), worst_case_budget(study, dimension))
        constants, note = best.point + 0.0, tuning.clock.note
    printed = _printed(study, rule, constants)
    bound = worst_case.bound(printed)
    if not math.isfinite(bound):
        return Fit(form=rule.text, note="no bound on its worst case could be proved")
    return Fit(
        form=rule.text,
        rule=without_leading_minus(printed.text),
        constants=tuple(constants.tolist()),
        score=bound,
        status="feasible",
        note=note,
        method="performance estimation",
    )


def _guaranteed_constants(
    testbed: Testbed, tuning: _Tuning, limit: float, budget: int
) -> tuple[np.ndarray | None, str]:
    """Return the best constants whose logarithmic bound is within `limit`, or None; and a note."""
    best: tuple[float, np.ndarray | None] = math.inf, None
    with calling_user_code(testbed) as still_alive:
        on_samples = log_score(testbed, Runs(testbed, tuning.rule, still_alive))

        def excess(constants: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
            """Return by how much the bound breaks the limit, or 0."""
            value, gradient = tuning.log_bound(constants)
            still_alive()
            return (value - limit, gradient) if value > limit else (0.0, lambda: 0 * constants)

        def penalised(constants: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
            nonlocal best
            score, slope = on_samples(constants)
            if not math.isfinite(score):
                return score, slope
            broken, broken_slope = excess(constants)
            if not broken and score < best[0]:
                best = score, constants
            return (
                weight * score + _PENALTY * broken,
                lambda: weight * slope() + _PENALTY * broken_slope(),
            )

        feasible = tuning.descend(excess, tuning.start(None), budget // 4)
        if feasible.value > 0:
            return None, tuning.clock.note
        # A score that may be negative has no logarithm, so it is measured by what the rule gains.
        weight = 1.0
        if testbed.metric.is_signed:
            gain = on_samples(0 * feasible.point)[0] - on_samples(feasible.point)[0]
            weight = 1 / gain if 0 < gain < math.inf else 1.0
        tuning.descend(penalised, feasible.point, budget - feasible.evaluations)
    return best[1], tuning.clock.note


def tune_with_guarantee(study: Study, rule: Rule) -> Fit:
    """Return the best constants on the tuning instances whose proved bound keeps the guarantee."""
    if not is_linear(rule.body):
        return Fit(form=rule.text, note=_NOT_LINEAR)
    worst_case, dimension = worst_case_of(study), len(rule.constants)
    constants: np.ndarray | None = np.empty(0)
    note = ""
    if dimension:
        bounds = sampling.same_bounds(study.settings.bounds.constants, dimension)
        limit = math.log(worst_case.allowed) - _SAFETY
        arguments = _Tuning(worst_case, rule, bounds), limit, worst_case_budget(study, dimension)
        constants, note = run_guarded(_guaranteed_constants, Testbed.of(study), *arguments)
    if constants is not None:
        fit = first_feasible(study, rule, [constants.tolist()])
        if fit.rule and keeps_guarantee(study, fit.rule):
            return replace(fit, note=note, method="gradient, performance estimation")
    return Fit(form=rule.text, note=note or "no constants were found that keep the guarantee")


def keeps_guarantee(study: Study, text: str) -> bool:
    """Return whether a rule with numbers for its constants is proved to keep the guarantee."""
    worst_case = worst_case_of(study)
    bound = worst_case.bound(Rule.of(study, text))
    return bound <= worst_case.allowed < math.inf
