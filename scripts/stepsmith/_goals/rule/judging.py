"""Choosing a rule from a search's history, and measuring it against its opponents.

A form is a rule whose constants are free, and a fit is a form with tuned constants. The opponents
are the baselines, which are tuned textbook rules, and SciPy's solvers. A run is one instance from
one start. The result is the judgement: one plain record, from which the report is written.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._goals.rule.algorithm.fitted import FITTED
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.standard import (
    OPTIMISED_GRADIENT,
    PROJECTED_GRADIENT,
    optimised_gradient_method,
)
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.evidence import diagnostics, proximal
from stepsmith._goals.rule.evidence.baselines import tune_baselines
from stepsmith._goals.rule.evidence.behaviour import traces_and_behaviour
from stepsmith._goals.rule.evidence.holdout import (
    charged,
    comparable,
    ratio_with_interval,
    rule_values,
    share_below_the_minimum,
    timing_spread,
)
from stepsmith._goals.rule.evidence.references import reference_value, references
from stepsmith._goals.rule.evidence.selection import Choice, choose, with_retuned_guesses
from stepsmith._goals.rule.tuning.fit import allowed_gap
from stepsmith._judging.judge import Judge, Record
from stepsmith._parallel import one_blas_thread
from stepsmith._problems.sandbox import attempt, calling_user_code, run_guarded
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit, from_record, to_record
from stepsmith._search.records import History
from stepsmith._search.space import Space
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
        record: Record = {"fits": {name: to_record(fit) for name, fit in fits.items()}}
        settings, descent = self.study.settings, fits.get(PROJECTED_GRADIENT)
        if descent and descent.rule and settings.measure.has_closed_form and not settings.functions:
            record["lengths"] = attempt(proximal.tuned_lengths, self.study, -descent.constants[0])
        return record

    @property
    def _lengths(self) -> Mapping[str, float]:
        """The tuned step length of FISTA and of its like, by name; none without constraints."""
        return self.opponents.get("lengths") or {}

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

    def doubts(self) -> list[str]:
        """Return the study's doubts, and one if the chosen rule ends below the supposed minimum."""
        doubts, study = super().doubts(), self.study
        if self.history and self.best.rule and study.settings.measure.needs_minimum:
            split = "test" if study.runs("test") else "tune"
            if share := attempt(share_below_the_minimum, study, self.best.rule, split):
                doubts.append(
                    f"On {share:.0%} of the runs the rule ends below the local minimum from which"
                    " `objective_gap` is measured. Use the metric `objective`."
                )
        return doubts

    @property
    def _own_name(self) -> str:
        """What the chosen rule is called among the methods."""
        guesses = {entry.fit.form for entry in self.history if entry.proposal.origin == "guess"}
        return GUESSED if self._choice.best.form in guesses else DISCOVERED

    def _of_the_search(self) -> Record:
        """Return the part of the judgement that needs no opponent."""
        study, choice, settings = self.study, self._choice, self.study.settings
        record = {
            "best": to_record(choice.best),
            "runs": {name: len(study.runs(name)) for name in ("tune", "select", "test")},
            "norm": diagnostics.norm_of(settings.measure).name,
            "constant_bounds": settings.bounds.constants,
            "sizes": [
                {"size": size, "select_score": choice.selection_scores.get(fit.form)}
                | to_record(fit)
                for size, fit in choice.by_size
            ],
            "proof": proof(study, self.history) if settings.seeks_proof else None,
            "forms_on_a_bound": _forms_on_a_bound(study, self.history),
            "best_vanishing": _best_vanishing(study, self.history),
        }
        if other := choice.passed_over:
            scores = choice.selection_scores
            record["passed_over"] = {
                "rule": other.rule,
                "select_score": scores[other.form],
                "chosen_select_score": scores[choice.best.form],
            }
        if choice.best.rule and Rule.of(study, choice.best.rule).operands & FITTED:
            record["fitted"] = run_guarded(_fitted_vectors, Testbed.of(study))
        if settings.function_class:
            from stepsmith._goals.rule.evidence.worst_case import worst_case_record

            record["worst_case"] = worst_case_record(study, choice.best.rule)
        return record

    def weigh(self) -> Record:
        """Compare the chosen rule with its opponents: on held-out runs, or else on tuning runs."""
        study, choice = self.study, self._choice
        split = "test" if study.runs("test") else "tune"
        own_name = self._own_name
        fits = {own_name: choice.best, **self._baselines}
        methods, values = _methods(study, fits, self._lengths, split)

        # The opponents are the baselines that have a feasible rule, and SciPy's solvers (the
        # methods without a fit) whose values are all finite.
        baselines = [name for name, fit in self._baselines.items() if fit.rule]
        scipy = [name for name in values if name not in fits and np.isfinite(values[name]).all()]
        if study.settings.constraints:  # there the rule must beat FISTA and L-BFGS-B too
            baselines, scipy = baselines + scipy, []
        comparison = _comparison(study, fits, values, baselines, split)

        # Diagnostics are made for the rule and the best baseline. Plots add gradient descent.
        compared = [own_name] if choice.best.rule else []
        if comparison:
            compared.append(comparison["baseline"])
        plotted = [*compared, GRADIENT_DESCENT, PROJECTED_GRADIENT, FEWEST_STEPS]
        rules = {name: rule for name in plotted if name in fits and (rule := fits[name].rule)}
        compared = [name for name in compared if name in rules]
        record = self._of_the_search() | {
            "split": split,
            "methods": methods,
            "comparison": comparison,
            "stock_comparison": _comparison(study, fits, values, scipy, split),
            "timing_spread": timing_spread(study, [rules[name] for name in compared], split),
        }
        if self._lengths and comparison:
            record["steps_to_match"] = {
                name: attempt(
                    proximal.steps_to_match,
                    study,
                    split,
                    name,
                    self._lengths[name],
                    values[own_name],
                )
                for name in (proximal.FISTA, proximal.RESTARTED_FISTA)
            }
        return record | traces_and_behaviour(study, rules, compared, split)


