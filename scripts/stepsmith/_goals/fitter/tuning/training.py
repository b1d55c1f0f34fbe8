"""Training, which is done once for a study and serves all its forms.

The tuning curves are fitted from every start, which shows where a wrong minimum can hide. That sets
the thresholds below which the guard trusts a minimum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.fitter.algorithm import guard
from stepsmith._goals.fitter.algorithm.convergence import Trust
from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.levenberg_marquardt import advance
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.stage import Stage, state_row
from stepsmith._goals.fitter.algorithm.starts import Starts
from stepsmith._goals.fitter.algorithm.state import Scales, State
from stepsmith._goals.fitter.algorithm.symmetry import beside_the_start
from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT, CONVERGED, NOT_CONVERGED
from stepsmith._goals.fitter.tuning import sample
from stepsmith._goals.fitter.tuning.bench import Bench, runnable
from stepsmith._goals.fitter.tuning.sample import Sample

# The tuning curves times the cost of a round. More curves show rarer wrong minima, and take longer.
_WORK = 1.5e8
_FEWEST_CURVES, _MOST_CURVES = 1000, 30_000
_SHARES = {"tune": 1.0, "select": 0.3, "test": 2.0}  # of the number of tuning curves
_STUDIED = 8000  # curves that starts are fitted to
_RARE = 0.001  # of the curves may be called implausible, or doubtful, for no other reason
_WRONG = 0.0004  # of the curves may have a wrong minimum that would be trusted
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
        restart_rounds: for each tuning curve, the rounds that its restarts take if it needs them.
    """

    scales: Scales
    trust: Trust
    examples: Sequence[Sequence[float | None]]
    restart_rounds: Sequence[int]

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Training":
        """Return the training that `to_record` stored."""
        scales, trust = Scales(**record["scales"]), Trust(**record["trust"])
        return cls(scales, trust, record["examples"], record["restart_rounds"])

    def to_record(self) -> dict[str, Any]:
        """Return the training in JSON's types."""
        return asdict(self)


