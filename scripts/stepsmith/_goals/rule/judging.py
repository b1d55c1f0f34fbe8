"""Everything that the report says about a search's result, as one plain record."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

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

DISCOVERED, GUESSED = "discovered rule", "guessed rule"
_OWN_KINDS = {DISCOVERED: "discovered", GUESSED: "guess"}


class RuleJudge(Judge):
    def tune_opponents(self) -> Record:
        fits = tune_baselines(self.study, self.threads)
        return {"fits": {name: to_record(fit) for name, fit in fits.items()}}

    @cached_property
    def _baselines(self) -> dict[str, Fit]:
        return {name: from_record(fit) for name, fit in self.opponents["fits"].items()}

    @cached_property
    def _choice(self) -> Choice:
        with one_blas_thread():
            history = with_retuned_guesses(self.study, self.history, lambda: self._baselines)
            return choose(self.study, history)

    @cached_property
    def best(self) -> Fit:
        return self._choice.best

    @property
    def is_proved(self) -> bool:
        return self.study.settings.seeks_proof and proof(self.study, self.history)["proved"]

    def weigh(self) -> Record:
        study, choice = self.study, self._choice
        split = "test" if study.runs("test") else "tune"
        guesses = {entry.fit.form for entry in self.history if entry.proposal.origin == "guess"}
        own_name = GUESSED if choice.best.form in guesses else DISCOVERED
        fits = {own_name: choice.best, **self._baselines}
        methods, values = _methods(study, fits, split)
        leaders = sorted((entry.fit for entry in self.history), key=lambda fit: fit.score)[:3]
        tuned = [name for name, fit in self._baselines.items() if fit.rule]
        comparison = _comparison(study, fits, values, tuned, split)
        stock = [name for name in values if name not in fits and np.isfinite(values[name]).all()]
        rival = comparison["baseline"] if comparison else None
        shown = dict.fromkeys([own_name, rival or own_name, GRADIENT_DESCENT, FEWEST_STEPS])
        rules = {name: rule for name in shown if name in fits and (rule := fits[name].rule)}
        compared = [name for name in (own_name, rival) if name in rules]
        return {
            "best": to_record(choice.best),
            "split": split,
            "runs": {name: len(study.runs(name)) for name in ("tune", "select", "test")},
            "norm": diagnostics.norm_of(study.settings.measure).name,
            "constant_bounds": study.settings.bounds.constants,
            "methods": methods,
            "comparison": comparison,
            "stock_comparison": _comparison(study, fits, values, stock, split),
            "sizes": [
                {"size": size, "select_score": choice.selection_scores.get(fit.form)}
                | to_record(fit)
                for size, fit in choice.by_size
            ],
            "proof": proof(study, self.history) if study.settings.seeks_proof else None,
            "forms_on_a_bound": [fit.form for fit in leaders if _ends_on_a_bound(study, fit)],
            "timing_spread": timing_spread(study, [rules[name] for name in compared], split),
        } | traces_and_behaviour(study, rules, compared, split)


def _ends_on_a_bound(study: Study, fit: Fit) -> bool:
    ends = [end for end in study.settings.bounds.constants if end]
    return any(math.isclose(value, end, rel_tol=1e-6) for value in fit.constants for end in ends)


def _methods(
    study: Study, fits: Mapping[str, Fit], split: str
) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    settings = study.settings
    values = {name: rule_values(study, fit.rule, split) for name, fit in fits.items()}
    if not settings.measure.needs_python:
        for name in references(study):
            runs = range(len(study.runs(split)))
            values[name] = np.array(
                [attempt(reference_value, study, split, i, name, otherwise=math.inf) for i in runs]
            )
    fair = dict(zip(values, charged(study, np.array(list(values.values())), split), strict=True))
    rows = []
    for name, own in values.items():
        fit = fits.get(name)
        score = float(Testbed.of(study).score(fair[name])) if fit is None or fit.rule else None
        rows.append(
            {
                "method": name,
                "kind": _OWN_KINDS.get(name, "baseline" if fit else "reference"),
                "form": fit.form if fit else None,
                "rule": fit.rule if fit else None,
                "score": fit.score if fit else score if split == "tune" else None,
                "test_score": score if split == "test" else None,
                "divergent_share": None if score is None else float(1 - np.isfinite(own).mean()),
                "note": fit.note if fit else "SciPy, at its best point within as many calls",
                "values": fair[name] if score is not None else [],
            }
        )
    return rows, fair


def _comparison(
    study: Study,
    fits: Mapping[str, Fit],
    values: Mapping[str, np.ndarray],
    rivals: list[str],
    split: str,
) -> dict[str, Any] | None:
    """Against the rival that does best on these same instances, which is the hardest to beat."""
    own_name = next(iter(fits))
    if not rivals or not fits[own_name].rule or not np.isfinite(values[own_name]).all():
        return None
    positive = dict(zip(values, comparable(study, np.array(list(values.values()))), strict=True))
    rival = min(rivals, key=lambda name: float(Testbed.of(study).score(positive[name])))
    ratio, low, high = ratio_with_interval(study, positive[rival], positive[own_name], split)
    tuned = [fits[name].score if name in fits else -math.inf for name in (rival, own_name)]
    has_ratio = not study.settings.measure.is_signed and min(tuned) >= 0
    floored = np.maximum(tuned, study.settings.tolerance)
    return {
        "baseline": rival,
        "ratio": ratio,
        "score": float(Testbed.of(study).score(values[own_name])),
        "baseline_score": float(Testbed.of(study).score(values[rival])),
        "low": low,
        "high": high,
        "tune_ratio": floored[0] / floored[1] if has_ratio else None,
    }


def proof(study: Study, history: History) -> dict[str, Any]:
    """Whether every form's lower bound reaches the best score, less the gap."""
    best = min(entry.fit.score for entry in history)
    needed = best - allowed_gap(best, study.settings)
    still_open = [
        {"form": e.fit.form, "lower_bound": e.fit.lower_bound}
        for e in history
        if e.fit.lower_bound < needed
    ]
    return {
        "proved": not still_open,
        "score": best,
        "lower_bound": min(entry.fit.lower_bound for entry in history),
        "forms": len(history),
        "open": still_open,
    }


JUDGE = RuleJudge
