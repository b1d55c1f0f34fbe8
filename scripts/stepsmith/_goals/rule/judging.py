"""Choosing a rule from a search's history, and measuring it against its opponents.

A form is a rule whose constants are free, and a fit is a form with tuned constants. The opponents
are the baselines, which are tuned textbook rules, and SciPy's solvers. A run is one instance from
one start. The result is the judgement: one plain record, from which the report is written.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.evidence import diagnostics
from stepsmith._goals.rule.evidence.baselines import tune_baselines
from stepsmith._goals.rule.evidence.behaviour import traces_and_behaviour
from stepsmith._goals.rule.evidence.holdout import (
    charged,
    comparable,
    ratio_with_interval,
    rule_values,
    timing_spread,
)
from stepsmith._goals.rule.evidence.references import reference_value, references
from stepsmith._goals.rule.evidence.selection import Choice, choose, with_retuned_guesses
from stepsmith._goals.rule.tuning.fit import allowed_gap
from stepsmith._judging.judge import Judge, Record
from stepsmith._parallel import one_blas_thread
from stepsmith._problems.sandbox import attempt
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit, from_record, to_record
from stepsmith._search.records import History
from stepsmith._settings.tasks import FEWEST_STEPS, GRADIENT_DESCENT

DISCOVERED = "discovered rule"
GUESSED = "guessed rule"  # one from `search.guesses`, which the search tuned but did not find
_OWN_KINDS = {DISCOVERED: "discovered", GUESSED: "guess"}
_CHECKED_FOR_BOUNDS = 3  # the leading forms, any of which might win with wider bounds


class RuleJudge(Judge):
    """The judge of a study whose goal is an update rule."""

    def tune_opponents(self) -> Record:
        """Tune the textbook rules on the tuning instances."""
        fits = tune_baselines(self.study, self.threads)
        return {"fits": {name: to_record(fit) for name, fit in fits.items()}}

    @cached_property
    def _baselines(self) -> dict[str, Fit]:
        """The fit of each textbook rule, by its name."""
        return {name: from_record(fit) for name, fit in self.opponents["fits"].items()}

    @cached_property
    def _choice(self) -> Choice:
        """The chosen rule, with the best of each size."""
        with one_blas_thread():
            history = with_retuned_guesses(self.study, self.history, lambda: self._baselines)
            return choose(self.study, history)

    @cached_property
    def best(self) -> Fit:
        """The chosen rule, which is known without the rest of the judgement."""
        return self._choice.best

    @property
    def is_proved(self) -> bool:
        """Whether no form of the grammar can score below the best of `history`."""
        return self.study.settings.seeks_proof and proof(self.study, self.history)["proved"]

    def weigh(self) -> Record:
        """Compare the chosen rule with its opponents: on held-out runs, or else on tuning runs."""
        study, choice = self.study, self._choice
        split = "test" if study.runs("test") else "tune"
        guesses = {entry.fit.form for entry in self.history if entry.proposal.origin == "guess"}
        own_name = GUESSED if choice.best.form in guesses else DISCOVERED
        fits = {own_name: choice.best, **self._baselines}
        methods, values = _methods(study, fits, split)

        # The opponents are the baselines that have a feasible rule, and SciPy's solvers (the
        # methods without a fit) whose values are all finite.
        baselines = [name for name, fit in self._baselines.items() if fit.rule]
        scipy = [name for name in values if name not in fits and np.isfinite(values[name]).all()]
        comparison = _comparison(study, fits, values, baselines, split)

        # Diagnostics are made for the rule and the best baseline. Plots add gradient descent.
        compared = [own_name] if choice.best.rule else []
        if comparison:
            compared.append(comparison["baseline"])
        plotted = [*compared, GRADIENT_DESCENT, FEWEST_STEPS]
        rules = {name: rule for name in plotted if name in fits and (rule := fits[name].rule)}
        return {
            "best": to_record(choice.best),
            "split": split,
            "runs": {name: len(study.runs(name)) for name in ("tune", "select", "test")},
            "norm": diagnostics.norm_of(study.settings.measure).name,
            "constant_bounds": study.settings.bounds.constants,
            "methods": methods,
            "comparison": comparison,
            "stock_comparison": _comparison(study, fits, values, scipy, split),
            "sizes": [
                {"size": size, "select_score": choice.selection_scores.get(fit.form)}
                | to_record(fit)
                for size, fit in choice.by_size
            ],
            "proof": proof(study, self.history) if study.settings.seeks_proof else None,
            "forms_on_a_bound": _forms_on_a_bound(study, self.history),
            "timing_spread": timing_spread(study, [rules[name] for name in compared], split),
        } | traces_and_behaviour(study, rules, compared, split)


def _forms_on_a_bound(study: Study, history: History) -> list[str]:
    """Return the leading forms that have a constant at an end of `bounds.constants`, but for 0."""
    ends = [end for end in study.settings.bounds.constants if end]

    def is_on_a_bound(value: float) -> bool:
        return any(math.isclose(value, end, rel_tol=1e-6) for end in ends)

    fits = sorted((entry.fit for entry in history), key=lambda fit: fit.score)
    leaders = fits[:_CHECKED_FOR_BOUNDS]
    return [fit.form for fit in leaders if any(is_on_a_bound(value) for value in fit.constants)]


def _methods(
    study: Study, fits: Mapping[str, Fit], split: str
) -> tuple[list[Record], dict[str, np.ndarray]]:
    """Run the rules in `fits`, and SciPy's solvers, on a split.

    Return a row of the judgement for each method, and by its name its value on each run. There a
    run that diverges is charged the worst value seen on it.
    """
    raw = {name: rule_values(study, fit.rule, split) for name, fit in fits.items()}
    if not study.settings.measure.needs_python:  # a time, or a user's loop, is only for rules
        runs = range(len(study.runs(split)))
        for name in references(study):
            raw[name] = np.array(
                [attempt(reference_value, study, split, i, name, otherwise=math.inf) for i in runs]
            )
    values = dict(zip(raw, charged(study, np.array(list(raw.values())), split), strict=True))
    rows = [
        _method_row(study, split, name, fits.get(name), raw[name], values[name]) for name in raw
    ]
    return rows, values


def _method_row(
    study: Study, split: str, name: str, fit: Fit | None, raw: np.ndarray, values: np.ndarray
) -> Record:
    """Return one method's row. `fit` is None for one of SciPy's solvers.

    `raw` has its value on each run, infinite where it diverges, and `values` what is charged.
    """
    has_run = fit is None or bool(fit.rule)
    score = float(Testbed.of(study).score(values)) if has_run else None
    if fit is None:
        kind, form, rule = "reference", None, None
        tuning_score = score if split == "tune" else None
        note = "SciPy, at its best point within as many calls"
    else:
        kind, form, rule = _OWN_KINDS.get(name, "baseline"), fit.form, fit.rule
        tuning_score, note = fit.score, fit.note
    return {
        "method": name,
        "kind": kind,
        "form": form,
        "rule": rule,
        "score": tuning_score,
        "test_score": score if split == "test" else None,
        "divergent_share": float(1 - np.isfinite(raw).mean()) if has_run else None,
        "note": note,
        "values": values if has_run else [],
    }


def _comparison(
    study: Study,
    fits: Mapping[str, Fit],
    values: Mapping[str, np.ndarray],
    opponents: list[str],
    split: str,
) -> Record | None:
    """Compare the rule, the first of `fits`, with the best of `opponents`; None if that cannot be.

    The best is taken on these same runs, which makes it the hardest to beat. `values` has each
    method's value on each run. A ratio is the opponent's score over the rule's.
    """
    own = next(iter(fits))
    if not opponents or not fits[own].rule or not np.isfinite(values[own]).all():
        return None
    score = Testbed.of(study).score
    positive = dict(zip(values, comparable(study, np.array(list(values.values()))), strict=True))
    best = min(opponents, key=lambda name: float(score(positive[name])))
    ratio, low, high = ratio_with_interval(study, positive[best], positive[own], split)
    return {
        "baseline": best,
        "ratio": ratio,
        "score": float(score(values[own])),
        "baseline_score": float(score(values[best])),
        "low": low,
        "high": high,
        "tune_ratio": _tuning_ratio(study, fits[best], fits[own]) if best in fits else None,
    }


def _tuning_ratio(study: Study, baseline: Fit, rule: Fit) -> float | None:
    """Return the baseline's tuning score over the rule's, or None if scores may be negative."""
    if study.settings.measure.is_signed or min(baseline.score, rule.score) < 0:
        return None
    tolerance = study.settings.tolerance
    return max(baseline.score, tolerance) / max(rule.score, tolerance)


def proof(study: Study, history: History) -> Record:
    """Return whether the best score is proved optimal over all the forms in `history`.

    It is if every form's lower bound reaches that score, less the gap that the tuner allows. The
    forms whose bounds fall short are listed as `open`.
    """
    best = min(entry.fit.score for entry in history)
    needed = best - allowed_gap(best, study.settings)
    still_open = [
        {"form": entry.fit.form, "lower_bound": entry.fit.lower_bound}
        for entry in history
        if entry.fit.lower_bound < needed
    ]
    return {
        "proved": not still_open,
        "score": best,
        "lower_bound": min(entry.fit.lower_bound for entry in history),
        "forms": len(history),
        "open": still_open,
    }


JUDGE = RuleJudge
