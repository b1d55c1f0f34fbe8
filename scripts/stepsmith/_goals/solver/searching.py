"""The forms of solvers as a space to search.

Training makes the only calls of the function. Forms are then tuned and scored on a model of it.
"""

import math
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.solver.algorithm.forms import (
    GRAMMAR,
    MODIFIERS,
    PLAIN,
    PRECONDITIONERS,
    SECANT_METHODS,
    STOCK,
    Form,
    textbook_operator,
)
from stepsmith._goals.solver.algorithm.journal import CallJournal
from stepsmith._goals.solver.algorithm.records import encode
from stepsmith._goals.solver.algorithm.shares import forecast, least_budget
from stepsmith._goals.solver.algorithm.trials import affordable_calls
from stepsmith._goals.solver.definition import goal_of
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit
from stepsmith._search.space import Space

if TYPE_CHECKING:
    from stepsmith._goals.solver.algorithm.metering import Meter
    from stepsmith._goals.solver.tuning.builder import SolverBuilder
    from stepsmith._goals.solver.tuning.model import Model
    from stepsmith._goals.solver.tuning.training import TrainingResult

_SECONDS_PER_FORM = 0.3
# A study without a budget makes about so many calls, plus so many that `affordable_calls` scales.
_LEAST_CALLS = 15_000
_USUAL_WORK = 50_000


class SolverSpace(Space):
    """The forms of solvers for one study."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.budget = goal_of(study.settings).budget
        if self.budget and self.budget < (least := least_budget(study)):
            raise study.source.error(
                ["goal", "budget"],
                f"{self.budget} calls are too few to solve some instances and test on others; this"
                f" study needs {least:,} at least, and 100 times a stock solve's calls serve well",
            )

    def meter(self, stage: str, before: int = 0) -> "Meter":
        """Return the meter of a stage. `before` is what the earlier stages spent."""
        from stepsmith._goals.solver.algorithm.metering import AmpleMeter, CappedMeter

        if not self.budget:
            return AmpleMeter(self.study, before)
        kept = self.study.kept
        if "calls" not in kept:
            kept["calls"] = CallJournal(self.calls_folder)
        return CappedMeter(self.study, kept["calls"], stage, before)

    def prepare(self) -> dict[str, Any]:
        """Train on the tuning instances, and score the forms that others are measured against."""
        from stepsmith._goals.solver.tuning.constants import baseline_score
        from stepsmith._goals.solver.tuning.training import train

        record = encode(train(self.meter("learning")))
        self.training = _training_from(record)  # exactly as the later jobs will read it
        return {"training": record, "baseline": baseline_score(self.model, self.builder)}

    @cached_property
    def training(self) -> "TrainingResult":
        """What training found."""
        return _training_from(self.prepared["training"])

    @cached_property
    def builder(self) -> "SolverBuilder":
        """The builder of the solvers that are scored, fitted without the model's instances."""
        return self.training.usable_builder(hold_back=True)

    @cached_property
    def model(self) -> "Model":
        """The stand-in for the function, on which forms are scored."""
        return self.training.model(self.study)

    def simplified(self, tree: Expr) -> Expr:
        """Return the simplest tree of the same form."""
        return Form.of(tree).tree

    def admits(self, form: Expr) -> bool:
        """Return False for L-BFGS without an objective, since it needs a symmetric Jacobian."""
        return self.settings.task.has_objective or "lbfgs" not in Form.of(form).operators

    def classical(self) -> list[str]:
        """Return the forms that an expert would try first."""
        usual = (textbook_operator(self.settings.task.has_objective),)
        forms = [Form(True, operand, usual) for operand in (*PRECONDITIONERS[::-1], PLAIN)]
        forms += [Form(True, "jacobian", ("broyden",)), Form(False, "jacobian", usual)]
        return [form.text for form in (*forms, Form(True, STOCK))]

    def estimate(self, form: str) -> float:
        """Return minus the number of the form's kinds of part, since each kind tends to help."""
        read = Form.read(form)
        return -float(
            sum([read.has_start, read.has_secant_method, read.operand in PRECONDITIONERS])
        )

    def features(self, form: str) -> np.ndarray:
        """Return an indicator for each possible part. A modifier matters less, and counts half."""
        read = Form.read(form)
        major = [read.has_start, *(read.operand == name for name in GRAMMAR.operands)]
        major += [name in read.operators for name in SECANT_METHODS]
        minor = [0.5 if name in read.operators else 0.0 for name in MODIFIERS]
        return np.array([*major, *minor], float)

    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        """Return the form's best constants on the model."""
        return self.tune_against(Form.read(form), self.prepared["baseline"] or math.inf, {})

    def tune_against(self, form: Form, baseline: float, held: Mapping[str, float]) -> Fit:
        """Tune all constants but the `held` ones, unless the form starts far behind `baseline`."""
        from stepsmith._goals.solver.tuning.constants import tune_form

        if lacking := self.builder.lacks(form):
            return Fit(form=form.text, note=f"no {lacking} could be fitted")
        began = time.perf_counter()
        tuned = tune_form(self.model, self.builder, form, baseline, held)
        return Fit(
            form=form.text,
            rule=form.filled(tuned.constants),
            constants=tuned.constants,
            score=tuned.score,
            status="feasible",
            seconds=time.perf_counter() - began,
            method="coordinate walk",
            details={"instances": tuned.instances, "calls": 0},
        )

    def rescore(self, fit: Fit) -> float:
        """Return a stored fit's score on the model.

        Some journals hold scores that were measured by calls of the function itself. A model can
        neither confirm nor refute those, so they stand. A score only nominates a finalist: the
        choice and the evidence come from new calls.
        """
        from stepsmith._goals.solver.tuning.constants import Scorer

        if fit.details.get("calls"):
            return fit.score
        scorer = Scorer(self.model, self.builder, Form.read(fit.form))
        return scorer.score(scorer.log_calls(fit.constants, slice(fit.details["instances"])))

    @property
    def score_floor(self) -> float:
        """The least score, since a solve takes one call at least."""
        return 1.0

    @property
    def tunes_side_by_side(self) -> bool:
        """False, since the solves hold the interpreter."""
        return False

    @property
    def usual_calls(self) -> float:
        """The calls of the function in a whole study."""
        return self.budget or _LEAST_CALLS + affordable_calls(self.study, _USUAL_WORK)

    @property
    def seconds_per_evaluation(self) -> float:
        """The rough time to tune one form."""
        return _SECONDS_PER_FORM

    def forecast(self) -> list[str]:
        """Return the lines that say what the study's budget buys, if it sets one."""
        return forecast(self.study, self.budget) if self.budget else []


def _training_from(record: Any) -> "TrainingResult":
    """Return the result of training from its stored record."""
    from stepsmith._goals.solver.tuning.builder import rebuilt
    from stepsmith._goals.solver.tuning.solves import TrainingSolve
    from stepsmith._goals.solver.tuning.training import TrainingResult

    return rebuilt(record, TrainingResult, TrainingSolve)


SPACE = SolverSpace
