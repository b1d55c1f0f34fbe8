"""Choosing the rule to report. The test instances play no part.

A form is a rule whose constants are free, and a fit is a form with tuned constants and its score on
the tuning instances. The best of those scores is flattered by the search. So, if the study has
selection instances, the leading forms are scored again on those, and that decides.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.evidence.holdout import charged, rule_values
from stepsmith._goals.rule.tuning.backends.cost import is_starved
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit
from stepsmith._search.records import Evaluation, History

_LEADERS = 12  # forms that are scored again; with many more, one would win there by luck
_TIE = 1e-3  # an idle term can gain this share of a score, which is not worth a longer rule


@dataclass(frozen=True)
class Choice:
    """The chosen rule, and those that it was chosen from.

    Attributes:
        by_size: the chosen rule, and each that beats every shorter one, with its number of nodes.
        selection_scores: by form. It is empty if there are no selection instances.
    """

    best: Fit
    by_size: list[tuple[int, Fit]]
    selection_scores: dict[str, float]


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
    front = _pareto_front(sizes, scores)
    if study.runs("select"):
        guesses = [
            entry.fit.form
            for entry in history
            if entry.proposal.origin == "guess" and entry.fit.rule
        ]
        leaders = sorted(fits, key=lambda form: scores[form])[:_LEADERS]
        finalists = {form: fits[form] for form in [*guesses, *front, *leaders]}
        winner, selection_scores = _select(study, finalists, sizes)
    else:
        winner, selection_scores = front[-1], {}
    listed = sorted(dict.fromkeys([*front, winner]), key=lambda form: sizes[form])
    return Choice(fits[winner], [(sizes[form], fits[form]) for form in listed], selection_scores)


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
