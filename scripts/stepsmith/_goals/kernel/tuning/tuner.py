"""The cheapest code of one form that meets the error.

    1. A formulation, or way to write the equations, is chosen by the form's rank.
    2. Its steps fix a band: at each point, the starts from which they end within the error.
    3. The start gets the fewest terms, or the cheapest table, that stays inside the band.
    4. Short formulas replace the library's functions.
    5. All constants are tuned together, and operations that the error can spare are trimmed away.

The aim is the error to keep to on the sample, which is a little less than the study allows.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from stepsmith._expressions.nodes import ONE, Expr, call, replaced
from stepsmith._goals.kernel.algorithm.algebra.elimination import eliminated
from stepsmith._goals.kernel.algorithm.forms import RANKS, TABLES, Form
from stepsmith._goals.kernel.algorithm.problem import Vector
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.symmetry import Reduction, reduction_of
from stepsmith._goals.kernel.algorithm.tape import bundled, evaluate_all
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.algorithm.zeros import factors_of
from stepsmith._goals.kernel.tuning.approximations import fixed_cost, inlined
from stepsmith._goals.kernel.tuning.describing import described
from stepsmith._goals.kernel.tuning.features import own_starts
from stepsmith._goals.kernel.tuning.formulations import Formulation, as_written, sound_formulations
from stepsmith._goals.kernel.tuning.minimax import Minimax, Tuned
from stepsmith._goals.kernel.tuning.ranking import Pools, feature_pools, ranked_pools
from stepsmith._goals.kernel.tuning.starts import StartModel, fitted_start, start_models
from stepsmith._goals.kernel.tuning.tables import Tabulator
from stepsmith._goals.kernel.tuning.trimming import trimmed

AIM = 0.85  # of the error allowed: the rest is for the points between the samples, and the proof
# By the number of parameters: the points fitted from the outset, and a start's most terms.
_FITTED_ROWS = (160, 350, 600, 800)
_MOST_TERMS = (32, 48, 64, 72)
_REQUIREMENT_ROWS = 3000  # the points that show what a function's approximation must do
_MOST_STEPS = 4  # from a fitted start
_MOST_PLAIN_STEPS = 10  # from the study's start
_FIRST_ROUNDS = 30  # of Levenberg-Marquardt, for a kernel that is newly put together
# Shares of a band for the start and for the approximations: hopeful ones, then safe ones.
_SHARES = ((1.0, 0.3), (0.3, 0.05))

StartKind = tuple[StartModel, ...] | str  # fitted ones, a kind of table, or "" for the study's own


@dataclass(frozen=True)
class Kernel:
    """A tuned program, its worst error on the sample, and its method in words."""

    program: Program
    error: float
    how: str


@dataclass(frozen=True)
class _BuiltStart:
    """A start for each unknown, and the sample on which the kernel is to be tuned.

    A table has nothing to tune, so each value that is read from one counts as a further input of
    `sample`. `lookups` gives the code that each of those inputs stands for.
    """

    values: Vector
    sample: Sample
    lookups: dict[Expr, Expr]


class Tuner:
    """A builder of kernels for one problem, which shares its work between forms.

    Attributes:
        whole: the sample on which every kernel is finally checked.
        sample: the same without the zeros, at which there is no relative error to fit.
        rows: how many points are fitted from the outset.
        factors: for each unknown, the powers with which it vanishes; see `algorithm.zeros`.
    """

    def __init__(self, truth: Truth, sample: Sample) -> None:
        self.truth, self.problem, self.whole = truth, truth.problem, sample
        self.rows = self.problem.domain.by_size(_FITTED_ROWS)
        self.factors = self._factors(sample.roots)
        self.sample = self._regular(sample)
        self.tabulator = Tabulator(truth, sample)
        self._built: dict[object, Kernel | None] = {}
        # Features are chosen on a few points. This gives their formulation on all of `sample`.
        self._on_whole_sample = cache(lambda pools: pools[0].formulation.on(self.sample))
        self._is_costly = fixed_cost(bundled(self.problem.residuals)) > 0
        self._tables_alone = cache(self._table_alone)

    def _table_alone(self, fit: str, aim: float) -> Kernel | None:
        """Return the kernel that is a table of this kind with no steps, if one meets the aim."""
        return self._build(self._on_whole_sample(self._pools_in_own_unknowns), fit, (), aim)

    def _factors(self, rows: np.ndarray) -> Vector:
        """Return the vanishing factor of each row of values; 1 if the error is absolute."""
        if not self.problem.relative:
            return (ONE,) * len(rows)
        return factors_of(self.problem.domain, self.whole.points, rows)

    def _is_zero(self, sample: Sample) -> np.ndarray:
        """Return whether each point is a zero, where only a factor can meet a relative error."""
        if not self.problem.relative:
            return np.zeros(len(sample), bool)
        factors = evaluate_all(self.factors, sample.inputs)
        return (np.vstack([sample.values, factors]) == 0).any(axis=0)

    def _regular(self, sample: Sample) -> Sample:
        """Return the sample without its zeros."""
        return sample.take(np.flatnonzero(~self._is_zero(sample)))

    @cached_property
    def _formulations(self) -> list[Formulation]:
        """The formulations that work on a few points and at the zeros, or else the study's own."""
        few = self.sample.take(np.arange(self.rows))
        sound = sound_formulations(self.problem, few, self.factors)
        zeros = self.whole.take(np.flatnonzero(self._is_zero(self.whole)))
        kept = [each for each in sound if each.on(zeros).holds_still(self.problem.max_error)]
        return kept or [as_written(self.problem, few, self.factors)]

    @cached_property
    def _ranked(self) -> list[Pools]:
        """The features of the best formulations that work on the whole sample, best first."""
        ranked = ranked_pools(self._formulations)
        sound = (pools for pools in ranked if self._on_whole_sample(pools).is_sound())
        return list(itertools.islice(sound, len(RANKS))) or ranked[:1]

    @cached_property
    def _pools_in_own_unknowns(self) -> Pools:
        """The features for forms that have no step, or that begin at the study's start.

        Their formulation makes no change of variable. If one side of a kink can be solved outright,
        the other side's equation is preferred, and the kernel picks between the two roots.
        """
        own = [each for each in self._formulations if each.rewrite.into == self.problem.unknowns]
        branches = [each for each in own if each.rewrite.is_branch]
        plain = as_written(self.problem, self._formulations[0].sample, self.factors)
        preferred = [*branches, *own, plain]
        return feature_pools(preferred[0], ())

    @cached_property
    def _reduced(self) -> "tuple[Reduction, Tuner] | None":
        """The problem's symmetries and a tuner for the domain that they leave, if it has any."""
        if not (reduction := reduction_of(self.truth, self.whole)):
            return None
        truth = self.truth.changed(replace(self.problem, domain=reduction.domain))
        own = reduction.domain.searching_points(0, 2 * self.rows)
        points = np.hstack([own, reduction.reduced(self.whole.points)])
        return reduction, Tuner(truth, self.truth.beside(self.whole, points))

    @cached_property
    def _smaller(self) -> "Tuner | None":
        """A tuner for the system without the unknowns that it gives outright, if there are any."""
        problem, sample = eliminated(self.problem, self.whole)
        return None if problem is self.problem else Tuner(self.truth.changed(problem), sample)

    def _with_fewer_unknowns(self, form: Form, aim: float, more: Sample | None) -> Kernel | None:
        """Return the kernel of a form, with the unknowns eliminated that can be."""
        inner = self._smaller
        assert inner
        kept = [x in inner.problem.unknowns for x in self.problem.unknowns]
        if more:
            more = replace(more, roots=more.roots[kept])
        built = inner.tune(replace(form, rank=form.rank - 1), aim, more)
        names = ", ".join(name for name in self.problem.names if name not in inner.problem.names)
        if built is None:
            return None
        return replace(built, how=f"solve for {names} outright; {built.how}")

    def tune(
        self, form: Form, aim: float | None = None, more: Sample | None = None
    ) -> Kernel | None:
        """Return the cheapest kernel found for a form, or None if none meets the aim.

        `aim` is the error to keep to on the sample, and on `more` points if there are any. Where no
        start will do, the last step is repeated; a form with no step gets Halley's.
        """
        aim = aim or AIM * self.problem.max_error
        if form.rank and self._smaller:
            return self._with_fewer_unknowns(form, aim, more)
        if form.folds and (folded := self._folded(replace(form, folds=False), aim, more)):
            return folded
        form = replace(form, folds=False)
        # One call of an incomplete gamma or beta costs more than a table that needs no step.
        may_drop_steps = self._is_costly and form.fit in TABLES and form.steps and not more
        if may_drop_steps and (alone := self._tables_alone(form.fit, aim)):
            return alone
        if form.rank or (form.fit and form.steps):
            pools = self._ranked[form.rank % len(self._ranked)]
        else:
            pools = self._pools_in_own_unknowns
        formulation = self._on_whole_sample(pools)
        is_regressed = form.fit and form.fit not in TABLES
        start: StartKind = start_models(pools, form) if is_regressed else form.fit
        if more:
            formulation = formulation.on(self.sample.joined(self._regular(more)))
        key = pools, start, form.steps, aim
        if not more and key in self._built:
            return self._built[key]
        if form.steps and not formulation.holds_still(aim):
            return None
        built = self._build(formulation, start, form.steps, aim)
        most_steps = _MOST_STEPS if form.fit else _MOST_PLAIN_STEPS
        if built is None and len(form.steps) < most_steps:
            added = form.steps[-1] if form.steps else "halley"
            built = self.tune(replace(form, steps=(*form.steps, added)), aim, more)
        if not more:
            self._built[key] = built
        return built

    def _folded(self, form: Form, aim: float, more: Sample | None) -> Kernel | None:
        """Return a kernel that first reduces its parameters by symmetry, or None."""
        if not self._reduced:
            return None
        reduction, inner = self._reduced
        if more:
            more = inner.truth.beside(inner.whole, reduction.reduced(more.points))
        if not (built := inner.tune(form, aim, more)):
            return None
        values = reduction.unfolded(built.program.values)
        # The reduction rounds too, so it may take half of what the aim leaves.
        return self._kernel(
            values, f"{reduction.how}; {built.how}", (aim + self.problem.max_error) / 2
        )

    def _kernel(self, values: Vector, how: str, most: float) -> Kernel | None:
        """Return code as a kernel, or None if its error on the whole sample exceeds `most`."""
        error = float(self.whole.errors(values).max())
        return Kernel(self.problem.program(values), error, how) if error <= most else None

    def retuned(self, built: Kernel, more: Sample, aim: float) -> Kernel | None:
        """Return the same code with constants that also suit the points `more`, or None."""
        if built.program.tables:  # whose cells must stay where they are
            return None
        minimax = Minimax(self.sample.joined(self._regular(more)), self.rows, aim)
        tuned = minimax.tuned(bundled(built.program.values), _FIRST_ROUNDS)
        return self._kernel(tuned.kernel.args, built.how, aim) if tuned.error <= aim else None

    def _build(
        self, formulation: Formulation, start: StartKind, steps: tuple[str, ...], aim: float
    ) -> Kernel | None:
        """Return the kernel with this start and these steps, or None if it misses the aim."""
        if start in TABLES and not steps and not formulation.rewrite.is_branch:
            formulation = self._of_outputs(formulation)
        built_start = None
        for start_share, inline_share in _SHARES:
            # If no start meets the safer share, the last one is kept.
            built_start = self._start(formulation, start, steps, start_share * aim) or built_start
            if built_start is None:
                return None
            kernel = self._assembled(formulation, built_start, steps, aim, inline_share)
            minimax = Minimax(built_start.sample, self.rows, aim)
            tuned = minimax.tuned(kernel, _FIRST_ROUNDS)
            if tuned.error <= aim:
                break
        else:  # the library's functions may yet do it
            assert built_start
            kernel = tidied(bundled(formulation.finished(built_start.values, steps)))
            tuned = Tuned(kernel, float(built_start.sample.errors(kernel.args).max()))
            if tuned.error > aim:
                return None
        # Beside an incomplete function, trimming takes long and saves next to nothing.
        if not fixed_cost(tuned.kernel):
            tuned = trimmed(tuned, minimax)
        values = tuple(replaced(tuned.kernel.args, built_start.lookups))
        return self._kernel(values, described(formulation, start, steps, values), aim)

    def _of_outputs(self, formulation: Formulation) -> Formulation:
        """Return a formulation whose unknowns are the outputs, so that a table may hold them."""
        sample = replace(formulation.sample, roots=formulation.sample.values)
        return as_written(self.problem.for_outputs(), sample, self._factors(self.whole.values))

    def _start(
        self, formulation: Formulation, start: StartKind, steps: tuple[str, ...], error: float
    ) -> _BuiltStart | None:
        """Return a start of this kind from which the steps meet `error`, or None."""
        sample = formulation.sample
        if not start:
            own = own_starts(formulation)
            meets = sample.errors(formulation.finished(own, steps)).max() <= error
            return _BuiltStart(own, sample, {}) if meets else None
        if isinstance(start, str):
            return self._from_table(formulation, steps, error, logarithmic=start == "power_table")
        most = self.problem.domain.by_size(_MOST_TERMS)
        fitted = []
        for unknown, model in enumerate(start):
            band, roots = formulation.cofactor_band(steps, error, unknown)
            if not (one := fitted_start(model, formulation, band, roots, self.rows, most)):
                return None
            fitted.append(one * formulation.factors[unknown])
        return _BuiltStart(tuple(fitted), sample, {})

    def _from_table(
        self, formulation: Formulation, steps: tuple[str, ...], error: float, logarithmic: bool
    ) -> _BuiltStart | None:
        """Return a start that is read from a table, of logarithms if `logarithmic`; or None."""
        sample = formulation.sample
        signs = np.sign(formulation.roots * formulation.factor_values())
        if logarithmic and not (signs * signs[:, :1] > 0).all():
            return None
        target = self.tabulator.target(formulation, steps, error, logarithmic)
        checked = None if steps else sample  # a band of starts is only rough
        if not (polynomials := self.tabulator.polynomials(target, len(signs), checked)):
            return None
        real = self.problem.precision.name
        lookups = {input_symbol(len(sample.points) + i): p for i, p in enumerate(polynomials)}
        values = tuple(
            (call("exp", read) * float(sign) if logarithmic else read) * factor
            for read, sign, factor in zip(lookups, signs[:, 0], formulation.factors, strict=True)
        )
        points = np.vstack([sample.points, evaluate_all(polynomials, sample.inputs, real)])
        return _BuiltStart(values, replace(sample, points=points), lookups)

    def _assembled(
        self,
        formulation: Formulation,
        start: _BuiltStart,
        steps: tuple[str, ...],
        aim: float,
        share: float,
    ) -> Expr:
        """Return the start, steps and outputs as one bundle, with formulas in place of calls.

        In each stage those formulas may take `share` of the band that the later stages leave it.
        """
        # The first points of the sample, and any that were added to it.
        rows = np.arange(min(_REQUIREMENT_ROWS, len(start.sample)))
        rows = np.union1d(rows, np.arange(len(self.sample), len(start.sample)))
        few = start.sample.take(rows)
        exact = [start.values, *formulation.stages(steps)]
        allowed = [formulation.band(steps[i:], aim).width[:, rows] for i in range(len(exact) - 1)]
        inputs, precision = few.inputs, self.problem.precision
        stages: list[Vector] = []
        for stage, width in zip(exact, [*allowed, aim * few.scales], strict=True):
            if stages:
                inputs = formulation.problem.inputs(few.points, evaluate_all(stages[-1], inputs))
            stages.append(inlined(bundled(stage), inputs, share * width, precision).args)
        return tidied(bundled(formulation.chained(stages[0], stages[1:])))
