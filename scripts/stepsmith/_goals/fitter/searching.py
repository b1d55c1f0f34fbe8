"""Fitters as forms to search."""

import logging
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
from stepsmith._goals.fitter.evidence.describing import no_signal_warning
from stepsmith._search.fit import Fit
from stepsmith._search.records import History
from stepsmith._search.space import Space
from stepsmith._settings.problems import SPLITS

if TYPE_CHECKING:
    from stepsmith._goals.fitter.algorithm.model import Model
    from stepsmith._goals.fitter.tuning.training import Trainer, Training
    from stepsmith._goals.fitter.tuning.tuner import Tuner

# The guesses that `classical` stands for: each kind of start, and each option, at least once.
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
_LOG = logging.getLogger("stepsmith")
# The search ends once so many forms in a row have not lowered the cost by this share. More patience
# finds a slightly cheaper form now and then, and every study takes longer.
_PATIENCE = 20
_LEAST_GAIN = 0.02
_SECONDS_A_FORM = 1.5  # for the time that jobs ask a cluster for
_CHECKED_CURVES = 200  # that are drawn before any job starts, to see whether the model is finite


class FitterSpace(Space):
    """The forms of fitters, and how one is tuned. A form's score is its expected cost a curve.

    The heavy modules are imported late, since Snakemake itself loads this one.
    """

    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        """Blame a fault in the block on this key of the study's `curves`."""
        with self.study.families[0].context.at("curves", key), np.errstate(all="ignore"):
            yield

    @property
    def _source(self) -> str:
        """The key that the curves come from."""
        return "typical" if self.model.curves.examples is None else "examples"

    @cached_property
    def model(self) -> "Model":
        """The study's model on its sample points."""
        from stepsmith._goals.fitter.algorithm.model import Model

        curves = self.study.families[0].maker.curves
        assert curves is not None
        with self._at("model"):
            return Model(curves, np.array([run.start for run in self.study.runs()]))

    @cached_property
    def trainer(self) -> "Trainer":
        """What draws the study's curves and trains on them."""
        from stepsmith._goals.fitter.tuning.training import Trainer

        settings = self.settings
        return Trainer(
            self.model, settings.tolerance, settings.instances.seed, goal_of(settings).effort
        )

    @property
    def run_counts(self) -> list[int]:
        """The number of curves to tune, to select and to test on."""
        return [self.trainer.count_in(split) for split in SPLITS]

    def prepare(self) -> dict[str, Any]:
        """Train once, for all the later jobs."""
        with self._at(self._source):
            training = self.trainer.train()
        if warning := no_signal_warning(training.signal_share):
            _LOG.warning("%s: %s", self.study.path, warning)
        return training.to_record()

    @cached_property
    def training(self) -> "Training":
        """What training found."""
        from stepsmith._goals.fitter.tuning.training import Training

        return Training.from_record(self.prepared)

    @cached_property
    def tuner(self) -> "Tuner":
        """What builds and scores the fitter of a form."""
        from stepsmith._goals.fitter.tuning.tuner import Tuner

        training = self.training
        rounds = np.array(training.restart_rounds)
        return Tuner(self.trainer.parts(training), rounds, self.trainer.effort)

    def check(self) -> None:
        """Raise StudyError for a start outside its limits, or a model that is not finite."""
        from stepsmith._goals.fitter.tuning.sample import drawn

        super().check()
        curves, context = self.model.curves, self.study.families[0].context
        for index, run in enumerate(self.study.runs()):
            is_outside = (run.start < curves.lower) | (run.start > curves.upper)
            if is_outside.any():
                i = is_outside.argmax()
                raise context.source.error(
                    ["problems", 0, "starts", index],
                    f"{curves.unknowns[i]} = {run.start[i]:g} lies outside its `limits`",
                )
        if curves.examples is None:
            with self._at("typical"):
                drawn(self.model, _CHECKED_CURVES, np.random.RandomState(0))

    def simplified(self, tree: Expr) -> Expr:
        """Return the one tree that stands for all those with the same fitter."""
        return Form.of(tree).tree

    def has_stalled(self, history: History) -> bool:
        """Return whether the last forms after the initial design have gained next to nothing."""
        scores = [entry.fit.score for entry in history]
        if len(scores) < self.settings.search.initial + _PATIENCE:
            return False
        return min(scores[-_PATIENCE:]) > (1 - _LEAST_GAIN) * min(scores[:-_PATIENCE])

    def classical(self) -> list[str]:
        """Return the forms that are tried first."""
        return [*_CLASSICAL]

    def features(self, form: str) -> np.ndarray:
        """Return, for the surrogate model, which of the grammar's words a form holds."""
        read = Form.read(form)
        return np.array([name in read for name in GRAMMAR.symbols[1:]], float)

    @np.errstate(all="ignore")
    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        """Return the form with its best constants."""
        read, tuner = Form.read(form), self.tuner
        began = time.perf_counter()
        return self.fit_of(read, tuner.tuned(read), began)

    def fit_of(self, form: Form, constants: Constants, began: float) -> Fit:
        """Return a form with these constants and their score. Its tuning `began` at that time."""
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
        """Return the score of a stored fit, worked out again."""
        return self.tuner.score(Form.read(fit.form), Constants(*fit.constants)).cost  # type: ignore[arg-type]

    @property
    def tunes_side_by_side(self) -> bool:
        return False  # NumPy's calls are too short to release the interpreter

    @property
    def seconds_per_evaluation(self) -> float:
        return _SECONDS_A_FORM


SPACE = FitterSpace
