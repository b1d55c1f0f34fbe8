"""Update rules as the space that a search explores.

A *form* is a rule's step with `c` for each free constant, or `ck` for one that may differ at each
step. `RuleSpace.tune` is the paper's m(y-hat), equation 9: the score of a form at its best
constants. `_search/space.py` says what a search asks of each method.
"""

import math
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.rule.algorithm.canonical import UNDEFINED, canonical
from stepsmith._goals.rule.algorithm.fitted import FITTED, START
from stepsmith._goals.rule.algorithm.linear import is_linear, suits_constraints, widened
from stepsmith._goals.rule.algorithm.lowering import check_suits
from stepsmith._goals.rule.algorithm.rules import Rule, is_constant
from stepsmith._goals.rule.algorithm.standard import standard_methods
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.cost import (
    is_starved,
    sample_budget,
    seconds_per_bound,
    seconds_per_gradient,
    seconds_per_score,
    worst_case_budget,
)
from stepsmith._goals.rule.tuning.backends.scoring import score
from stepsmith._goals.rule.tuning.edits import RuleEditor
from stepsmith._goals.rule.tuning.features import features
from stepsmith._goals.rule.tuning.prover import proof_key, scip_name
from stepsmith._goals.rule.tuning.tuners import check_tuner, has_own_tuner, tune_rule
from stepsmith._search.fit import Fit
from stepsmith._search.records import History
from stepsmith._search.space import Space
from stepsmith._settings.tasks import Task

# The form by which a job's time is forecast.
_TYPICAL_NODES = 15
_TYPICAL_CONSTANTS = 2
_TYPICAL_GRADIENTS = 500


@lru_cache(maxsize=1)
def _outline(form: str, task: Task) -> Rule:
    """Return the rule with one constant for each `ck`, read once for its features and estimate."""
    return Rule.parse(form, task)


