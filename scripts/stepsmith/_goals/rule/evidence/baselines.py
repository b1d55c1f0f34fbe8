"""The baselines: textbook methods, tuned on the study's instances within their valid ranges.

Each method is a form, which is a rule with free constants. A fit is a form with tuned constants.
"""

from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.standard import standard_methods
from stepsmith._goals.rule.searching import RuleSpace
from stepsmith._goals.rule.tuning.backends.cost import is_starved, sample_budget
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._goals.rule.tuning.tuners import tune_rule, tune_within
from stepsmith._parallel import map_in_threads
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit
from stepsmith._settings import textbook
from stepsmith._settings.tasks import FEWEST_STEPS

# Where scores are dear, a search refines its constants from form to form. A baseline then gets this
# many times the samples of one form.
_EFFORT = 5
# The factor by which a limit on the constants is raised, and how often. Each time costs a tuning.
_WIDENING = 100.0
_MOST_WIDENINGS = 4
_NEAR_THE_LIMIT = 0.5  # a constant above this share of the limit may be held back by it
_SAME_SCORE = 1e-6  # a fit must be better by this share to replace another


def tune_baselines(study: Study, threads: int = 1) -> dict[str, Fit]:
    """Return the best fit of each textbook method, by its name."""
    settings = study.settings
    # Bounds chosen for the search must not keep a baseline from its textbook constants.
    widest = max(10.0, *map(abs, settings.bounds.constants))
    study = study.changed(tuner={"method": "fast"}, bounds={"constants": (-widest, widest)})
    if settings.guarantee:  # it binds the rule alone, which makes the baselines harder to beat
        study = study.changed(guarantee=None)
    methods = standard_methods(settings)
    side_by_side = 1 if settings.measure.is_timed else threads  # timings disturb each other
    effort = _EFFORT if is_starved(study) else 1
    tuned = map_in_threads(
        lambda method: _tune(study, method, effort), list(methods.values()), side_by_side
    )
    fits = dict(zip(methods, tuned, strict=True))
    if settings.task.has_objective and not (settings.constraints or settings.functions):
        fits[FEWEST_STEPS] = _fewest_steps(study, threads)
    return fits


def _is_within_range(fit: Fit, method: textbook.Method) -> bool:
    """Return whether a fit is feasible, and each constant lies in the method's valid range."""
    if fit.rule is None:
        return False
    pairs = zip(fit.constants, method.constants, strict=True)
    return all(constant.low <= value <= constant.high for value, constant in pairs)


def _tune(study: Study, method: textbook.Method, effort: int = 1, threads: int = 1) -> Fit:
    """Return the best fit of `method` whose constants are all in their valid ranges.

    The form is first tuned as the search would tune it, with no ranges. If that fit is valid, it
    stands until it is clearly beaten, so that a search that finds this method ties with it.
    `effort` multiplies the number of constants that the tuner samples.
    """
    as_proposed = RuleSpace(study).propose(Rule.of(study, method.rule).expr, "")
    rule = Rule.of(study, as_proposed.form)
    free = [tune_rule(study, rule, threads)]
    if effort > 1:
        samples = effort * sample_budget(study, rule.expr.size, len(rule.constants))
        study = study.changed(tuner={"samples": samples})
        free.append(tune_rule(study, rule, threads))
    valid = [fit for fit in free if _is_within_range(fit, method)]
    best = min(valid, key=lambda fit: fit.score, default=Fit(form=rule.text))
    starts = [[constant.usual for constant in method.constants]]
    starts += [list(fit.constants) for fit in free if fit.rule]

    # A step length has no upper end, but the tuner needs one. It is raised while it may bind.
    limit = study.settings.bounds.constants[1]
    seconds = sum(fit.seconds for fit in free)
    for _ in range(1 + _MOST_WIDENINGS):
        low = np.array([max(constant.low, -limit) for constant in method.constants])
        high = np.array([min(constant.high, limit) for constant in method.constants])
        fit = tune_within(study, rule, (low, high), np.array(starts), threads)
        seconds += fit.seconds
        if best.rule is None or fit.score < best.score - _SAME_SCORE * abs(best.score):
            best = fit
        if best.rule is None or max(map(abs, best.constants)) < _NEAR_THE_LIMIT * limit:
            break
        limit *= _WIDENING
        starts.append(list(best.constants))
    return replace(best, seconds=seconds)


def _fewest_steps(study: Study, threads: int) -> Fit:
    """Return the paper's baseline: gradient descent with the step that meets a threshold soonest.

    The step is tuned for that, and the fit is then scored by the study's own metric.
    """
    goal = study.settings.baselines
    race = study.changed(
        metric="steps_to_tolerance",
        aggregate="mean",
        tolerance=goal.threshold,
        steps=goal.max_steps,
    )
    tuned = _tune(race, textbook.DESCENT, threads=threads)
    rule = Rule.of(study, textbook.DESCENT.rule)
    fit = first_feasible(study, rule, [tuned.constants] if tuned.rule else [])
    steps = f"{tuned.score:.4g}" if tuned.score <= goal.max_steps else f"over {goal.max_steps}"
    note = f"{steps} steps on average to a gradient norm of {goal.threshold:g}"
    if study.settings.measure.is_users:
        note += ", in the plain iteration"
    return replace(fit, seconds=tuned.seconds, note=note)
