"""The forms of solvers, and how one is tuned."""

import math
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.solver.algorithm.forms import (
    GRAMMAR,
    LEARNERS,
    MODIFIERS,
    PLAIN,
    PRECONDITIONERS,
    STOCK,
    Form,
    textbook_operator,
)
from stepsmith._goals.solver.algorithm.records import encode
from stepsmith._problems.sandbox import WorkerLostError, run_guarded
from stepsmith._search.fit import Fit
from stepsmith._search.space import Space

if TYPE_CHECKING:
    from stepsmith._goals.solver.algorithm.trials import Bench
    from stepsmith._goals.solver.tuning.constants import Tuned
    from stepsmith._goals.solver.tuning.training import Training

_SECONDS_A_FORM = 0.3  # apart from the calls
_LEAST_CALLS, _USUAL_WORK = 25_000, 60_000  # of a study, as the examples show


class SolverSpace(Space):
    def prepare(self) -> dict[str, Any]:
        from stepsmith._goals.solver.tuning.constants import baseline_score
        from stepsmith._goals.solver.tuning.training import rebuilt, train

        record = encode(train(self.study))
        training = rebuilt(record)
        baseline, calls = baseline_score(self.bench, training)
        return {"training": record, "baseline": baseline, "calls": training.calls + calls}

    @cached_property
    def training(self) -> "Training":
        from stepsmith._goals.solver.tuning.training import rebuilt

        return rebuilt(self.prepared["training"])

    @cached_property
    def bench(self) -> "Bench":
        """What forms are scored on."""
        from stepsmith._goals.solver.algorithm.trials import Bench

        return Bench(self.study)

    def simplified(self, tree: Expr) -> Expr:
        return Form.of(tree).tree

    def admits(self, form: Expr) -> bool:
        """L-BFGS needs a symmetric Jacobian."""
        return self.settings.task.has_objective or "lbfgs" not in Form.of(form).operators

    def classical(self) -> list[str]:
        usual = (textbook_operator(self.settings.task.has_objective),)
        forms = [Form(True, operand, usual) for operand in (*PRECONDITIONERS[::-1], PLAIN)]
        forms += [Form(True, "jacobian", ("broyden",)), Form(False, "jacobian", usual)]
        return [form.text for form in (*forms, Form(True, STOCK))]

    def estimate(self, form: str) -> float:
        """Each kind of part tends to help. The search learns how far that holds for a study."""
        read = Form.read(form)
        return -float(read.has_start + read.learns + (read.operand in PRECONDITIONERS))

    def features(self, form: str) -> np.ndarray:
        read = Form.read(form)
        major = [read.has_start, *(read.operand == name for name in GRAMMAR.operands)]
        major += [name in read.operators for name in LEARNERS]
        return np.array([*major, *(0.5 * (name in read.operators) for name in MODIFIERS)], float)

    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        return self.tune_against(Form.read(form), self.prepared["baseline"] or math.inf, {})

    def _tuned(self, form: Form, baseline: float, held: Mapping[str, float]) -> "Tuned":
        from stepsmith._goals.solver.tuning.constants import tune_on_study

        return run_guarded(
            tune_on_study, self.study, self.training.only(form), form, baseline, held
        )

    def tune_against(self, read: Form, baseline: float, held: Mapping[str, float]) -> Fit:
        training, form, began = self.training, read.text, time.perf_counter()
        if lacking := training.lacks(read):
            return Fit(form=form, note=f"no {lacking} could be fitted")
        try:
            tuned = self._tuned(read, baseline, held)
        except WorkerLostError as error:
            return Fit(form=form, note=str(error), seconds=time.perf_counter() - began)
        return Fit(
            form=form,
            rule=read.filled(tuned.constants),
            constants=tuned.constants,
            score=tuned.score,
            status="feasible",
            seconds=time.perf_counter() - began,
            method="coordinate walk",
            details={"instances": tuned.instances, "calls": tuned.calls},
        )

    def rescore(self, fit: Fit) -> float:
        from stepsmith._goals.solver.tuning.constants import Scorer

        scorer = Scorer(self.bench, self.training, Form.read(fit.form))
        return scorer.score(scorer.costs(fit.constants, slice(fit.details["instances"])))

    @property
    def score_floor(self) -> float:
        return 1.0

    @property
    def tunes_side_by_side(self) -> bool:
        return self.study.has_user_code  # in workers; here the solves would hold the interpreter

    @property
    def usual_calls(self) -> float:
        from stepsmith._goals.solver.algorithm.trials import affordable_calls

        return _LEAST_CALLS + affordable_calls(self.study, _USUAL_WORK)

    @property
    def seconds_per_evaluation(self) -> float:
        return _SECONDS_A_FORM
