"""Rules as forms to search."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from stepsmith._algorithm.canonical import UNDEFINED, canonical
from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import Task
from stepsmith._backends.cost import sample_budget, seconds_per_score
from stepsmith._backends.scoring import score
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.rule.edits import RuleEditor
from stepsmith._goals.rule.features import features
from stepsmith._goals.rule.teachers import with_teachers
from stepsmith._search.records import History, Proposal
from stepsmith._search.space import Space
from stepsmith._tuning.fit import Fit
from stepsmith._tuning.tuners import check_tuner, tune_rule

_TYPICAL_NODES, _TYPICAL_CONSTANTS = 15, 2


@lru_cache(maxsize=1)
def _outline(form: str, task: Task) -> Rule:
    """The rule with one constant for each `ck`, read once for its features and its estimate."""
    return Rule.parse(form, task)


class RuleSpace(Space):
    def parse(self, text: str) -> Expr:
        return self.study.rule(text).expr

    def simplified(self, tree: Expr) -> Expr:
        return canonical(tree, self.settings.task, sum(self.settings.bounds.constants) == 0)

    def admits(self, form: Expr) -> bool:
        if form is UNDEFINED or not super().admits(form):
            return False
        must_vanish = self.settings.grammar.vanish
        return not must_vanish or Rule(form, self.settings.task).vanishes_at_solutions()

    def features(self, form: str) -> np.ndarray:
        return features(_outline(form, self.settings.task))

    def estimate(self, form: str) -> float:
        return self._estimator(_outline(form, self.settings.task))

    @cached_property
    def _estimator(self) -> Callable[[Rule], float]:
        from stepsmith._goals.rule.estimate import Estimator
        from stepsmith._goals.rule.probes import record_probes

        texts = [*self.grammar.operands, *(guess.form for guess in self.guesses)]
        operands = {name for text in texts for name in self.study.rule(text).operands}
        probes = record_probes(self.study, operands)
        return Estimator(probes, self.settings.steps, self.settings.bounds.constants)

    @cached_property
    def editor(self) -> RuleEditor:
        return RuleEditor(self.grammar, self.settings.task)

    @property
    def score_floor(self) -> float:
        return self.settings.score_floor

    @property
    def searches_locally(self) -> bool:
        return bool(self.guesses) and not self.is_enumerable

    def classical(self) -> list[str]:
        return list(self.settings.task.classical_rules(self.grammar.operands).values())

    def with_teachers(self, proposals: list[Proposal], history: History) -> list[Proposal]:
        return with_teachers(self.study, proposals, history)

    def tune(self, form: str, threads: int = 1, teachers: Sequence[str] = ()) -> Fit:
        return tune_rule(self.study, self.study.rule(form), threads, teachers)

    def bound(self, start: Fit, cutoff: float, threads: int) -> Fit:
        from stepsmith._tuning.certified import tune_certified

        began = time.perf_counter()
        fit = tune_certified(self.study, self.study.rule(start.form), threads, start, cutoff)
        return replace(fit, seconds=start.seconds + time.perf_counter() - began)

    def rescore(self, fit: Fit) -> float:
        return score(self.study.testbed(), self.study.rule(str(fit.rule)))

    @property
    def tunes_side_by_side(self) -> bool:
        # SCIP holds the interpreter, and timed runs must not compete for the processor.
        return self.settings.tuner.method != "scip" and not self.settings.measure.is_timed

    @cached_property
    def seconds_per_evaluation(self) -> float:
        size = min(self.grammar.nodes, _TYPICAL_NODES)
        samples = sample_budget(self.study, size, _TYPICAL_CONSTANTS)
        return samples * seconds_per_score(self.study.testbed(), size)

    def check_tuner(self) -> None:
        check_tuner(self.study)


SPACE = RuleSpace