class WorstCaseJudge(RuleJudge):
    """The judge of a study of `functions`, in which a method's score is its proved worst case."""

    def doubts(self) -> list[str]:
        """Return a doubt if a bound is too loose to compare. Before a search, one is known."""
        from stepsmith._goals.rule.evidence.worst_case import unresolved_doubts

        fits = {"the rule": self.best, **self._baselines} if self.history else {}
        return unresolved_doubts(self.study, {name: f.rule for name, f in fits.items() if f.rule})

    def weigh(self) -> Record:
        """Compare the chosen rule's bound with the least bound of any opponent."""
        study, settings, record = self.study, self.study.settings, self._of_the_search()
        worst_case = record["worst_case"]
        fits = {self._own_name: self.best, **self._baselines}
        if not settings.constraints:
            text = optimised_gradient_method(settings.steps, worst_case["L"])
            fits[OPTIMISED_GRADIENT] = self.space.tune(text)
        methods: list[Record] = [
            {"method": name, "kind": _OWN_KINDS.get(name, "baseline")}
            | {key: getattr(fit, key) for key in ("form", "rule", "score", "note")}
            for name, fit in fits.items()
        ]
        methods.append(
            {"method": worst_case["accelerated_method"], "kind": "reference", "form": None}
            | {
                "rule": None,
                "score": worst_case["accelerated_bound"] or math.inf,
                "note": "as published",
            }
        )
        best, comparison = min(methods[1:], key=lambda row: row["score"]), None
        if worst_case["bound"] and math.isfinite(best["score"]):
            comparison = {
                "baseline": best["method"],
                "ratio": best["score"] / worst_case["bound"],
                "score": worst_case["bound"],
                "baseline_score": best["score"],
            } | dict.fromkeys(("low", "high", "tune_ratio"))
        plotted = [self._own_name, best["method"], GRADIENT_DESCENT, PROJECTED_GRADIENT]
        rules = {name: rule for name in plotted if name in fits and (rule := fits[name].rule)}
        unmeasured: Record = {"test_score": None, "divergent_share": None, "values": []}
        return (
            record
            | {"split": "tune", "methods": [row | unmeasured for row in methods]}
            | {"comparison": comparison, "stock_comparison": None, "timing_spread": None}
            | traces_and_behaviour(study, rules, [], "tune")
        )


def _fitted_vectors(testbed: Testbed) -> Record:
    """Return the vectors behind `scale` and `start`, for the export. This may call users' code."""
    with calling_user_code(testbed):
        return dict(testbed.fitted.vectors)


def _best_vanishing(study: Study, history: History) -> Record | None:
    """Return the best fit on the tuning instances whose step is 0 at a solution, or None."""
    fits = sorted((entry.fit for entry in history if entry.fit.rule), key=lambda fit: fit.score)
    for fit in fits:
        if "g" in (rule := Rule.of(study, str(fit.rule))).operands and rule.vanishes_at_solutions():
            return {"form": fit.form, "rule": fit.rule, "score": fit.score}
    return None


def _forms_on_a_bound(study: Study, history: History) -> list[str]:
    """Return the leading forms that have a constant at an end of `bounds.constants`, but for 0."""
    ends = [end for end in study.settings.bounds.constants if end]

    def is_on_a_bound(value: float) -> bool:
        return any(math.isclose(value, end, rel_tol=1e-6) for end in ends)

    fits = sorted((entry.fit for entry in history), key=lambda fit: fit.score)
    leaders = fits[:_CHECKED_FOR_BOUNDS]
    return [fit.form for fit in leaders if any(is_on_a_bound(value) for value in fit.constants)]


def _methods(
    study: Study, fits: Mapping[str, Fit], lengths: Mapping[str, float], split: str
) -> tuple[list[Record], dict[str, np.ndarray]]:
    """Run the rules in `fits`, the methods with tuned `lengths`, and SciPy's solvers on a split.

    Return a row of the judgement for each method, and by its name its value on each run. There a
    run that diverges is charged the worst value seen on it.
    """
    raw = {name: rule_values(study, fit.rule, split) for name, fit in fits.items()}
    failed = np.full(len(study.runs(split)), math.inf)
    for name, length in lengths.items():
        raw[name] = attempt(proximal.method_values, study, split, name, length, otherwise=failed)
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
    for row in rows:
        if row["method"] in lengths:
            length = lengths[row["method"]]
            row["note"] = (
                f"at its best point within as many calls, with a tuned length of {length:.4g}"
            )
    return rows, values


def _method_row(
    study: Study, split: str, name: str, fit: Fit | None, raw: np.ndarray, values: np.ndarray
) -> Record:
    """Return one method's row. `fit` is None for a method that is no rule, such as SciPy's.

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


def _judge(space: Space, *arguments: Any) -> Judge:
    """Return the judge that suits the study."""
    kind = WorstCaseJudge if space.settings.functions else RuleJudge
    return kind(space, *arguments)


JUDGE = _judge
