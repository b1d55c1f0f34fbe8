"""Training, which is done once for a study and serves all its forms.

The tuning curves are fitted from every start, which shows where a wrong minimum can hide. That sets
the thresholds below which the guard trusts a minimum.

The *course* is the fixed sequence of stages that every curve takes before it is checked. A minimum
is *plausible* if the noise explains its misfit.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr, number
from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.leaves import state_row
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.starts import Starts
from stepsmith._goals.fitter.algorithm.state import Scales, State
from stepsmith._goals.fitter.algorithm.symmetry import beside_the_start
from stepsmith._goals.fitter.algorithm.trust import Trust
from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT, CONVERGED, NOT_CONVERGED
from stepsmith._goals.fitter.guard.stages import Guard, Learned
from stepsmith._goals.fitter.tuning import sample
from stepsmith._goals.fitter.tuning.bench import Bench, in_numpy
from stepsmith._goals.fitter.tuning.sample import Sample

# The tuning curves times the cost of a round. More curves show rarer wrong minima, and take longer.
_WORK = 1.5e8
_FEWEST_CURVES, _MOST_CURVES = 1000, 30_000
_MOST_WORK = 3e8  # so that a very costly model gets even fewer
_SHARES = {"tune": 1.0, "select": 0.3, "test": 2.0}  # of the number of tuning curves
_STUDIED = 8000  # curves that starts are fitted to
_RARE = 0.001  # of the curves may be called implausible, or doubtful, for no other reason
_WRONG = 0.0004  # of the curves may have a wrong minimum that would be trusted
# An attempt is kept if it finds lower minima on this share of the curves, for each doubling of a
# usual fit's rounds. A lower price finds more of them, and is slower.
_PRICE = 0.002
_USUAL_ROUNDS = 8
_NEGLIGIBLE_COST = 0.01  # an attempt that takes less is kept, in case other curves need it
_CLEARLY_LOWER = 1e-6
_SAFETY = 0.8  # a threshold stays this far below the wrong minima that were seen
_WIDEST = 1.8  # templates reach so many times as far as the tuning curves
_EXAMPLE_PASSES = 3  # rounds of fitting the examples again from templates of their own fits


@dataclass(frozen=True)
class Training:
    """What training finds.

    Attributes:
        scales: the usual range of each unknown.
        trust: the guard's thresholds.
        examples: the fits of the tuning examples, if the study has any; null where there is none.
        restart_rounds: for each tuning curve, the rounds that its limits and restarts take, if it
            needs them.
        signal_share: the share of the curves that the model fits better than a constant does.
        seconds: the processor time that training took.
    """

    scales: Scales
    trust: Trust
    examples: Sequence[Sequence[float | None]]
    restart_rounds: Sequence[int]
    signal_share: float
    seconds: float

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Training":
        """Return the training that `to_record` stored."""
        parts = {"scales": Scales(**record["scales"]), "trust": Trust(**record["trust"])}
        return cls(**{**record, **parts})

    def to_record(self) -> dict[str, Any]:
        """Return the training in JSON's types."""
        return asdict(self)


def plain_fitter(model: Model, tolerance: float) -> Fitter:
    """Return the study's fitter with nothing learned: it has no course, and trusts nothing."""
    curves, plan = model.curves, model.plan
    values = {"START": model.starts[0], "LOWER": curves.lower, "UPPER": curves.upper}
    fixed = {state_row("TOLERANCE"): number(tolerance)}
    for name in ("LOWER", "UPPER"):
        fixed |= {
            state_row(name, k): number(end) for k, end in enumerate(values[name]) if np.isinf(end)
        }
    fixed = {row: value for row, value in fixed.items() if row not in model.own_rows}
    shared = plan.shared(
        {**values, "TOLERANCE": [tolerance]}, plan.rows["KNOWN"], model.centring.basis
    )
    guard = Guard(model.objective, plan, fixed, model.own_rows, learned=Learned())
    return Fitter(
        guard, shared, curves.unknowns, model.input_names, max(min(len(curves.columns), 2), 1)
    )


