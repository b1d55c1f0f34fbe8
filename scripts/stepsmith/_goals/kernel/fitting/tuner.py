"""The cheapest code of one form that meets the error.

The steps fix a band of starts that will do. The start gets the fewest terms that stay inside it,
and formulas replace the library's functions. Then all constants are tuned together, and whatever
the error can spare is trimmed away.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algebra.rewrites import Rewrite
from stepsmith._goals.kernel.algebra.steps import chained
from stepsmith._goals.kernel.fitting.approximations import inlined
from stepsmith._goals.kernel.fitting.describing import described
from stepsmith._goals.kernel.fitting.features import Candidates, Survey, digit_cost, own_start
from stepsmith._goals.kernel.fitting.minimax import Minimax, Tuned
from stepsmith._goals.kernel.fitting.starts import Recipe, best_cuts, fitted_start
from stepsmith._goals.kernel.fitting.trimming import trimmed
from stepsmith._goals.kernel.fitting.views import View, sound_views
from stepsmith._goals.kernel.forms import VIEWS, Form
from stepsmith._goals.kernel.problem import Problem, X
from stepsmith._goals.kernel.program.operations import COSTS, likely_cost
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.program.tidying import tidied
from stepsmith._goals.kernel.truth import Sample

AIM = 0.85  # of the error allowed: the rest is for the points between the samples, and the proof
# By the number of parameters: the points fitted, and a start's most terms.
_FITTED_ROWS = (160, 350, 600, 800)
_MOST_TERMS = (32, 48, 64, 72)
_MOST_FEATURES = 6
_SURVEYED_VIEWS = 5
_EXPONENTIAL_COST = 10
_NEED_ROWS = 3000  # the points that show what a function's stand-in must do
_MOST_STEPS, _MOST_PLAIN_STEPS = 4, 10  # from a fitted start, and from the study's
_TYPICAL_STEPS = ("order4",)  # by which views and features are ranked
_FIRST_ROUNDS = 30
# Shares of a band for the start and for the stand-ins: hopeful ones, then safe ones.
_SHARES = ((1.0, 0.3), (0.3, 0.05))


@dataclass(frozen=True)
class Built:
    """A tuned kernel, and what it came to be made of."""

    kernel: Expr
    error: float
    how: str


class Prospect:
    """A view on the whole sample, with the surveys of its features on a few points."""

    def __init__(self, candidates: Candidates, sample: Sample) -> None:
        self.candidates, self._sample = candidates, sample
        self.survey = cache(partial(Survey, candidates))

    @cached_property
    def view(self) -> View:
        return View(self.candidates.view.rewrite, self._sample, self.candidates.view.collects)

    def recipe(self, form: Form) -> Recipe | None:
        if not form.fit:
            return None
        survey = self.survey(form.fit)
        named = [feature for name in form.operands for feature in survey.operand(name)]
        features = tuple(dict.fromkeys(named or survey.operand("plain")))[:_MOST_FEATURES]
        return Recipe(form.fit, features, best_cuts(survey, features, form.cuts))


class Tuner:
    def __init__(self, problem: Problem, sample: Sample) -> None:
        self.problem, self.sample = problem, sample
        self.rows = _FITTED_ROWS[len(problem.axes) - 1]
        self._built: dict[object, Built | None] = {}

    @cached_property
    def _views(self) -> list[View]:
        return sound_views(self.problem, self.sample.take(np.arange(self.rows)))

    @cached_property
    def _ranked(self) -> list[Prospect]:
        """The most promising views."""

        def step_cost(view: View) -> int:
            return likely_cost([*map(view.step, _TYPICAL_STEPS), view.rewrite.back])

        def reach(view: View) -> float:
            """The logarithm of the relative error that its step can mend."""
            widths = view.band(_TYPICAL_STEPS, self.problem.max_error).width
            moved = view.run([view.rewrite.back], view.roots + widths)
            return float(np.log(np.quantile(np.abs(view.sample.misses(moved)), 0.2) + 1e-300))

        def price(prospect: Prospect) -> float:
            poly = prospect.survey("poly")
            starts = [poly.price(poly.best)]
            for fit, more in (("ratio", COSTS["/"]), ("power", _EXPONENTIAL_COST)):
                survey = prospect.survey(fit)
                starts += [survey.price(survey.operand(n)) + more for n in ("plain", "scaled")]
            return step_cost(prospect.candidates.view) + min(starts)

        # Views that differ by a factor take the same steps, so the cheapest stands for all.
        distinct: dict[float, View] = {}
        for view in sorted(self._views, key=step_cost):
            distinct.setdefault(round(reach(view), 1), view)
        worth = digit_cost(len(self.problem.axes))
        promising = sorted(distinct, key=lambda each: step_cost(distinct[each]) - worth * each)
        views = [distinct[each] for each in promising[:_SURVEYED_VIEWS]]
        prospects = (Candidates(self.problem, view, _TYPICAL_STEPS) for view in views)
        ranked = sorted((Prospect(each, self.sample) for each in prospects), key=price)
        sound = (each for each in ranked if each.view.is_sound(self.problem.max_error))
        return list(itertools.islice(sound, len(VIEWS))) or ranked[:1]

    @cached_property
    def _direct(self) -> Prospect:
        """The equation as it stands, for forms with no step and for the study's own start."""
        view = self._views[0]
        if view.rewrite.back is not X:
            view = View(Rewrite(self.problem.residual), view.sample, collects=False)
        return Prospect(Candidates(self.problem, view, ()), self.sample)

    def tune(
        self, form: Form, aim: float | None = None, more: Sample | None = None
    ) -> Built | None:
        """`aim` is the error to keep to on the sample, and on `more` points if there are any.
        Where no start will do, the last step is repeated."""
        aim = aim or AIM * self.problem.max_error
        if form.view or (form.fit and form.steps):
            prospect = self._ranked[form.view % len(self._ranked)]
        else:
            prospect = self._direct
        view, recipe = prospect.view, prospect.recipe(form)
        if more:
            view = View(view.rewrite, self.sample.joined(more), view.collects)
        key = prospect, recipe, form.steps, aim
        if not more and key in self._built:
            return self._built[key]
        built = self._build(view, recipe, form.steps, aim)
        if built is None and len(form.steps) < (_MOST_STEPS if form.fit else _MOST_PLAIN_STEPS):
            longer = replace(form, steps=form.steps + (form.steps[-1:] or ("halley",)))
            built = self.tune(longer, aim, more)
        if not more:
            self._built[key] = built
        return built

    def retuned(self, built: Built, more: Sample, aim: float) -> Built | None:
        """The same code, with constants that also suit these points."""
        tuned = Minimax(self.sample.joined(more), self.rows, aim).tuned(built.kernel, _FIRST_ROUNDS)
        return Built(tuned.kernel, tuned.error, built.how) if tuned.error <= aim else None

    def _build(
        self, view: View, recipe: Recipe | None, steps: tuple[str, ...], aim: float
    ) -> Built | None:
        if not (start := self._start(view, recipe, steps, aim)):
            return None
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
            return fitted_start(recipe, view, band, self.rows, most)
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