class SharedParts:
    """A study's tuning curves, and the starts and the guard that all its fitters share."""

    def __init__(self, state: State, curves: Sample, trust: Trust) -> None:
        self.state, self.model, self.curves, self.trust = state, state.model, curves, trust

    @cached_property
    def _descending(self) -> tuple[Stage, Stage]:
        """The two stages that a descent needs: scaling a curve, and Levenberg-Marquardt."""
        return guard.measure(self.state), advance(self.state, self.trust)

    @cached_property
    def bench(self) -> Bench:
        """The stages that scale a curve and take a Levenberg-Marquardt step, in NumPy."""
        return Fitter(self.state, self._descending).bench

    def from_truth(self, curves: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Descend from the curves' true unknowns. Return the state and the scaled curves."""
        s, y = self.bench.loaded(curves.y)
        self.bench.part(s, "TRIAL")[:] = curves.x * self.bench.units(s)
        self.bench.descend(s, y)
        return s, y

    @cached_property
    def starts(self) -> Starts:
        """The builder of starts, which learns from the fits of the first tuning curves."""
        s, y = self.from_truth(self.curves.take(slice(_STUDIED)))
        is_fitted = self.bench.row(s, "STATUS") < NOT_CONVERGED
        if is_fitted.mean() > 0.5:
            s, y = s.compress(is_fitted, axis=1), y.compress(is_fitted, axis=1)

        def evaluate(values: Sequence[Expr]) -> np.ndarray:
            results = {state_row("VALUES", len(s), k): value for k, value in enumerate(values)}
            wider = np.vstack([s, np.zeros((len(values), s.shape[1]))])
            runnable(Stage("values", "", len(y), results))(wider, y)
            return wider[len(s) :]

        return Starts(self.state, y, self.bench.part(s, "X"), evaluate)

    @cached_property
    def guard(self) -> tuple[Stage, ...]:
        """All the stages that the driver calls by name."""
        x = self.curves.x[:, :_STUDIED]
        factors = np.maximum(np.random.RandomState(0).uniform(0.5, _WIDEST, x.shape[1]), 1)
        starts = self.starts.restarts(x, sample.stretched(self.model, x, factors))
        note = "Other starts: the most alike of each group of templates, and the study's own."
        restarts = self.state.stage("restarts", note, {"STARTS": starts})
        return (*self._descending, guard.check(self.state, self.trust), restarts)

    def from_every_start(self, curves: Sample) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the states after each descent, and the rounds by restart and by curve.

        The first state is that from the truth, and one for each restart follows.
        """
        bench, (s, y) = Fitter(self.state, self.guard).bench, self.from_truth(curves)
        bench.stages["restarts"](s, y)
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
    def _provisional(self) -> State:
        """A state with scales from the starts alone, for use before any curve is fitted."""
        return State(self.model, Scales.of(self.model.starts.T), self.tolerance)

    @cached_property
    def count(self) -> int:
        """The number of tuning curves. A costly model gets fewer."""
        cost = advance(self._provisional, Trust()).cost
        return max(round(self.effort * np.clip(_WORK / cost, _FEWEST_CURVES, _MOST_CURVES)), 100)

    def count_in(self, split: str) -> int:
        """Return the number of curves in a split."""
        if self.model.curves.examples is None:
            return round(_SHARES[split] * self.count)
        return sample.examples(self.model, split, self.seed).shape[1]

    def held_out(self, split: str) -> np.ndarray:
        """Return the curves of the split `select` or `test`, a column each."""
        if self.model.curves.examples is None:
            rng = self.rng(3 if split == "test" else 2)
            return sample.drawn(self.model, self.count_in(split), rng).y
        return sample.examples(self.model, split, self.seed)

    def rng(self, purpose: int) -> np.random.RandomState:
        """Return a stream of random numbers that no other purpose shares."""
        return np.random.RandomState([self.seed, 1, purpose])

    def _parts(self, curves: Sample, trust: Trust, scales: Scales | None = None) -> SharedParts:
        """Return the shared parts for these curves. The scales are theirs unless they are given."""
        if not scales:
            bench = Fitter(self._provisional, [guard.measure(self._provisional)]).bench
            scales = Scales.of(curves.x * bench.units(bench.loaded(curves.y)[0]))
        return SharedParts(State(self.model, scales, self.tolerance), curves, trust)

    def _examples(self) -> np.ndarray:
        """Return the example curves that are tuned on."""
        return sample.examples(self.model, "tune", self.seed)[:, : self.count]

    def known(self, fits: np.ndarray) -> Sample:
        """Return the tuning examples that have a fit, with those fits."""
        return Sample(self._examples(), fits).take(np.isfinite(fits).all(axis=0))

    def _tuning_curves(self, fits: np.ndarray) -> Sample:
        """Return curves from `typical`, or the examples and enough others like them."""
        if self.model.curves.examples is None:
            return sample.drawn(self.model, self.count, self.rng(0))
        known = self.known(fits)
        more = sample.resampled(self.model, known, self.count - len(known), self.rng(0))
        return Sample(np.hstack([known.y, more.y]), np.hstack([known.x, more.x]))

    def _fitted_examples(self) -> np.ndarray:
        """Return the fit of each tuning example, or NaN where none is found.

        They are first fitted from the study's start. The better fits then give templates from which
        all are fitted again, and those reach a little further each time.
        """
        y = self._examples()
        curves = Sample(y, np.repeat(self.model.starts[:1].T, y.shape[1], axis=1))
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
                good = Sample(y, x).take(
                    is_fitted & (misfit <= np.quantile(misfit[is_fitted], 0.7))
                )
                parts = self._parts(sample.resampled(self.model, good, 2000, self.rng(1)), Trust())
                best = parts.best_of(parts.from_every_start(Sample(y, x))[0])
        return np.where(is_fitted, x, np.nan)

    def train(self) -> Training:
        """Fit the tuning curves from every start, and return what that shows."""
        fits = np.zeros((0, 0)) if self.model.curves.examples is None else self._fitted_examples()
        parts = self._parts(self._tuning_curves(fits), Trust())
        states, rounds = parts.from_every_start(parts.curves)
        trust, is_trusted = _calibrated(parts, states)
        # The restarts end with the first that is trusted.
        is_needed = np.vstack([np.ones_like(is_trusted[0]), is_trusted[1:-1].cumsum(axis=0) == 0])
        needed = (rounds * is_needed).sum(axis=0)
        return Training(parts.state.scales, trust, fits.tolist(), needed.tolist())

    def parts(self, training: Training) -> SharedParts:
        """Return the shared parts, with the scales and thresholds of a training."""
        curves = self._tuning_curves(np.array(training.examples, float))
        return self._parts(curves, training.trust, training.scales)


def _high_quantile(values: np.ndarray) -> float:
    """Return the value that only rare curves exceed."""
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, 1 - _RARE)) if finite.size else 0.0


@np.errstate(all="ignore")
def _calibrated(parts: SharedParts, states: Sequence[np.ndarray]) -> tuple[Trust, np.ndarray]:
    """Return the thresholds that trust most right minima and hardly any wrong one.

    `states` has the end of the descents from each start. The second result says, by start and by
    curve, which of those descents the thresholds would trust.
    """
    row, best = parts.bench.row, parts.best_of(states)
    rss, variance, status = (
        np.array([row(s, name) for s in states]) for name in ("RSS", "RELATIVE_VARIANCE", "STATUS")
    )
    unit, span, least_rss = (row(best, name) for name in ("UNIT", "RANGE", "RSS"))
    noise_rss = 1.1 * _high_quantile(least_rss / unit**2)
    is_plausible = rss < noise_rss * unit**2
    has_converged = status < NOT_CONVERGED
    is_wrong = has_converged & (rss > least_rss * (1 + parts.state.tolerance))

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
    faint, bright = np.quantile(span / unit, [_RARE, 1 - _RARE])
    ranges = 0.8 * faint, 1.2 * bright
    trust = Trust(noise_rss, ranges, usual_misfit, safe_misfit, most_variances)
    return trust, is_determined & is_plausible
