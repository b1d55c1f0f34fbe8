"""The guard's stages for one objective, and the two parts of it that a study may replace.

Those parts are the *trust*, which says whether a minimum is taken for the lowest, and the
*restarts* for a curve whose minimum is not. With no study, both rest on the one curve alone.

The *course* is the fixed sequence of stages that every curve takes before it is checked.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import ONE, ZERO, Expr, call
from stepsmith._goals.fitter.algorithm.conditions import (
    at_least,
    at_most,
    flag_of,
    greater,
    is_not_nan,
    is_set,
    less,
    only_if,
    select,
)
from stepsmith._goals.fitter.algorithm.leaves import Y, neighbours, plane, state_row
from stepsmith._goals.fitter.algorithm.matrices import flattened
from stepsmith._goals.fitter.algorithm.objective import Objective, Sums
from stepsmith._goals.fitter.algorithm.plan import Plan, triangle_index
from stepsmith._goals.fitter.algorithm.stage import (
    INFINITY,
    NAN,
    PEAK,
    TOTAL,
    AnyStage,
    Stage,
    rows_named,
)
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED
from stepsmith._goals.fitter.guard import cholesky, convergence, curve, levenberg_marquardt, probes
from stepsmith._goals.fitter.guard.convergence import TINY
from stepsmith._goals.fitter.guard.curve import ROUGH_NO_FIT
from stepsmith._goals.fitter.guard.lanes import CurveStage
from stepsmith._program.form.reading import Source
from stepsmith._program.form.statements import DOUBLE, TRUTH, Array, Kind
from stepsmith._program.precision import FLOAT32

_HUGE = 1e290  # a larger curve cannot be scaled without overflow
# How far inside a limit the model is evaluated, relative to the limit. At a limit of 0 the last
# gives the distance, relative to the start.
_INSIDE_A_LIMIT = 1e-15
_CLEAR_OF_KINKS = 1e-12
_INSIDE_ZERO = 1e-40
_ROUGHLY_INSIDE = 1e-6  # the same, in single precision
_LARGEST_SINGLE = 1e38  # an infinite limit must stay so when it is moved
# What takes the place of the descent's constants in a rough round.
_IN_SINGLES = {
    **{"IS_ROUGH": True, "NO_FIT": ROUGH_NO_FIT, "TINY": 1e-30, "LEAST_DAMPING": 1e-12},
    **{"LEAST_PIVOT": 1e-6, "ROUNDING": 3e-7, "SPACING": 2.0**-23, "NO_EFFECT": 1e-14},
}
_SIGNIFICANT = 2.326  # the normal quantile at 99%: pure noise has a signal 1% of the time
# Without a study, a minimum is trusted if each standard error is under this share of a width, and
# neighbouring residuals are no more alike than so many standard deviations of chance. Larger values
# save restarts, and miss more of the lower minima.
_WELL_DETERMINED = 0.4
_BY_CHANCE = 3.0
_EXACT = 1e-7  # residuals below this share of the curve's range leave no lower minimum to find

# The rows that each kind of stage must leave behind.
_OF_A_TEST = ("X", "TRIAL", "RSS", "STATUS", "RELATIVE_VARIANCE", "COVARIANCE")
_OF_ANY_DESCENT = (
    *("X", "TRIAL", "RSS", "DESCENT", "GRAM", "BEND", "INFORMATION"),
    *("IS_OVER", "DAMPING", "PREDICTED_REDUCTION", "STEP_LENGTH"),
)
_OF_AN_EXACT_DESCENT = (
    *("HESSIAN", "NEARNESS", "DISPERSION", "NEWTON_GAIN"),
    *("IDLE_ROUNDS", "STEADY_MOVE"),
)


class Learned(NamedTuple):
    """The parts of a guard that a study has trained.

    Attributes:
        is_plausible: the flag that the noise explains a misfit.
        is_determined: the flag that a minimum's errors are too small to hide a lower one.
        restarts: the stage that fills RESTARTS, once there is one.
        idle_attempts: those of the limits and the restarts, numbered as in the driver's PAYS, that
            are not worth trying from a plausible minimum.
    """

    is_plausible: Expr = ZERO
    is_determined: Expr = ZERO
    restarts: Stage | None = None
    idle_attempts: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Guard:
    """The stages that measure a curve, descend to a minimum and test it.

    Attributes:
        fixed: the rows of the state that hold the same number for every curve, such as a limit that
            is infinite. The code is shorter for knowing them.
        own: for each start or limit that comes among a curve's known values, the row that holds it.
        gives_covariance: whether all of the covariance is kept, and not only its diagonal.
        learned: a study's trust and restarts, in place of the usual ones.
    """

    objective: Objective
    plan: Plan
    fixed: Mapping[Expr, Expr] = field(default_factory=dict)
    own: Mapping[Expr, Expr] = field(default_factory=dict)
    gives_covariance: bool = False
    learned: Learned | None = None

    def with_learned(self, learned: Learned) -> "Guard":
        """Return the guard with other learned parts. It shares the stages that they leave alone."""
        other = replace(self, learned=learned)
        vars(other).update(
            {name: getattr(self, name) for name in ("measure", "sums", "advance", "check")}
        )
        return other

    def _rows(self, name: str) -> list[Expr]:
        """Return the values of the state's rows of this name."""
        return [self.fixed.get(row, row) for row in rows_named(self.plan, name)]

    def _start_and_limits(self, k: int) -> list[Expr]:
        """Return the rows of unknown k's start, its lower limit and its upper one."""
        return [self._rows(name)[k] for name in ("START", "LOWER", "UPPER")]

    @cached_property
    def measure(self) -> Stage:
        """The stage that finds a curve's size and its missing points, and scales it."""
        objective, plan = self.objective, self.plan
        inputs = [plane(1 + k) for k in range(plan.input_planes)]
        y, results = Y, dict[str | Expr, Expr | list[Expr]]()
        if objective.omits_gaps:
            y = select(greater(objective.weight, 0), Y, NAN)
            # A filter needs its inputs at every point, so there a gap in one spoils the fit.
            for given in [] if objective.has_filters else inputs:
                is_given = is_not_nan(given)
                y = select(is_given, y, NAN)
                # The model is still computed at a missing point, so that gets another's inputs.
                results[given] = select(
                    is_given, given, call(PEAK, select(is_given, given, -INFINITY))
                )

        def peak(value: Expr) -> Expr:
            if objective.omits_gaps:
                value = select(is_not_nan(y), value, -INFINITY)
            return call(PEAK, value)

        top, bottom = peak(y), -peak(-y)
        level = at_least(top, -bottom)
        unit = call("mantissa", level) / level if plan.is_scaled else ONE
        count, constant_rss = objective.total(ONE, y), self._constant_rss(y, unit)
        results |= {Y: y * unit, "UNIT": unit, "LEVEL": level * unit, "COUNT": count}
        results["SIGNAL_RSS"] = self._signal_rss(constant_rss, count, unit)

        span = (top - bottom) * unit + _zero_if_finite(constant_rss)
        span = only_if(greater(level, TINY), only_if(less(level, _HUGE), span))
        span = select(less(bottom, objective.likelihood.least_value), 0, span)
        span = select(less(count, plan.unknowns), 0, span)
        span, values = self._with_values(span, unit)
        note = "Finds the curve's size, and scales it. A range of 0 or NaN is bad data."
        return Stage.of("measure", note, plan, results | values | {"RANGE": span})

    def _with_values(self, span: Expr, unit: Expr) -> tuple[Expr, dict[Expr, Expr]]:
        """Return the range, or NaN if a given value is not usable; and the values as they are used.

        A model with a kink may jump at a limit, so its limits are moved just inside.
        """
        plan, values = self.plan, {}
        for k, is_scaled in enumerate(plan.scaled):
            start, lower, upper = (self.own.get(row, row) for row in self._start_and_limits(k))
            leaves_room = greater(upper - lower, -TINY)  # a NaN leaves none
            span = select(leaves_room, span + _zero_if_finite(start), NAN)
            if plan.has_kinks and not plan.linear[k]:
                lower, upper = _inner_limits(start, lower, upper, _CLEAR_OF_KINKS, _INSIDE_ZERO)
            given = {
                "START": at_most(at_least(start, lower), upper),
                "LOWER": lower,
                "UPPER": upper,
            }
            for name, value in given.items():
                if state_row(name, k) not in self.fixed:
                    values[state_row(name, k)] = value * unit if is_scaled else value
        of_the_model = [row for row in self._rows("KNOWN") if row not in self.own.values()]
        return sum(map(_zero_if_finite, of_the_model), span), values

    def _constant_rss(self, y: Expr, unit: Expr) -> Expr:
        """Return the misfit of the best constant, once the curve is scaled by `unit`."""
        objective, likelihood = self.objective, self.objective.likelihood
        # The constant of the unscaled curve needs no pass of its own over the points.
        level = likelihood.constant(y, objective.weight, lambda term: objective.total(term, y))
        point = likelihood.point(y * unit, level * unit, objective.weight)
        return objective.total(point.deviance, y)

    def _signal_rss(self, constant_rss: Expr, count: Expr, unit: Expr) -> Expr:
        """Return the misfit below which the model beats a constant, by a likelihood-ratio test.

        The quantile of chi-squared is Wilson and Hilferty's. Where the noise's size is estimated,
        Bartlett's correction makes this the F test, very nearly.
        """
        freedom = max(self.plan.unknowns - 1, 1)
        variance = 2 / (9 * freedom)
        quantile = freedom * (1 - variance + _SIGNIFICANT * math.sqrt(variance)) ** 3
        if self.objective.likelihood.has_known_scale:
            return constant_rss - unit * unit * quantile
        weight = at_least(count + (freedom / 2 - 1 - self.plan.unknowns), 0.5)
        return constant_rss * call("exp", ONE / weight * -quantile)

    def _inner_trial(self, share: float, least: float) -> list[Expr]:
        """Return the trial point, or one just inside any limit that it lies on.

        On a limit a slope may vanish or be infinite. `_inner_limits` takes the two distances.
        """
        plan, x = self.plan, []
        for k, value in enumerate(self._rows("TRIAL")):
            start, lower, upper = self._start_and_limits(k)
            if not (plan.linear[k] or plan.has_kinks):
                lower, upper = _inner_limits(start, lower, upper, share, least)
            x.append(at_most(at_least(value, lower), upper))
        return x

    def _for_a_step(self, sums: Sums) -> dict[str | Expr, Expr | list[Expr]]:
        """Return the rows of the sums that a Gauss-Newton step needs."""
        results: dict[str | Expr, Expr | list[Expr]] = {
            "TRIAL_RSS": sums.rss,
            "TRIAL_DESCENT": sums.descent,
            "TRIAL_GRAM": flattened(sums.gram),
            "TRIAL_INFORMATION": sums.information,
        }
        results |= {state_row("TRIAL_BEND", k): sums.bend[k] for k in self.objective.nonlinear}
        return results

    @cached_property
    def _exact_sums(self) -> Sums:
        return self.objective.sums(self._inner_trial(_INSIDE_A_LIMIT, _INSIDE_ZERO))

    @cached_property
    def sums(self) -> Stage:
        """The stage that evaluates the model at the trial point."""
        plan, sums = self.plan, self._exact_sums
        results = self._for_a_step(sums)
        results |= {"TRIAL_HESSIAN": flattened(sums.hessian), "TRIAL_DISPERSION": sums.dispersion}
        if plan.has_kinks:
            results["TRIAL_NEARNESS"] = sums.nearness
        if not self.learned:
            results[plane(1 + plan.input_planes)] = sums.residual
        return Stage.of("sums", "The sums over the points, at TRIAL.", plan, results)

    @cached_property
    def rough_stages(self) -> list[AnyStage]:
        """The two stages of a rough round, which are the course when no study has found one."""
        objective, x = self.objective, self._inner_trial(_ROUGHLY_INSIDE, _ROUGHLY_INSIDE**2)
        results, point = self._for_a_step(objective.sums(x)), objective.point
        # The information gives safe steps from afar, but near a minimum they converge slowly.
        weight = select(is_set(state_row("IS_NEAR")), point.curvature, point.information)
        if weight is not point.information:
            results["TRIAL_GRAM"] = objective.gram_entries(weight, x)
        note = "The sums that a Gauss-Newton step needs, at TRIAL, in single precision."
        hessians = (*rows_named(self.plan, "HESSIAN"), *rows_named(self.plan, "TRIAL_HESSIAN"))
        fixed = {**self.fixed, **dict.fromkeys(hessians, ZERO)}
        kept = [
            row for name in (*_OF_ANY_DESCENT, "IS_NEAR") for row in rows_named(self.plan, name)
        ]
        source = self._source_with(_IN_SINGLES)
        return [
            Stage.of("rough_sums", note, self.plan, results, FLOAT32),
            CurveStage("rough_advance", "advance", source, self.plan, kept, fixed, FLOAT32),
        ]

    @cached_property
    def _probe_sums(self) -> Stage:
        """The stage that takes only the sums which rate a probe: those of the linear unknowns."""
        sums, linear = self._exact_sums, self.objective.linear
        results = {state_row("TRIAL_RSS"): sums.rss}
        for i in linear:
            results[state_row("TRIAL_DESCENT", i)] = sums.descent[i]
            results |= {
                state_row("TRIAL_GRAM", triangle_index(i, k)): sums.gram[i][k]
                for k in linear
                if k <= i
            }
        return Stage("probe_sums", "The sums that rate a probe.", self.plan, results)

    @cached_property
    def trust(self) -> Stage:
        """The stage that says whether the point that was tested last is taken for the lowest."""
        parts = self.learned or self._usual_trust()
        is_plausible = only_if(less(state_row("STATUS"), NOT_CONVERGED), parts.is_plausible)
        flags = {"IS_PLAUSIBLE": is_plausible, "IS_TRUSTED": is_plausible * parts.is_determined}
        note = "Decides whether a minimum is taken for the lowest one."
        return Stage.of("trust", note, self.plan, flags)

    def _usual_trust(self) -> Learned:
        """Return the flags that a minimum leaves only noise behind, and is well determined.

        A wrong minimum leaves a part of the curve's shape in the residuals, which makes neighbours
        alike (Durbin and Watson, 1950). A right one makes them unlike, by about one over the number
        of points for each unknown.
        """
        if not self.objective.nonlinear and self.objective.likelihood.is_convex:
            return Learned(ONE, ONE)  # there is only one minimum
        earlier, later = neighbours(1 + self.plan.input_planes)
        rss, span, count = state_row("RSS"), state_row("RANGE"), self.objective.count
        squares = call(TOTAL, earlier * earlier + later * later) * 0.5
        likeness = call(TOTAL, earlier * later) / squares * count + self.plan.unknowns
        is_noise = flag_of(less(likeness, call("sqrt", count) * _BY_CHANCE))
        is_plausible = only_if(less(rss, state_row("SIGNAL_RSS")), is_noise)
        is_determined = flag_of(less(state_row("RELATIVE_VARIANCE"), _WELL_DETERMINED**2))
        is_exact = less(rss, state_row("INFORMATION") * span * span * _EXACT**2)
        return Learned(select(is_exact, 1, is_plausible), select(is_exact, 1, is_determined))

    @cached_property
    def _source(self) -> Source:
        """The routines on one curve, in doubles."""
        return self._source_with({"IS_ROUGH": False})

    def _source_with(self, constants: Mapping[str, object]) -> Source:
        """Return the routines on one curve, with these constants in place of their own."""
        size = whole(self.plan.unknowns)
        constants = {**constants, "UNKNOWNS": self.plan.unknowns, "HAS_KINKS": self.plan.has_kinks}
        kinds: dict[str, Kind] = dict.fromkeys(("Vector", "Knowns", "Restarts"), Array(DOUBLE))
        kinds |= {"Flags": Array(TRUTH), "Triangle": Array(DOUBLE, (size, size))}
        modules = curve, cholesky, convergence, levenberg_marquardt, probes
        return Source(modules, {**constants, "IS_LINEAR": np.array(self.plan.linear)}, kinds)

    def _on_a_curve(self, name: str, *kept: str) -> CurveStage:
        """Return a routine on one curve as a stage that sets the rows of these names."""
        rows = [row for each in kept for row in rows_named(self.plan, each)]
        if "COVARIANCE" in kept and not (self.gives_covariance or self.plan.is_centred):
            diagonal = {
                state_row("COVARIANCE", triangle_index(k, k)) for k in range(self.plan.unknowns)
            }
            rows = [row for row in rows if row in diagonal or not row.name.startswith("COVARIANCE")]
        return CurveStage(name, name, self._source, self.plan, rows, self.fixed)

    @cached_property
    def advance(self) -> CurveStage:
        """The stage that takes a round of Levenberg-Marquardt, once `sums` has run."""
        return self._on_a_curve("advance", *_OF_A_TEST, *_OF_ANY_DESCENT, *_OF_AN_EXACT_DESCENT)

    @cached_property
    def check(self) -> CurveStage:
        """The stage that tests the end of a course, once `sums` has run."""
        return self._on_a_curve("check", *_OF_A_TEST)

    @cached_property
    def restart_stages(self) -> list[AnyStage]:
        """The stages that find a curve's other starts."""
        if self.learned:
            return [self.learned.restarts] if self.learned.restarts else []
        return [
            self._probe_sums,
            self._on_a_curve("note_start_widths", "START_WIDTH"),
            self._on_a_curve("place_probe", "TRIAL"),
            self._on_a_curve("rate_probe", "PROBE", "PROBE_RSS"),
        ]


def _inner_limits(
    start: Expr, lower: Expr, upper: Expr, share: float, least: float
) -> tuple[Expr, Expr]:
    """Return an unknown's limits, each moved inwards by a share of its size.

    `least` is the distance from a limit of 0, as a share of the start.
    """
    size = call("abs", start)
    from_zero = select(greater(size, 0), size, 1) * least
    ends = []
    for end, inwards in ((lower, 1), (upper, -1)):
        if not math.isinf(end.value):
            end += (at_most(call("abs", end), _LARGEST_SINGLE) * share + from_zero) * inwards
        ends.append(end)
    return ends[0], ends[1]


def _zero_if_finite(value: Expr) -> Expr:
    """Return 0 for a finite value, and NaN for any other."""
    return ZERO if not value.args and not value.name else call("-", value, value)