class RuleSpace(Space):
    """The forms of a study whose goal is `rule`."""

    def parse(self, text: str) -> Expr:
        return Rule.of(self.study, text).expr

    def simplified(self, tree: Expr) -> Expr:
        """Return one tree for all that give the same steps as their constants vary."""
        if self._needs_structure and (general := widened(tree)):
            return general
        has_symmetric_bounds = sum(self.settings.bounds.constants) == 0
        return canonical(tree, self.settings.task, has_symmetric_bounds)

    def admits(self, form: Expr) -> bool:
        """Return whether the form is defined, small enough, and 0 at solutions if it must be."""
        if form is UNDEFINED or not super().admits(form):
            return False
        if self._needs_structure and not self._has_structure(form):
            return False
        must_vanish = self.settings.grammar.vanish
        return not must_vanish or Rule(form, self.settings.task).vanishes_at_solutions()

    @property
    def _has_worst_case(self) -> bool:
        return bool(self.settings.function_class)

    @cached_property
    def _needs_structure(self) -> bool:
        """Whether a worst case or constraints rule out most forms."""
        return self._has_worst_case or bool(self.settings.constraints)

    def _has_structure(self, form: Expr) -> bool:
        """Return whether a form reads the gradient, and suits the worst case or the constraints.

        One with no constant is passed over if the grammar has any, since they can take its values.
        """
        rule = Rule(form, self.settings.task)
        if "g" not in rule.operands or (self._has_worst_case and not is_linear(rule.body)):
            return False
        if not rule.constants and any(map(is_constant, self.grammar.operands)):
            return False
        if self._unfitted(rule):
            return False
        return not self.settings.constraints or suits_constraints(rule)

    def _unfitted(self, rule: Rule) -> str:
        """Return why the rule's `scale` or `start` cannot be fitted to this study, or ""."""
        families = self.study.families
        if rule.operands & FITTED and len({family.maker.size for family in families}) > 1:
            return "`scale` and `start` need problems that all have the same size"
        if START in rule.operands and not all(family.has_many_instances for family in families):
            return "`start` needs problems whose instances vary, or it would only store a solution"
        return ""

    def check(self) -> None:
        """Refuse a grammar or a guess that the worst case or the constraints cannot take."""
        if self._needs_structure and not self.guesses and not self.draw(random.Random(0), ()):
            wanted = "is linear in g, dx and dg, as a worst case needs"
            if not self._has_worst_case:
                wanted = "is a multiple of g plus terms in dx and dg, as constraints need"
            raise self.study.source.error(
                ["grammar"], f"no rule of this grammar {wanted}; try the operands [g, dx, dg, ck]"
            )
        for guess in self.guesses:
            rule = Rule.of(self.study, guess.form)
            try:
                check_suits(rule, self.settings.constraints)
                if cause := self._unfitted(rule):
                    raise StudyError(cause)
            except StudyError as error:
                raise self.study.source.error(["search", "guesses"], error) from None
        if self.settings.guarantee:
            from stepsmith._goals.rule.tuning.worst_case import worst_case_of

            try:
                _ = worst_case_of(self.study).allowed
            except StudyError as error:
                raise self.study.source.error(["guarantee"], error) from None
        super().check()

    def features(self, form: str) -> np.ndarray:
        return features(_outline(form, self.settings.task))

    def estimate(self, form: str) -> float:
        """Return a prediction of the form's score, from single steps at recorded points."""
        if self._needs_structure:  # those steps know of no projection, nor of a worst case
            return 0.0
        return self._estimator(_outline(form, self.settings.task))

    @cached_property
    def _estimator(self) -> Callable[[Rule], float]:
        """The function behind `estimate`. Making it solves a few runs, to record those points."""
        from stepsmith._goals.rule.tuning.estimate import Estimator
        from stepsmith._goals.rule.tuning.probes import record_probes

        texts = [*self.grammar.operands, *(guess.form for guess in self.guesses)]
        operands = {name for text in texts for name in Rule.of(self.study, text).operands}
        probes = record_probes(self.study, operands)
        return Estimator(probes, self.settings.steps, self.settings.bounds.constants)

    @cached_property
    def editor(self) -> RuleEditor:
        return RuleEditor(self.grammar)

    @property
    def score_floor(self) -> float:
        return self.settings.score_floor

    @property
    def searches_locally(self) -> bool:
        """Whether there are guesses to stay near, in a grammar too large to list."""
        return bool(self.guesses) and not self.is_enumerable

    def classical(self) -> list[str]:
        """Return the steps of the task's textbook methods that suit the grammar's operands."""
        return [method.rule for method in standard_methods(self.settings).values()]

    def warm_starts(self, history: History) -> tuple[str, ...]:
        """Return the best rule so far, if scores are too dear for the tuner to look everywhere.

        The paper's search, `latent_bo`, tunes every tree from scratch, as published.
        """
        if self.settings.tuner.method != "fast" or self.settings.search.method == "latent_bo":
            return ()
        if has_own_tuner(self.study):
            return ()
        best = min((entry.fit for entry in history), key=lambda fit: fit.score)
        return (best.rule,) if best.rule and is_starved(self.study) else ()

    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        return tune_rule(self.study, Rule.of(self.study, form), threads, warm_starts)

    def bound(self, start: Fit, cutoff: float, threads: int) -> Fit:
        """Return `start` with a lower bound from branch and bound, and any better constants."""
        from stepsmith._goals.rule.tuning.certified import tune_certified

        began = time.perf_counter()
        fit = tune_certified(self.study, Rule.of(self.study, start.form), threads, start, cutoff)
        return replace(fit, seconds=start.seconds + time.perf_counter() - began)

    def fit_key(self, form: str, warm_starts: Sequence[str] = ()) -> str:
        """Return the journal's key for a fit. If its tuner proves bounds, it names the prover."""
        key = super().fit_key(form, warm_starts)
        method = self.settings.tuner.method
        if method == "scip":
            key = scip_name(self.study, form) + key.removeprefix(method)
        return key if method == "fast" else proof_key(key)

    def bound_key(self, form: str, cutoff: float) -> str:
        return proof_key(super().bound_key(form, cutoff))

    def rescore(self, fit: Fit) -> float:
        """Return the score of the fit's rule, by plain simulation on the tuning runs.

        A worst case is proved again, and a rule that does not keep its guarantee has no score.
        """
        if self._has_worst_case:
            from stepsmith._goals.rule.tuning.worst_case import keeps_guarantee, worst_case_of

            if self.settings.functions:
                return worst_case_of(self.study).bound(Rule.of(self.study, str(fit.rule)))
            if not keeps_guarantee(self.study, str(fit.rule)):
                return math.inf
        return score(Testbed.of(self.study), Rule.of(self.study, str(fit.rule)))

    @property
    def tunes_side_by_side(self) -> bool:
        # SCIP holds the interpreter, and timed runs must not compete for the processor.
        return self.settings.tuner.method != "scip" and not self.settings.measure.is_timed

    @cached_property
    def seconds_per_evaluation(self) -> float:
        size = min(self.grammar.nodes, _TYPICAL_NODES)
        if self._has_worst_case:
            return worst_case_budget(self.study, self.settings.steps) * seconds_per_bound(
                self.study
            )
        if has_own_tuner(self.study):
            return _TYPICAL_GRADIENTS * seconds_per_gradient(Testbed.of(self.study), size)
        samples = sample_budget(self.study, size, _TYPICAL_CONSTANTS)
        return samples * seconds_per_score(Testbed.of(self.study), size)

    def check_tuner(self) -> None:
        check_tuner(self.study)


SPACE = RuleSpace
