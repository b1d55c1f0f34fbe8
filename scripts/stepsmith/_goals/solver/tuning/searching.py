"""Under a budget, forms are tuned and scored on the model, which takes no call."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stepsmith._goals.solver.algorithm.forms import Form
from stepsmith._goals.solver.algorithm.journal import CallJournal
from stepsmith._goals.solver.algorithm.records import encode
from stepsmith._goals.solver.algorithm.shares import forecast, least_budget
from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.tuning.space import SolverSpace
from stepsmith._problems.study import Study

if TYPE_CHECKING:
    from stepsmith._goals.solver.algorithm.trials import Bench
    from stepsmith._goals.solver.tuning.constants import Tuned
    from stepsmith._goals.solver.tuning.learning import Learnt
    from stepsmith._goals.solver.tuning.training import Training


class BudgetedSpace(SolverSpace):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.budget = goal_of(study.settings).budget or 0
        if self.budget < (least := least_budget(study)):
            raise study.source.error(
                ["goal", "budget"],
                f"{self.budget} calls are too few to solve some instances and test on others; this"
                f" study needs {least:,} at least, and 100 times a stock solve's calls serve well",
            )

    @property
    def journal(self) -> CallJournal:
        kept = self.study.kept
        if "calls" not in kept:
            kept["calls"] = CallJournal(self.calls_folder)
        return kept["calls"]

    def prepare(self) -> dict[str, Any]:
        from stepsmith._goals.solver.algorithm.metering import Meter
        from stepsmith._goals.solver.tuning.constants import baseline_score
        from stepsmith._goals.solver.tuning.learning import learn

        record = encode(learn(Meter(self.study, self.journal, "learning")))
        self.learnt = _rebuilt(record)
        return {"learnt": record, "baseline": baseline_score(self.bench, self.training)[0]}

    @cached_property
    def learnt(self) -> "Learnt":
        return _rebuilt(self.prepared["learnt"])

    @cached_property
    def training(self) -> "Training":
        return self.learnt.fitted(self.learnt.held_back)

    @cached_property
    def bench(self) -> "Bench":
        return self.learnt.model(self.study)

    def _tuned(self, form: Form, baseline: float, held: Mapping[str, float]) -> "Tuned":
        from stepsmith._goals.solver.tuning.constants import tune_form

        return replace(tune_form(self.bench, self.training, form, baseline, held), calls=0)

    @property
    def tunes_side_by_side(self) -> bool:
        return False

    @property
    def usual_calls(self) -> float:
        return self.budget

    def forecast(self) -> list[str]:
        return forecast(self.study, self.budget)


def _rebuilt(record: Any) -> "Learnt":
    from stepsmith._goals.solver.tuning.learning import Learnt
    from stepsmith._goals.solver.tuning.lessons import Lesson
    from stepsmith._goals.solver.tuning.training import rebuilt

    return rebuilt(record, Learnt, Lesson)
