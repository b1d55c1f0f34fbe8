"""Fitters as forms to search."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.fitter.algorithm.forms import GRAMMAR, Constants, Form
from stepsmith._goals.fitter.definition import goal_of
from stepsmith._search.fit import Fit
from stepsmith._search.space import Space
from stepsmith._settings.problems import SPLITS

if TYPE_CHECKING:
    from stepsmith._goals.fitter.algorithm.model import Model
    from stepsmith._goals.fitter.tuning.training import Trainer, Training
    from stepsmith._goals.fitter.tuning.tuner import Tuner

_CLASSICAL = (
    "projections",
    "newton(projections)",
    "newton(network(projections))",
    "network(projections)",
    "newton(linear(network(both(projections, moments))))",
    "newton(warped(network(both(projections, linearised))))",
    "newton(linear(nearest))",
    "linear(both(moments, peak))",
    "double(newton(network(projections)))",
    "damped(projected(given))",
)
_SECONDS_A_FORM = 1.5
_CHECKED_CURVES = 200


class FitterSpace(Space):
    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        with self.study.families[0].context.at("curves", key), np.errstate(all="ignore"):
            yield

    @property
    def _source(self) -> str:
        return "typical" if self.model.curves.examples is None else "examples"

    @cached_property
    def model(self) -> "Model":
        from stepsmith._goals.fitter.algorithm.model import Model

        curves = self.study.families[0].maker.curves
        assert curves is not None
        with self._at("model"):
            return Model(curves, np.array([run.start for run in self.study.runs()]))

    @cached_property
    def trainer(self) -> "Trainer":
        from stepsmith._goals.fitter.tuning.training import Trainer

        settings = self.settings
        return Trainer(
            self.model, settings.tolerance, settings.instances.seed, goal_of(settings).effort
        )

    @property
    def run_counts(self) -> list[int]:
        return [self.trainer.count_in(split) for split in SPLITS]

    def prepare(self) -> dict[str, Any]:
        with self._at(self._source):
            return self.trainer.train().to_record()

    @cached_property
    def training(self) -> "Training":
        from stepsmith._goals.fitter.tuning.training import Training

        return Training.from_record(self.prepared)

    @cached_property
    def tuner(self) -> "Tuner":
        from stepsmith._goals.fitter.tuning.tuner import Tuner

        training = self.training
        rounds = np.array(training.restart_rounds)
        return Tuner(self.trainer.workshop(training), rounds, self.trainer.effort)

    def check(self) -> None:
        from stepsmith._goals.fitter.tuning.sample import drawn

        super().check()
        curves, context = self.model.curves, self.study.families[0].context
        for index, run in enumerate(self.study.runs()):
            for i in np.flatnonzero((run.start < curves.lower) | (run.start > curves.upper))[:1]:
                raise context.source.error(
                    ["problems", 0, "starts", index],
                    f"{curves.unknowns[i]} = {run.start[i]:g} lies outside its `limits`",
                )
        if curves.examples is None:
            with self._at("typical"):
                drawn(self.model, _CHECKED_CURVES, np.random.RandomState(0))

    def simplified(self, tree: Expr) -> Expr:
        return Form.of(tree).tree

    def classical(self) -> list[str]:
        return [*_CLASSICAL]

    def features(self, form: str) -> np.ndarray:
        read = Form.read(form)
        return np.array([name in read for name in GRAMMAR.symbols[1:]], float)

    @np.errstate(all="ignore")
    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        read, tuner = Form.read(form), self.tuner
        began = time.perf_counter()
        return self.fit_of(read, tuner.tuned(read), began)

    def fit_of(self, form: Form, constants: Constants, began: float) -> Fit:
        score = self.tuner.score(form, constants)
        return Fit(
            form=form.text,
            rule=form.filled(constants),
            constants=tuple(constants),
            score=score.cost,
            status="feasible",
            seconds=time.perf_counter() - began,
            method="coordinate walk",
            details=asdict(score),
        )

    @np.errstate(all="ignore")
    def rescore(self, fit: Fit) -> float:
        return self.tuner.score(Form.read(fit.form), Constants(*fit.constants)).cost  # type: ignore[arg-type]

    @property
    def tunes_side_by_side(self) -> bool:
        return False  # NumPy's calls are too short to release the interpreter

    @property
    def seconds_per_evaluation(self) -> float:
        return _SECONDS_A_FORM


SPACE = FitterSpace
