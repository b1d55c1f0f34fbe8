"""A form's fitter, its expected cost, and the search along its constants that lowers that cost.

The *course* is the fixed sequence of stages that every curve takes before it is checked.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.fitter.algorithm import forms, steps
from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.forms import CHOICES, Constants, Form
from stepsmith._goals.fitter.algorithm.stage import Stage
from stepsmith._goals.fitter.tuning.bench import Bench
from stepsmith._goals.fitter.tuning.sample import Sample
from stepsmith._goals.fitter.tuning.training import SharedParts
from stepsmith._program.precision import FLOAT32, FLOAT64, Precision

# The curves of one score times the cost of a round. More give a surer score, and a longer search.
_WORK = 1.2e7
_FEWEST = 300  # curves, unless the study has fewer
_FOLLOWED_ROUNDS = 16  # a descent that takes longer is charged as if it needed the restarts
_TEMPLATES_A_UNIT = 8  # of `width`, so that one scale of widths serves networks and templates
# Work that is done for one lane at a time, in the vector operations that take as long.
_MOVING_A_POINT = 25
_WRITING = 400
_POOL_ROUND = 250
_LEAST_GAIN = 0.005  # in the logarithm of the cost; a smaller gain may be chance


@dataclass(frozen=True)
class Score:
    """What a fitter does on some curves.

    Attributes:
        cost: the mean number of operations for a curve, with all that the guard does.
        handed: the share of the curves that is handed over to Levenberg-Marquardt.
        restarted: the share that needs further starts.
    """

    cost: float
    handed: float
    restarted: float


class Tuner:
    """Builds the fitter of any form for one study, and scores it on `count` tuning curves."""

    def __init__(self, parts: SharedParts, restart_rounds: np.ndarray, effort: float) -> None:
        self.parts, self.state, self.restart_rounds = parts, parts.state, restart_rounds
        guard = parts.fitter.guard
        self._round_cost = guard.sums.cost + guard.advance.cost
        self._check_cost = guard.measure.cost + guard.sums.cost + guard.check.cost
        self._restarts_cost = sum(stage.cost for stage in guard.restart_stages)
        self.count = max(round(effort * max(_WORK / self._round_cost, _FEWEST)), 1)
        self._curves = parts.curves.take(slice(self.count))
        # Many forms share a start or a step, so each is built once.
        self._start_values = cache(self._new_start_values)
        self._start = cache(self._new_start)
        self._step = cache(self._new_step)
        self.score = cache(self._new_score)

    def _new_start_values(self, sources: tuple[str, ...], width: int) -> list[Expr]:
        """Return the unknowns that these sources start from, as expressions in the curve."""
        starts = self.parts.starts
        if forms.GIVEN in sources:
            return starts.given()
        if forms.NEAREST in sources:
            return starts.nearest(_TEMPLATES_A_UNIT * width)
        return starts.regressed(sources, width)

    def _new_start(self, sources: tuple[str, ...], width: int, precision: Precision) -> Stage:
        """Return the first stage of a course."""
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
        """For each unknown, the change of variable in which two Gauss-Newton steps get furthest."""
        start = self._start((forms.PROJECTIONS,), 0, FLOAT64)
        s, y = self.parts.bench.loaded(self._curves)

        def mean_log_excess(powers: tuple[int, ...]) -> float:
            """Return how far above their minima two steps in these variables leave the curves."""
            step = self._step(steps.GAUSS_NEWTON, 0.0, powers, FLOAT64)
            bench = Bench(replace(self.parts.fitter, course=[start, step, step]))
            own = s.copy()
            bench.run_course(own, y)
            least = bench.row(self._from_truth, "RSS")
            excess = np.nan_to_num(bench.row(own, "RSS") / least - 1, nan=1.0)
            return float(np.log(np.clip(excess, bench.row(own, "TOLERANCE"), 1)).mean())

        best, scales = (1,) * self.state.model.size, self.state.scales
        for i in self.state.model.nonlinear:
            if scales.low[i] * scales.high[i] > 0:
                choices = [(*best[:i], power, *best[i + 1 :]) for power in steps.POWERS]
                best = min(choices, key=mean_log_excess)
        return best

    @cached_property
    def _from_truth(self) -> np.ndarray:
        """The state after a descent from the true unknowns, which has each curve's minimum."""
        return self.parts.from_truth(self._curves)[0]

    def fitter(self, form: Form, constants: Constants) -> Fitter:
        """Return the fitter of a form with these constants."""
        precision = FLOAT64 if forms.DOUBLE in form else FLOAT32
        width = constants.width if "width" in form.tunable else 0
        plain = (1,) * self.state.model.size
        damping = constants.damping if forms.DAMPED in form else 0.0
        powers = self.powers if forms.WARPED in form else plain
        course = [self._start(form.sources, width, precision)]
        for kind in _kinds_of_steps(form, constants):
            if kind == steps.GAUSS_NEWTON:
                course.append(self._step(kind, damping, powers, precision))
            elif kind != steps.LINEAR or self.state.model.linear:
                course.append(self._step(kind, 0.0, plain, precision))
        return replace(self.parts.fitter, course=course)

    def _new_score(self, form: Form, constants: Constants) -> Score:
        """Return the score of a form with these constants, on the tuning curves."""
        return self.measured(self.fitter(form, constants), self._curves, self.restart_rounds)

    @np.errstate(all="ignore")
    def measured(self, fitter: Fitter, curves: Sample, restart_rounds: np.ndarray) -> Score:
        """Return a fitter's score on some curves.

        The course and the first descent are run. The restarts are not: a curve that needs them is
        charged its entry of `restart_rounds`.
        """
        bench, (points, count) = Bench(fitter), curves.y.shape
        moving = _MOVING_A_POINT * points
        s, y = bench.loaded(curves)
        bench.run_course(s, y)
        handed = np.flatnonzero(bench.row(s, "IS_TRUSTED") == 0)
        s, y = s.take(handed, axis=1), y.take(handed, axis=2)
        rounds = bench.descend(s, y, _FOLLOWED_ROUNDS).sum()
        restarted = handed[bench.row(s, "IS_TRUSTED") == 0]
        rounds += restart_rounds[restarted].sum()
        rescue = rounds * (self._round_cost + _POOL_ROUND) + len(handed) * (moving + _WRITING)
        rescue += len(restarted) * (self._restarts_cost + 2 * moving)
        always = sum(stage.cost for stage in fitter.course) + self._check_cost
        cost = always + moving + _WRITING + rescue / count
        return Score(float(cost), len(handed) / count, len(restarted) / count)

    def tuned(self, form: Form) -> Constants:
        """Return a form's best constants, by a coordinate search that ends with the steps again."""
        best = Constants(steps=1 if forms.NEWTON in form else 3)
        for name in [*form.tunable, "steps"]:
            for direction in (1, -1):
                best = self._walked(form, best, name, direction)
        return best

    def _walked(self, form: Form, best: Constants, name: str, direction: int) -> Constants:
        """Move one constant along its values, in one direction, for as long as the cost falls."""
        values = CHOICES[name]
        place = values.index(getattr(best, name)) + direction
        while 0 <= place < len(values):
            other = best._replace(**{name: values[place]})  # type: ignore[arg-type]
            if math.log(self.score(form, best).cost / self.score(form, other).cost) < _LEAST_GAIN:
                break
            best, place = other, place + direction
        return best


def _kinds_of_steps(form: Form, constants: Constants) -> list[str]:
    """Return the kind of each step of a form, in order."""
    kinds = [steps.LINEAR] if forms.LINEAR in form else []
    for _ in range(constants.steps):
        if forms.PROJECTED in form:
            kinds.append(steps.LINEAR)
        kinds.append(steps.GAUSS_NEWTON)
    if forms.NEWTON in form:
        kinds += [steps.NEWTON] * constants.newton_steps
    has_left_a_matrix = any(kind != steps.LINEAR for kind in kinds)
    if forms.CHORD in form and has_left_a_matrix:
        kinds.append(steps.CHORD)
    return kinds
