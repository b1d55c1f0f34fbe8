"""A form's fitter, its expected cost, and the walk along its constants that lowers it."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.fitter.algorithm import forms, steps
from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.forms import CHOICES, Constants, Form
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.tuning.training import Workshop
from stepsmith._program.precision import FLOAT32, FLOAT64, Precision

_WORK, _FEWEST = 1.2e7, 300  # curves times the cost of a round, for a score; curves
_FOLLOWED_ROUNDS = 16  # a descent that takes longer is charged as if it needed the restarts
_TEMPLATES_A_UNIT = 8
# Work that is done for one lane at a time, in the vector operations that take as long.
_MOVING_A_POINT, _WRITING, _POOL_ROUND = 25, 400, 250
_WAITING = 4  # the restarts are computed when a quarter of the pool needs them
_LEAST_GAIN = 0.005


@dataclass(frozen=True)
class Score:
    """The expected cost of a curve, the share that is handed over, and the share that restarts."""

    cost: float
    handed: float
    restarted: float


class Tuner:
    def __init__(self, workshop: Workshop, restart_rounds: np.ndarray, effort: float) -> None:
        self.workshop, self.state, self.restart_rounds = workshop, workshop.state, restart_rounds
        self._costs = {stage.name: stage.cost for stage in workshop.guard}
        self.count = max(round(effort * max(_WORK / self._costs["advance"], _FEWEST)), 1)
        self._start, self._step = cache(self._new_start), cache(self._new_step)
        self._start_values, self.score = cache(self._new_start_values), cache(self._new_score)

    def _new_start_values(self, sources: tuple[str, ...], width: int) -> list[Expr]:
        starts = self.workshop.starts
        if forms.GIVEN in sources:
            return starts.given()
        if forms.NEAREST in sources:
            return starts.nearest(_TEMPLATES_A_UNIT * width)
        return starts.regressed(sources, width)

    def _new_start(self, sources: tuple[str, ...], width: int, precision: Precision) -> Stage:
        values = self._start_values(sources, width)
        return self.state.stage(
            "start", f"The start: {', '.join(sources)}.", {"X": values}, precision
        )

    def _new_step(
        self, kind: str, damping: float, powers: tuple[int, ...], precision: Precision
    ) -> Stage:
        return steps.step(self.state, kind, damping, powers, precision)

    @cached_property
    def powers(self) -> tuple[int, ...]:
        """For each unknown in turn, the change of variable in which two steps get furthest."""
        start = self._start((forms.PROJECTIONS,), 0, FLOAT64)
        s, y = self.workshop.bench.loaded(self.workshop.curves.y[:, : self.count])

        def left(powers: tuple[int, ...]) -> float:
            step = self._step(steps.GAUSS_NEWTON, 0.0, powers, FLOAT64)
            bench, own = (
                Fitter(self.state, self.workshop.guard, [start, step, step]).bench,
                s.copy(),
            )
            bench.run_course(own, y)
            least = bench.row(self._from_truth, "RSS")
            excess = np.nan_to_num(bench.row(own, "RSS") / least - 1, nan=1.0)
            return float(np.log(np.clip(excess, self.state.tolerance, 1)).mean())

        best, scales = (1,) * self.state.model.size, self.state.scales
        for i in self.state.model.nonlinear:
            if scales.low[i] * scales.high[i] > 0:
                best = min(((*best[:i], power, *best[i + 1 :]) for power in steps.POWERS), key=left)
        return best

    @cached_property
    def _from_truth(self) -> np.ndarray:
        return self.workshop.from_truth(self.workshop.curves.take(slice(self.count)))[0]

    def fitter(self, form: Form, constants: Constants) -> Fitter:
        precision, plain = (
            FLOAT64 if forms.DOUBLE in form else FLOAT32,
            (1,) * self.state.model.size,
        )
        width = constants.width if "width" in form.tunable else 0
        kinds = [steps.LINEAR] * (forms.LINEAR in form)
        kinds += [*[steps.LINEAR] * (forms.PROJECTED in form), steps.GAUSS_NEWTON] * constants.steps
        kinds += [steps.NEWTON] * constants.newton_steps * (forms.NEWTON in form)
        kinds += [steps.CHORD] * (forms.CHORD in form and not {steps.LINEAR}.issuperset(kinds))
        own = (
            constants.damping * (forms.DAMPED in form),
            self.powers if forms.WARPED in form else plain,
        )
        course = [
            self._step(kind, *(own if kind == steps.GAUSS_NEWTON else (0.0, plain)), precision)
            for kind in kinds
            if kind != steps.LINEAR or self.state.model.linear
        ]
        return Fitter(
            self.state, self.workshop.guard, [self._start(form.sources, width, precision), *course]
        )

    def _new_score(self, form: Form, constants: Constants) -> Score:
        curves = self.workshop.curves.y[:, : self.count]
        return self.measured(self.fitter(form, constants), curves, self.restart_rounds)

    @np.errstate(all="ignore")
    def measured(self, fitter: Fitter, curves: np.ndarray, restart_rounds: np.ndarray) -> Score:
        bench, costs, moving = fitter.bench, self._costs, _MOVING_A_POINT * len(curves)
        (s, y), count = bench.loaded(curves), curves.shape[1]
        bench.run_course(s, y)
        handed = np.flatnonzero(bench.row(s, "IS_TRUSTED") == 0)
        s, y = s.take(handed, axis=1), y.take(handed, axis=1)
        rounds = bench.descend(s, y, _FOLLOWED_ROUNDS).sum()
        restarted = handed[bench.row(s, "IS_TRUSTED") == 0]
        rounds += restart_rounds[restarted].sum()
        rescue = rounds * (costs["advance"] + _POOL_ROUND) + len(handed) * (moving + _WRITING)
        rescue += len(restarted) * costs["restarts"] * _WAITING
        always = sum(stage.cost for stage in fitter.course) + costs["measure"] + costs["check"]
        cost = always + moving + _WRITING + rescue / count
        return Score(float(cost), len(handed) / count, len(restarted) / count)

    def tuned(self, form: Form) -> Constants:
        """Each constant moves up or down its values for as long as that helps."""
        best = Constants(steps=1 if forms.NEWTON in form else 3)
        for name in [*form.tunable, "steps"]:
            for way in (1, -1):
                while (
                    0
                    <= (place := CHOICES[name].index(getattr(best, name)) + way)
                    < len(CHOICES[name])
                ):
                    other = best._replace(**{name: CHOICES[name][place]})  # type: ignore[arg-type]
                    gain = math.log(self.score(form, best).cost / self.score(form, other).cost)
                    if gain < _LEAST_GAIN:
                        break
                    best = other
        return best
