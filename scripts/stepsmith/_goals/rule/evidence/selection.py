"""Choosing the rule to report. The test instances play no part.

A form is a rule whose constants are free, and a fit is a form with tuned constants and its score on
the tuning instances. The best of those scores is flattered by the search. So, if the study has
selection instances, the leading forms are scored again on those, and that decides. A rule that
diverges on one of them when it is run on past its steps is passed over, if any other does not.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stepsmith._goals.rule.algorithm.lowering import hands_over
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.evidence.diagnostics import LONG_RUN
from stepsmith._goals.rule.evidence.holdout import charged, rule_values
from stepsmith._goals.rule.tuning.backends.cost import is_starved
from stepsmith._goals.rule.tuning.backends.scoring import score
from stepsmith._problems.sandbox import UserCodeError
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit
from stepsmith._search.records import Evaluation, History
from stepsmith._settings.metrics import L2

_LEADERS = 12  # forms that are scored again; with many more, one would win there by luck
_MOST_RUN_ON = 100  # forms that are tried on long runs; each costs ten scores
_TIE = 1e-3  # an idle term can gain this share of a score, which is not worth a longer rule


@dataclass(frozen=True)
class Choice:
    """The chosen rule, and those that it was chosen from.

    Attributes:
        by_size: the chosen rule, and each that beats every shorter one, with its number of nodes.
        selection_scores: by form. It is empty if there are no selection instances.
        passed_over: the rule that would have been chosen, had it not diverged on a long run.
    """

    best: Fit
    by_size: list[tuple[int, Fit]]
    selection_scores: dict[str, float]
    passed_over: Fit | None = None


def with_retuned_guesses(
    study: Study, history: History, baselines: Callable[[], Mapping[str, Fit]]
) -> History:
    """Give a guess that is also a baseline the baseline's constants, if those score better.

    A baseline, which is a textbook method, is tuned with more care than a form of the search. Fits
    from tuners other than `fast` come with a lower bound, so they are left alone unless scores are
    too dear for thorough tuning. `baselines` is called only if its fits are needed.
    """
    guesses = [guess.lower() for guess in study.settings.search.guesses]
    tries_baselines = "classical" in guesses and study.settings.tuner.method == "fast"
    if not (tries_baselines or (guesses and is_starved(study))):
        return history
    if study.settings.guarantee:  # a baseline need not keep it
        return history
    low, high = study.settings.bounds.constants
    allowed = [
        fit for fit in baselines().values() if all(low <= value <= high for value in fit.constants)
    ]

    def retuned(entry: Evaluation) -> Evaluation:
        fits = [entry.fit, *(fit for fit in allowed if fit.form == entry.fit.form)]
        return replace(entry, fit=min(fits, key=lambda fit: fit.score))

    return [retuned(entry) if entry.proposal.origin == "guess" else entry for entry in history]


def choose(study: Study, history: History) -> Choice:
    """Choose the best rule of a search: on the selection instances, or else on the tuning ones."""
    fits: dict[str, Fit] = {}
    for fit in (entry.fit for entry in history if math.isfinite(entry.fit.score)):
        # Searches with other warm starts may have tuned one form differently.
        fits[fit.form] = min(fit, fits.get(fit.form, fit), key=lambda each: each.score)
    if not fits:
        return Choice(_no_rule(study, history), [], {})
    sizes = {form: Rule.of(study, form).expr.size for form in fits}
    # Below this floor, scores differ by rounding alone.
    scores = {form: max(fit.score, study.settings.score_floor) for form, fit in fits.items()}
    front, passed_over = _pareto_front(sizes, scores), None
    if study.runs("select"):
        guesses = [
            entry.fit.form
            for entry in history
            if entry.proposal.origin == "guess" and entry.fit.rule
        ]
        ranked = sorted(fits, key=lambda form: scores[form])
        finalists = {form: fits[form] for form in [*guesses, *front, *ranked[:_LEADERS]]}
        winner, selection_scores = _select(study, finalists, sizes)
        if not _can_run_on(study, fits[winner]):
            is_steady = cache(lambda form: _can_run_on(study, fits[form]))
            leaders = itertools.islice(filter(is_steady, ranked[:_MOST_RUN_ON]), _LEADERS)
            steady = {form: fits[form] for form in [*filter(is_steady, finalists), *leaders]}
            if steady:
                passed_over = fits[winner]
                # All are scored together, since a run that diverges is charged the worst seen.
                _, selection_scores = _select(study, finalists | steady, sizes)
                winner, _ = _select(study, steady, sizes)
    else:
        winner, selection_scores = front[-1], {}
    listed = sorted(dict.fromkeys([*front, winner]), key=lambda form: sizes[form])
    by_size = [(sizes[form], fits[form]) for form in listed]
    return Choice(fits[winner], by_size, selection_scores, passed_over)


def _can_run_on(study: Study, fit: Fit) -> bool:
    """Return whether a rule stays within the bounds on a long run of every selection instance.

    A user's own loop has no long run. A rule that hands over goes on by a method that converges.
    """
    testbed, rule = Testbed.of(study, "select"), Rule.of(study, str(fit.rule))
    if testbed.has_users_loop or hands_over(rule, testbed):
        return True
    long_runs = replace(testbed, steps=LONG_RUN * testbed.steps, metric=L2)
    try:
        return math.isfinite(score(long_runs, rule))
    except UserCodeError:
        return False


def _no_rule(study: Study, history: History) -> Fit:
    """Return the empty fit that says whether every form is proved infeasible, or only seems so."""
    if study.settings.seeks_proof and all(entry.fit.status == "infeasible" for entry in history):
        return Fit(form="", status="infeasible", lower_bound=math.inf)
    return Fit(form="", status="none_found", lower_bound=-math.inf)


def _pareto_front(sizes: Mapping[str, int], scores: Mapping[str, float]) -> list[str]:
    """Return, shortest first, the best form of each size that beats every shorter form."""
    front: list[str] = []
    for form in sorted(sizes, key=lambda form: (sizes[form], scores[form])):
        if not front or scores[form] < scores[front[-1]]:
            front.append(form)
    return front


def _select(
    study: Study, finalists: Mapping[str, Fit], sizes: Mapping[str, int]
) -> tuple[str, dict[str, float]]:
    """Return the form that does best on the selection instances, and each form's score there.

    Among those that nearly tie, the one that diverges least wins, and then the shortest.
    """
    values = np.array([rule_values(study, fit.rule, "select") for fit in finalists.values()])
    aggregated = Testbed.of(study).score(charged(study, values, "select"))
    scores = dict(zip(finalists, aggregated.tolist(), strict=True))
    divergent = dict(zip(finalists, (~np.isfinite(values)).sum(axis=1), strict=True))
    tie = max(min(scores.values()), study.settings.score_floor)
    if not study.settings.measure.is_signed:  # an objective's size says nothing of its accuracy
        tie += _TIE * abs(tie)
    winner = min(finalists, key=lambda form: (max(scores[form], tie), divergent[form], sizes[form]))
    return winner, scores
