"""Choosing the rule to report. The test instances play no part."""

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

_LEADERS, _TIE = 12, 1e-3


@dataclass(frozen=True)
class Choice:
    best: Fit
    by_size: list[tuple[int, Fit]]  # the chosen rule, and each that beats every shorter one
    selection_scores: dict[str, float]  # by form; empty with no instances to select on


def with_retuned_guesses(
    study: Study, history: History, baselines: Callable[[], Mapping[str, Fit]]
) -> History:
    """Give a guess that is also a baseline the baseline's constants, if those score better.

    A baseline is tuned with more care than a form of the search. The other tuners' fits are left
    alone unless scores are dear, since they come with a bound.
    """
    guesses = [guess.lower() for guess in study.settings.search.guesses]
    tries_baselines = "classical" in guesses and study.settings.tuner.method == "fast"
    if not (tries_baselines or (guesses and is_starved(study))):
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
    settings = study.settings
    fits = {entry.fit.form: entry.fit for entry in history if math.isfinite(entry.fit.score)}
    if not fits:
        proved = settings.seeks_proof and all(entry.fit.status == "infeasible" for entry in history)
        status, bound = ("infeasible", math.inf) if proved else ("none_found", -math.inf)
        return Choice(Fit(form="", status=status, lower_bound=bound), [], {})
    sizes = {form: Rule.of(study, form).expr.size for form in fits}
    floor = settings.score_floor
    scores = {form: max(fit.score, floor) for form, fit in fits.items()}
    by_size: dict[int, Fit] = {}
    for form in sorted(fits, key=lambda form: (sizes[form], scores[form])):
        if all(scores[form] < scores[fit.form] for fit in by_size.values()):
            by_size[sizes[form]] = fits[form]
    if not study.runs("select"):
        return Choice(by_size[max(by_size)], list(by_size.items()), {})

    guesses = [
        entry.fit.form for entry in history if entry.proposal.origin == "guess" and entry.fit.rule
    ]
    leaders = sorted(fits, key=scores.__getitem__)[:_LEADERS]
    finalists = list(dict.fromkeys([*guesses, *(fit.form for fit in by_size.values()), *leaders]))
    values = np.array([rule_values(study, fits[form].rule, "select") for form in finalists])
    selected = Testbed.of(study).score(charged(study, values, "select"))
    selection = dict(zip(finalists, selected.tolist(), strict=True))
    divergent = dict(zip(finalists, (~np.isfinite(values)).sum(axis=1), strict=True))
    # An idle term can gain a few digits, which is not worth a longer rule.
    best = max(min(selection.values()), floor)
    tie = best + (0 if settings.measure.is_signed else _TIE * abs(best))
    winner = min(
        finalists, key=lambda form: (max(selection[form], tie), divergent[form], sizes[form])
    )
    listed = dict.fromkeys([*(fit.form for fit in by_size.values()), winner])
    table = [(sizes[form], fits[form]) for form in sorted(listed, key=sizes.__getitem__)]
    return Choice(fits[winner], table, selection)