class SharedParts:
    """A study's tuning curves, and the starts and the guard that all its fitters share.

    Attributes:
        bench: runs the stages that need no training.
    """

    def __init__(self, bench: Bench, state: State, curves: Sample, trust: Trust) -> None:
        self.bench, self.state, self.model = bench, state, state.model
        self.curves, self.trust = curves, trust

    def from_truth(self, curves: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Descend from the curves' true unknowns. Return the state and the planes."""
        s, y = self.bench.loaded(curves)
        self.bench.part(s, "TRIAL")[:] = curves.x * self.bench.units(s)
        self.bench.descend(s, y)
        return s, y

    @cached_property
    def starts(self) -> Starts:
        """The builder of starts, which learns from the fits of the first tuning curves."""
        curves = self.curves.take(slice(_STUDIED))
        s, y = self.from_truth(curves)
        is_fitted = self.bench.row(s, "STATUS") < NOT_CONVERGED
        if is_fitted.mean() > 0.5:
            s, y, curves = (
                s.compress(is_fitted, -1),
                y.compress(is_fitted, -1),
                curves.take(is_fitted),
            )

        def evaluate(values: Sequence[Expr]) -> np.ndarray:
            # The values go to new rows after the state's own, which are counted from its first.
            rows = {state_row("START", len(s) + k): value for k, value in enumerate(values)}
            wider = np.vstack([s, np.zeros((len(values), s.shape[1]))])
            in_numpy(self.state.stage("values", "", rows))(wider, y)
            return wider[len(s) :]

        return Starts(self.state, y[0], self.bench.part(s, "X"), curves.inputs, evaluate)

    @cached_property
    def fitter(self) -> Fitter:
        """The fitter with the trained guard, and no course."""
        x = self.curves.x[:, :_STUDIED]
        factors = np.maximum(np.random.RandomState(0).uniform(0.5, _WIDEST, x.shape[1]), 1)
        starts = self.starts.restarts(x, sample.stretched(self.model, x, factors))
        note = "Other starts: the most alike of each group of templates, and the study's own."
        restarts = self.state.stage("restarts", note, {"RESTARTS": starts})
        guard = self.bench.guard.with_learned(self.trust.learned(restarts))
        return replace(self.bench.fitter, guard=guard)

    def from_every_start(self, curves: Sample) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the states after each descent, and the rounds by restart and by curve.

        The first state is that from the truth, and one for each restart follows.
        """
        bench, (s, y) = self.bench, self.from_truth(curves)
        (restarts,) = self.fitter.guard.restart_stages
        in_numpy(restarts)(s, y)
        ends, rounds = zip(
            *(bench.restarted(s, y, k) for k in range(bench.plan.restarts)), strict=True
        )
        return [s, *ends], np.array(rounds)

    def best_of(self, states: Sequence[np.ndarray]) -> np.ndarray:
        """Return the state that has each curve's best fit."""
        best = states[0]
        for other in states[1:]:
            best = np.where(self.bench.is_better(other, best), other, best)
        return best


class Trainer:
    """Draws a study's curves, and trains on them."""

    def __init__(self, model: Model, tolerance: float, seed: int, effort: float) -> None:
        self.model, self.tolerance, self.seed, self.effort = model, tolerance, seed, effort

    @cached_property
    def bench(self) -> Bench:
        """The stages that need no training."""
        return Bench(plain_fitter(self.model, self.tolerance))

    @cached_property
    def count(self) -> int:
        """The number of tuning curves. A costly model gets fewer."""
        cost = self.bench.guard.sums.cost + self.bench.guard.advance.cost
        count = min(np.clip(_WORK / cost, _FEWEST_CURVES, _MOST_CURVES), _MOST_WORK / cost)
        return max(round(self.effort * count), 100)

    def count_in(self, split: str) -> int:
        """Return the number of curves in a split."""
        if self.model.curves.examples is None:
            return round(_SHARES[split] * self.count)
        return len(sample.examples(self.model, split, self.seed))

    def held_out(self, split: str) -> Sample:
        """Return the curves of the split `select` or `test`."""
        if self.model.curves.examples is None:
            rng = self.rng(3 if split == "test" else 2)
            return sample.drawn(self.model, self.count_in(split), rng)
        return sample.examples(self.model, split, self.seed)

    def rng(self, purpose: int) -> np.random.RandomState:
        """Return a stream of random numbers that no other purpose shares."""
        return np.random.RandomState([self.seed, 1, purpose])

    def _parts(self, curves: Sample, trust: Trust, scales: Scales | None = None) -> SharedParts:
        """Return the shared parts for these curves. The scales are theirs unless they are given."""
        if not scales:
            scales = Scales.of(curves.x * self.bench.units(self.bench.loaded(curves)[0]))
        return SharedParts(self.bench, State(self.model, scales), curves, trust)

    def _examples(self) -> Sample:
        """Return the example curves that are tuned on."""
        return sample.examples(self.model, "tune", self.seed).take(slice(self.count))

    def known(self, fits: np.ndarray) -> Sample:
        """Return the tuning examples that have a fit, with those fits."""
        return replace(self._examples(), x=fits).take(np.isfinite(fits).all(axis=0))

    def _tuning_curves(self, fits: np.ndarray) -> Sample:
        """Return curves from `typical`, or the examples and enough others like them."""
        if self.model.curves.examples is None:
            return sample.drawn(self.model, self.count, self.rng(0))
        known = self.known(fits)
        return known.joined(
            sample.resampled(self.model, known, self.count - len(known), self.rng(0))
        )

    def _fitted_examples(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the fit of each tuning example, or NaN where none is found, and its last state.

        They are first fitted from the study's start. The better fits then give templates from which
        all are fitted again, and those reach a little further each time.
        """
        curves = self._examples()
        curves = replace(curves, x=self.model.start_and_limits(curves.inputs)[0])
        parts = self._parts(curves, Trust())
        best, bench = parts.from_truth(curves)[0], parts.bench
        for passes_left in reversed(range(_EXAMPLE_PASSES + 1)):
            x = bench.part(best, "X") / bench.units(best)
            is_fitted = bench.row(best, "STATUS") < NOT_CONVERGED
            if is_fitted.sum() < 3:
                raise StudyError(
                    "hardly any of them can be fitted from `starts`; check the model and the start,"
                    " and that no unknown can stand in for another"
                )
            x[:, is_fitted] = beside_the_start(self.model, x[:, is_fitted])
            if passes_left:
                misfit = bench.row(best, "RSS") / bench.row(best, "RANGE") ** 2
                good = replace(curves, x=x).take(
                    is_fitted & (misfit <= np.quantile(misfit[is_fitted], 0.7))
                )
                parts = self._parts(
                    sample.resampled(self.model, good, min(2000, 20 * self.count), self.rng(1)),
                    Trust(),
                )
                best = parts.best_of(parts.from_every_start(replace(curves, x=x))[0])
        return np.where(is_fitted, x, np.nan), best

    def train(self) -> Training:
        """Fit the tuning curves from every start, and return what that shows."""
        began, fits, best = time.process_time(), np.zeros((0, 0)), None
        if self.model.curves.examples is not None:
            fits, best = self._fitted_examples()
        parts = self._parts(self._tuning_curves(fits), Trust())
        states, rounds = parts.from_every_start(parts.curves)
        trust, is_plausible, is_trusted = _calibrated(parts, states)
        # The restarts end with the first that is trusted.
        rounds *= np.vstack([np.ones_like(is_trusted[0]), is_trusted[1:-1].cumsum(axis=0) == 0])
        planes = self.bench.loaded(parts.curves)[1]
        pins = [self.bench.pinned(states[0], planes, k) for k in range(2 * self.model.size)]
        first, *restarted = (self.bench.row(s, "RSS") for s in states)
        rss = np.array([*(each for each, _ in pins), *restarted])
        rounds = np.vstack([*(each for _, each in pins), rounds])
        is_doubted = is_plausible[0] & ~is_trusted[0]
        idle = _idle_attempts(first * (1 - self.tolerance), rss, rounds, is_doubted)
        rounds[idle] *= ~is_plausible[0]
        trust, needed = replace(trust, idle_attempts=idle), rounds.sum(axis=0)
        best = parts.best_of(states) if best is None else best
        signal_share = float(
            np.mean(self.bench.row(best, "RSS") < self.bench.row(best, "SIGNAL_RSS"))
        )
        seconds = time.process_time() - began
        return Training(
            parts.state.scales, trust, fits.tolist(), needed.tolist(), signal_share, seconds
        )

    def parts(self, training: Training) -> SharedParts:
        """Return the shared parts, with the scales and thresholds of a training."""
        curves = self._tuning_curves(np.array(training.examples, float))
        return self._parts(curves, training.trust, training.scales)


def _idle_attempts(
    first: np.ndarray, rss: np.ndarray, rounds: np.ndarray, is_doubted: np.ndarray
) -> list[int]:
    """Return the limits and the restarts that do not repay their rounds, from a plausible minimum.

    `rss` and `rounds` have a row for each attempt, and a column for each curve. A curve is rescued
    by an attempt that beats its `first` fit and all those that are chosen so far. The attempts are
    chosen greedily, by the curves that they rescue in a round.
    """
    costs = (rounds * is_doubted).mean(axis=1) / _USUAL_ROUNDS
    idle = [k for k, cost in enumerate(costs) if cost > _NEGLIGIBLE_COST]
    best = np.vstack([first, np.delete(rss, idle, axis=0)]).min(axis=0)
    while idle:
        worth = ((rss[idle] < best * (1 - _CLEARLY_LOWER)) & is_doubted).mean(axis=1) / costs[idle]
        if worth.max() < _PRICE:
            break
        best = np.minimum(best, rss[idle.pop(worth.argmax())])
    return idle


def _high_quantile(values: np.ndarray) -> float:
    """Return the value that only rare curves exceed."""
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, 1 - _RARE)) if finite.size else 0.0


@np.errstate(all="ignore")
def _calibrated(
    parts: SharedParts, states: Sequence[np.ndarray]
) -> tuple[Trust, np.ndarray, np.ndarray]:
    """Return the thresholds that trust most right minima and hardly any wrong one.

    `states` has the end of the descents from each start. The other results say, by start and by
    curve, which of those end at a plausible minimum, and which the thresholds would trust.
    """
    row, best = parts.bench.row, parts.best_of(states)
    rss, variance, status = (
        np.array([row(s, name) for s in states]) for name in ("RSS", "RELATIVE_VARIANCE", "STATUS")
    )
    unit, span, least_rss = (row(best, name) for name in ("UNIT", "RANGE", "RSS"))
    noise_rss = 1.1 * _high_quantile(least_rss / unit**2)
    is_plausible = rss < noise_rss * unit**2
    has_converged = status < NOT_CONVERGED
    is_wrong = has_converged & (rss > least_rss * (1 + row(best, "TOLERANCE")))

    # A wrong minimum with a plausible misfit can be told only by its large standard errors.
    most_variances = []
    usual_variance = 2 * _high_quantile(row(best, "RELATIVE_VARIANCE")) + 1e-30
    for kind in (CONVERGED, AT_A_LIMIT):
        of_wrong = np.where(is_wrong & is_plausible & (status == kind), variance, np.inf).min(
            axis=0
        )
        allowed = np.sort(of_wrong)[int(_WRONG * len(of_wrong))]
        most_variances.append(float(min(_SAFETY * allowed, usual_variance)))
    is_determined = has_converged & (variance < np.where(status == CONVERGED, *most_variances))

    # The other wrong minima show how large a misfit may be trusted at any brightness.
    usual_misfit = _high_quantile(least_rss / span**2)
    wrong_misfits = (rss / span**2)[is_wrong & is_determined & ~is_plausible]
    safe_misfit = float(min(usual_misfit, 0.5 * wrong_misfits.min(initial=np.inf)))
    least_range = float(0.8 * np.quantile(span / unit, _RARE))
    trust = Trust(noise_rss, least_range, safe_misfit, most_variances)
    return trust, has_converged & is_plausible, is_determined & is_plausible
