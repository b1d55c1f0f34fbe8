"""The cheapest code of one form that meets the error.

The steps fix a band of starts that will do. The start gets the fewest terms that stay inside it,
and approximations replace the library's functions. Then all constants are tuned together, and
whatever the error can spare is trimmed away.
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
from stepsmith._goals.kernel.tuning.features import FeaturePool, digit_cost, own_starts
from stepsmith._goals.kernel.tuning.formulations import Formulation, as_written, sound_formulations
from stepsmith._goals.kernel.tuning.minimax import Minimax, Tuned
from stepsmith._goals.kernel.tuning.starts import StartModel, fitted_start, start_models
from stepsmith._goals.kernel.tuning.tables import Tabulator
from stepsmith._goals.kernel.tuning.trimming import trimmed
from stepsmith._program.costs import cost_of, likely_cost

AIM = 0.85  # of the error allowed: the rest is for the points between the samples, and the proof
# By the number of parameters: the points fitted, and a start's most terms.
_FITTED_ROWS = (160, 350, 600, 800)
_MOST_TERMS = (32, 48, 64, 72)
_COMPARED_FORMULATIONS = 5
_EXPONENTIAL_COST = 10
_REQUIREMENT_ROWS = 3000  # the points that show what a function's approximation must do
_MOST_STEPS, _MOST_PLAIN_STEPS = 4, 10  # from a fitted start, and from the study's
_TYPICAL_STEPS = ("order4",)  # by which formulations and features are ranked
_FIRST_ROUNDS = 30
# Shares of a band for the start and for the approximations: hopeful ones, then safe ones.
_SHARES = ((1.0, 0.3), (0.3, 0.05))
Pools = tuple[FeaturePool, ...]  # one for each unknown
Start = tuple[StartModel, ...] | str  # fitted ones, a kind of table, or "" for the study's own


@dataclass(frozen=True)
class Kernel:
    """A tuned program, its worst error on the sample, and its method in words."""

    program: Program
    error: float
    how: str


@dataclass(frozen=True)
class Begun:
    """A start. There is nothing to tune in a table, so what is read from one counts as a further
    input of `sample`; `lookups` says what each of those stands for."""

    values: Vector
    sample: Sample
    lookups: dict[Expr, Expr]


class Tuner:
    def __init__(self, truth: Truth, sample: Sample) -> None:
        self.truth, self.problem, self.whole = truth, truth.problem, sample
        self.rows = self.problem.domain.by_size(_FITTED_ROWS)
        self.factors = self._factors(sample.roots)
        self.sample = self._regular(sample)
        self.tabulator = Tabulator(truth, sample)
        self._built: dict[object, Kernel | None] = {}
        self._on_whole_sample = cache(lambda pools: pools[0].formulation.on(self.sample))
        self._is_costly = fixed_cost(bundled(self.problem.residuals)) > 0
        self._tables_alone = cache(self._table_alone)

    def _table_alone(self, fit: str, aim: float) -> Kernel | None:
        return self._build(self._on_whole_sample(self._direct), fit, (), aim)

    def _factors(self, rows: np.ndarray) -> Vector:
        if not self.problem.relative:
            return (ONE,) * len(rows)
        return factors_of(self.problem.domain, self.whole.points, rows)

    def _is_zero(self, sample: Sample) -> np.ndarray:
        """Where only a factor can meet the error."""
        factors = evaluate_all(self.factors, sample.inputs)
        return np.logical_and(
            self.problem.relative, (np.vstack([sample.values, factors]) == 0).any(axis=0)
        )

    def _regular(self, sample: Sample) -> Sample:
        return sample.take(np.flatnonzero(~self._is_zero(sample)))

    def _pools(self, formulation: Formulation, steps: tuple[str, ...]) -> Pools:
        return tuple(FeaturePool(formulation, steps, index) for index in range(len(self.factors)))

    @cached_property
    def _formulations(self) -> list[Formulation]:
        few = self.sample.take(np.arange(self.rows))
        sound = sound_formulations(self.problem, few, self.factors)
        zeros = self.whole.take(np.flatnonzero(self._is_zero(self.whole)))
        kept = [each for each in sound if each.on(zeros).holds_still(self.problem.max_error)]
        return kept or [as_written(self.problem, few, self.factors)]

    @cached_property
    def _ranked(self) -> list[Pools]:
        """The features of the most promising formulations."""

        def step_cost(formulation: Formulation) -> int:
            return likely_cost(formulation.finished(self.problem.unknowns, _TYPICAL_STEPS))

        def reach(formulation: Formulation) -> float:
            """The logarithm of the error that its step can mend."""
            widths = formulation.band(_TYPICAL_STEPS, self.problem.max_error).width
            moved = formulation.run(formulation.ending, formulation.roots + widths)
            errors = np.nan_to_num(formulation.sample.worst(moved), posinf=1.0)
            return float(np.log(np.quantile(errors, 0.2) + 1e-300))

        def price(pools: Pools) -> float:
            poly = pools[0].selector("poly")
            starts = [poly.price(poly.best)]
            for fit, more in (
                ("ratio", cost_of("/", self.problem.precision)),
                ("power", _EXPONENTIAL_COST),
            ):
                selector = pools[0].selector(fit)
                starts += [selector.price(selector.operand(n)) + more for n in ("plain", "scaled")]
            return step_cost(pools[0].formulation) + min(starts)

        # Those that differ by a factor take the same steps, so the cheapest stands for all.
        distinct: dict[float, Formulation] = {}
        for formulation in sorted(self._formulations, key=step_cost):
            distinct.setdefault(round(reach(formulation), 1), formulation)
        worth = digit_cost(len(self.problem.domain))
        promising = sorted(distinct, key=lambda each: step_cost(distinct[each]) - worth * each)
        compared = [distinct[each] for each in promising[:_COMPARED_FORMULATIONS]]
        ranked = sorted((self._pools(each, _TYPICAL_STEPS) for each in compared), key=price)
        sound = (pools for pools in ranked if self._on_whole_sample(pools).is_sound())
        return list(itertools.islice(sound, len(RANKS))) or ranked[:1]

    @cached_property
    def _direct(self) -> Pools:
        """For forms with no step, and the study's own start: the equations in their own unknowns,
        or the smooth branch of one with a kink."""
        own = [each for each in self._formulations if each.rewrite.into == self.problem.unknowns]
        branches = [each for each in own if each.rewrite.is_branch]
        plain = as_written(self.problem, self._formulations[0].sample, self.factors)
        return self._pools((*branches, *own, plain)[0], ())

    @cached_property
    def _reduced(self) -> "tuple[Reduction, Tuner] | None":
        if not (reduction := reduction_of(self.truth, self.whole)):
            return None
        truth = self.truth.changed(replace(self.problem, domain=reduction.domain))
        own = reduction.domain.searching_points(0, 2 * self.rows)
        points = np.hstack([own, reduction.reduced(self.whole.points)])
        return reduction, Tuner(truth, self.truth.beside(self.whole, points))

    @cached_property
    def _smaller(self) -> "Tuner | None":
        """For a system, less the unknowns that its equations give outright."""
        problem, sample = eliminated(self.problem, self.whole)
        return None if problem is self.problem else Tuner(self.truth.changed(problem), sample)

    def _with_fewer_unknowns(self, form: Form, aim: float, more: Sample | None) -> Kernel | None:
        inner = self._smaller
        assert inner
        kept = [x in inner.problem.unknowns for x in self.problem.unknowns]
        more = more and replace(more, roots=more.roots[kept])
        built = inner.tune(replace(form, rank=form.rank - 1), aim, more)
        names = ", ".join(name for name in self.problem.names if name not in inner.problem.names)
        return built and replace(built, how=f"solve for {names} outright; {built.how}")

    def tune(
        self, form: Form, aim: float | None = None, more: Sample | None = None
    ) -> Kernel | None:
        """`aim` is the error to keep to on the sample, and on `more` points if there are any.
        Where no start will do, the last step is repeated."""
        aim = aim or AIM * self.problem.max_error
        if form.rank and self._smaller:
            return self._with_fewer_unknowns(form, aim, more)
        if form.folds and (folded := self._folded(replace(form, folds=False), aim, more)):
            return folded
        form = replace(form, folds=False)
        # One call of an incomplete function costs more than a table that needs no step.
        may_drop_steps = self._is_costly and form.fit in TABLES and form.steps and not more
        if may_drop_steps and (alone := self._tables_alone(form.fit, aim)):
            return alone
        if form.rank or (form.fit and form.steps):
            pools = self._ranked[form.rank % len(self._ranked)]
        else:
            pools = self._direct
        formulation = self._on_whole_sample(pools)
        is_regressed = form.fit and form.fit not in TABLES
        start: Start = start_models(pools, form) if is_regressed else form.fit
        if more:
            formulation = formulation.on(self.sample.joined(self._regular(more)))
        key = pools, start, form.steps, aim
        if not more and key in self._built:
            return self._built[key]
        if form.steps and not formulation.holds_still(aim):
            return None
        built = self._build(formulation, start, form.steps, aim)
        if built is None and len(form.steps) < (_MOST_STEPS if form.fit else _MOST_PLAIN_STEPS):
            longer = replace(form, steps=form.steps + (form.steps[-1:] or ("halley",)))
            built = self.tune(longer, aim, more)
        if not more:
            self._built[key] = built
        return built

    def _folded(self, form: Form, aim: float, more: Sample | None) -> Kernel | None:
        if not self._reduced:
            return None
        reduction, inner = self._reduced
        if more:
            more = inner.truth.beside(inner.whole, reduction.reduced(more.points))
        if not (built := inner.tune(form, aim, more)):
            return None
        values = reduction.unfolded(built.program.values)
        return self._kernel(
            values, f"{reduction.how}; {built.how}", (aim + self.problem.max_error) / 2
        )

    def _kernel(self, values: Vector, how: str, most: float) -> Kernel | None:
        error = float(self.whole.errors(values).max())
        return Kernel(self.problem.program(values), error, how) if error <= most else None

    def retuned(self, built: Kernel, more: Sample, aim: float) -> Kernel | None:
        """The same code, with constants that also suit these points."""
        if built.program.tables:  # whose cells must stay where they are
            return None
        minimax = Minimax(self.sample.joined(self._regular(more)), self.rows, aim)
        tuned = minimax.tuned(bundled(built.program.values), _FIRST_ROUNDS)
        return self._kernel(tuned.kernel.args, built.how, aim) if tuned.error <= aim else None

    def _build(
        self, formulation: Formulation, start: Start, steps: tuple[str, ...], aim: float
    ) -> Kernel | None:
        if start in TABLES and not steps and not formulation.rewrite.is_branch:
            formulation = self._of_outputs(formulation)
        first = None
        for start_share, inline_share in _SHARES:
            if not (first := self._start(formulation, start, steps, start_share * aim) or first):
                return None
            kernel = self._assembled(formulation, first, steps, aim, inline_share)
            minimax = Minimax(first.sample, self.rows, aim)
            if (tuned := minimax.tuned(kernel, _FIRST_ROUNDS)).error <= aim:
                break
        else:  # the library's functions may yet do it
            assert first
            kernel = tidied(bundled(formulation.finished(first.values, steps)))
            tuned = Tuned(kernel, float(first.sample.errors(kernel.args).max()))
            if tuned.error > aim:
                return None
        # Beside an incomplete function, trimming takes long and saves next to nothing.
        if not fixed_cost(tuned.kernel):
            tuned = trimmed(tuned, minimax)
        values = tuple(replaced(tuned.kernel.args, first.lookups))
        return self._kernel(values, described(formulation, start, steps, values), aim)

    def _of_outputs(self, formulation: Formulation) -> Formulation:
        """One whose unknowns are the outputs, so that a table may hold them."""
        sample = replace(formulation.sample, roots=formulation.sample.values)
        return as_written(self.problem.for_outputs(), sample, self._factors(self.whole.values))

    def _start(
        self, formulation: Formulation, start: Start, steps: tuple[str, ...], error: float
    ) -> Begun | None:
        sample = formulation.sample
        if not start:
            own = own_starts(formulation)
            meets = sample.errors(formulation.finished(own, steps)).max() <= error
            return Begun(own, sample, {}) if meets else None
        if isinstance(start, str):
            return self._from_table(formulation, steps, error, logarithmic=start != TABLES[0])
        most, fitted = self.problem.domain.by_size(_MOST_TERMS), []
        for unknown, model in enumerate(start):
            band, roots = formulation.cofactor_band(steps, error, unknown)
            if not (one := fitted_start(model, formulation, band, roots, self.rows, most)):
                return None
            fitted.append(one * formulation.factors[unknown])
        return Begun(tuple(fitted), sample, {})

    def _from_table(
        self, formulation: Formulation, steps: tuple[str, ...], error: float, logarithmic: bool
    ) -> Begun | None:
        sample, signs = formulation.sample, np.sign(formulation.roots * formulation.factor_values())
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
        return Begun(values, replace(sample, points=points), lookups)

    def _assembled(
        self,
        formulation: Formulation,
        start: Begun,
        steps: tuple[str, ...],
        aim: float,
        share: float,
    ) -> Expr:
        """Each stage may stray by a share of the band that the later ones leave it."""
        rows = np.arange(min(_REQUIREMENT_ROWS, len(start.sample)))
        rows = np.union1d(rows, np.arange(len(self.sample), len(start.sample)))
        few, exact = start.sample.take(rows), [start.values, *formulation.stages(steps)]
        allowed = [formulation.band(steps[i:], aim).width[:, rows] for i in range(len(exact) - 1)]
        inputs, precision = few.inputs, self.problem.precision
        stages: list[Vector] = []
        for stage, width in zip(exact, [*allowed, aim * few.scales], strict=True):
            if stages:
                inputs = formulation.problem.inputs(few.points, evaluate_all(stages[-1], inputs))
            stages.append(inlined(bundled(stage), inputs, share * width, precision).args)
        return tidied(bundled(formulation.chained(stages[0], stages[1:])))
