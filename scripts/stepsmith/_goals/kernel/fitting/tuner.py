"""The cheapest code of one form that meets the error.

The steps fix a band of starts that will do. The start gets the fewest terms that stay inside it,
and formulas replace the library's functions. Then all constants are tuned together, and whatever
the error can spare is trimmed away.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algebra.steps import chained
from stepsmith._goals.kernel.fitting.approximations import inlined
from stepsmith._goals.kernel.fitting.describing import described
from stepsmith._goals.kernel.fitting.features import Candidates, Survey, own_start
from stepsmith._goals.kernel.fitting.minimax import Minimax, Tuned
from stepsmith._goals.kernel.fitting.starts import Recipe, best_cuts, fitted_start
from stepsmith._goals.kernel.fitting.trimming import trimmed
from stepsmith._goals.kernel.fitting.views import View, sound_views
from stepsmith._goals.kernel.forms import VIEWS, Form
from stepsmith._goals.kernel.problem import Problem, X
from stepsmith._goals.kernel.program.operations import likely_cost
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.program.tidying import tidied
from stepsmith._goals.kernel.truth import Sample

AIM = 0.85  # of the error allowed: the rest is for the points between the samples, and the proof
# By the number of parameters: the points fitted, and a start's most terms.
_FITTED_ROWS = (160, 350, 600, 800)
_MOST_TERMS = (24, 48, 64, 72)
_MOST_FEATURES = 6
_SURVEYED_VIEWS = 6
_NEED_ROWS = 3000  # the points that show what a function's stand-in must do
_MOST_STEPS = 8
_FIRST_ROUNDS = 30
# Shares of a band for the start and for the stand-ins: hopeful ones, then safe ones.
_SHARES = ((1.0, 0.3), (0.3, 0.05))


@dataclass(frozen=True)
class Built:
    """A tuned kernel, and what it came to be made of."""

    kernel: Expr
    error: float
    how: str


class Tuner:
    def __init__(self, problem: Problem, sample: Sample) -> None:
        self.problem, self.sample = problem, sample
        self.rows = _FITTED_ROWS[len(problem.axes) - 1]
        self._surveys: dict[tuple[int, str], Survey] = {}
        self._built: dict[object, Built | None] = {}

    @cached_property
    def _ranked(self) -> list[tuple[View, Candidates]]:
        """The most promising views, on the whole sample, each with its candidate features."""
        problem, few = self.problem, self.sample.take(np.arange(self.rows))

        def step_cost(view: View) -> int:
            return likely_cost([view.step("order4"), view.rewrite.back])

        def price(candidates: Candidates) -> float:
            survey = Survey(candidates, "poly")
            return step_cost(candidates.view) + survey.price(survey.best)

        views = sorted(sound_views(problem, few), key=step_cost)[:_SURVEYED_VIEWS]
        ranked = sorted((Candidates(problem, view) for view in views), key=price)
        whole = [(View(c.view.rewrite, self.sample, c.view.collects), c) for c in ranked]
        sound = [pair for pair in whole if pair[0].is_sound(problem.max_error)]
        return (sound or whole)[: len(VIEWS)]

    def _recipe(self, form: Form, index: int) -> Recipe | None:
        if not form.fit:
            return None
        if (index, form.fit) not in self._surveys:
            self._surveys[index, form.fit] = Survey(self._ranked[index][1], form.fit)
        survey = self._surveys[index, form.fit]
        named = [feature for name in form.operands for feature in survey.operand(name)]
        features = tuple(dict.fromkeys(named or survey.operand("plain")))[:_MOST_FEATURES]
        return Recipe(form.fit, features, best_cuts(survey, features, form.cuts))

    def tune(
        self, form: Form, aim: float | None = None, more: Sample | None = None
    ) -> Built | None:
        """`aim` is the error to keep to on the sample, and on `more` points if there are any."""
        index, aim = form.view % len(self._ranked), aim or AIM * self.problem.max_error
        view, recipe = self._ranked[index][0], self._recipe(form, index)
        if more:
            view = View(view.rewrite, self.sample.joined(more), view.collects)
            return self._build(view, recipe, form.steps, aim)
        key = index, recipe, form.steps, aim
        if key not in self._built:
            self._built[key] = self._build(view, recipe, form.steps, aim)
        return self._built[key]

    def retuned(self, built: Built, more: Sample, aim: float) -> Built | None:
        """The same code, with constants that also suit these points."""
        tuned = Minimax(self.sample.joined(more), self.rows, aim).tuned(built.kernel, _FIRST_ROUNDS)
        return Built(tuned.kernel, tuned.error, built.how) if tuned.error <= aim else None

    def _build(
        self, view: View, recipe: Recipe | None, steps: tuple[str, ...], aim: float
    ) -> Built | None:
        """Where no start will do, the last step is repeated."""
        while not (start := self._start(view, recipe, steps, aim)):
            if len(steps) >= (_MOST_STEPS if recipe is None else 3):
                return None
            steps += steps[-1:] or ("halley",)
        minimax = Minimax(view.sample, self.rows, aim)
        for start_share, inline_share in _SHARES:
            if start_share < 1:
                start = self._start(view, recipe, steps, start_share * aim) or start
            kernel = self._assembled(view, start, steps, aim, inline_share)
            tuned = minimax.tuned(kernel, _FIRST_ROUNDS)
            if tuned.error <= aim:
                break
        else:  # the library's functions may yet do it
            kernel = tidied(chained(start, [*map(view.step, steps), view.rewrite.back]))
            tuned = Tuned(kernel, float(view.sample.errors(kernel).max()))
            if tuned.error > aim:
                return None
        tuned = trimmed(tuned, minimax)
        return Built(
            tuned.kernel,
            tuned.error,
            described(self.problem, view.rewrite, recipe, steps, tuned.kernel),
        )

    def _start(
        self, view: View, recipe: Recipe | None, steps: tuple[str, ...], error: float
    ) -> Expr | None:
        problem, sample = self.problem, view.sample
        if recipe:
            band, most = view.band(steps, error), _MOST_TERMS[len(problem.axes) - 1]
            return fitted_start(problem, recipe, sample.points, band, self.rows, most)
        start = own_start(problem, view)
        kernel = chained(start, [*map(view.step, steps), view.rewrite.back])
        return start if sample.errors(kernel).max() <= error else None

    def _assembled(
        self, view: View, start: Expr, steps: tuple[str, ...], aim: float, share: float
    ) -> Expr:
        """Each stage may stray by a share of the band that the later ones leave it."""
        rows = np.arange(min(_NEED_ROWS, len(view.sample)))
        rows = np.union1d(rows, np.arange(len(self.sample), len(view.sample)))
        few = view.sample.take(rows)
        allowed = [view.band(steps[i:], aim).width[rows] for i in range(len(steps) + 1)]
        inputs, stages = few.inputs, []
        exact = [start, *map(view.step, steps), view.rewrite.back]
        for stage, width in zip(exact, [*allowed, aim * few.scales], strict=True):
            stages.append(inlined(stage, inputs, share * width))
            inputs[X.name] = evaluate(stages[-1], inputs)
        return tidied(chained(stages[0], stages[1:]))
