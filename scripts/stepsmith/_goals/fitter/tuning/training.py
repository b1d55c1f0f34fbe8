"""Done once for a study: the tuning curves are fitted from every start, which shows where a wrong
minimum can hide. That sets the guard's thresholds, for all forms alike."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.fitter.algorithm import guard
from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.guard import Trust
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.stage import Stage, state_row
from stepsmith._goals.fitter.algorithm.starts import Starts
from stepsmith._goals.fitter.algorithm.state import Scales, State
from stepsmith._goals.fitter.algorithm.symmetry import beside_the_start
from stepsmith._goals.fitter.export.runtime.results import AT_A_LIMIT, CONVERGED, NOT_CONVERGED
from stepsmith._goals.fitter.tuning import sample
from stepsmith._goals.fitter.tuning.bench import Bench, runnable
from stepsmith._goals.fitter.tuning.sample import Sample

_WORK, _FEWEST, _MOST = 1.5e8, 1000, 30_000  # curves times the cost of a round; curves
_SHARES = {"tune": 1.0, "select": 0.3, "test": 2.0}  # of the number of tuning curves
_STUDIED = 8000  # curves that starts are fitted to
_RARE = 0.001  # of the curves may be called implausible, or doubtful, for no other reason
_WRONG = 0.0004  # of the curves may have a wrong minimum that would be trusted
_SAFETY = 0.8
_WIDEST = 1.8  # templates reach so many times as far as the tuning curves
_EXAMPLE_PASSES = 3


@dataclass(frozen=True)
class Training:
    """
    Attributes:
        examples: the fits of the tuning examples, if the study has any; null where there is none.
        restart_rounds: for each tuning curve, what the restarts take once it needs them.
    """

    scales: Scales
    trust: Trust
    examples: Sequence[Sequence[float | None]]
    restart_rounds: Sequence[int]

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Training":
        scales, trust = Scales(**record["scales"]), Trust(**record["trust"])
        return cls(scales, trust, record["examples"], record["restart_rounds"])

    def to_record(self) -> dict[str, Any]:
        return asdict(self)


class Workshop:
    """A study's curves, and the parts that all its fitters share."""

    def __init__(self, state: State, curves: Sample, trust: Trust) -> None:
        self.state, self.model, self.curves, self.trust = state, state.model, curves, trust

    @cached_property
    def _descending(self) -> tuple[Stage, Stage]:
        return guard.measure(self.state), guard.advance(self.state, self.trust)

    @cached_property
    def bench(self) -> Bench:
        """It can load curves and descend."""
        return Fitter(self.state, self._descending).bench

    def from_truth(self, curves: Sample) -> tuple[np.ndarray, np.ndarray]:
        """The state after a descent from the unknowns that gave the curves, and the curves."""
        s, y = self.bench.loaded(curves.y)
        self.bench.part(s, "TRIAL")[:] = curves.x * self.bench.units(s)
        self.bench.descend(s, y)
        return s, y

    @cached_property
    def starts(self) -> Starts:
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
        x = self.curves.x[:, :_STUDIED]
        factors = np.maximum(np.random.RandomState(0).uniform(0.5, _WIDEST, x.shape[1]), 1)
        starts = self.starts.restarts(x, sample.stretched(self.model, x, factors))
        note = "Other starts: the most alike of each group of templates, and the study's own."
        restarts = self.state.stage("restarts", note, {"STARTS": starts})
        return (*self._descending, guard.check(self.state, self.trust), restarts)

    def from_every_start(self, curves: Sample) -> tuple[list[np.ndarray], np.ndarray]:
        """The states after each descent, with that from the truth first; the restarts' rounds."""
        bench, (s, y) = Fitter(self.state, self.guard).bench, self.from_truth(curves)
        bench.stages["restarts"](s, y)
        ends, rounds = zip(
            *(bench.restarted(s, y, k) for k in range(bench.plan.restarts)), strict=True
        )
        return [s, *ends], np.array(rounds)

    def best_of(self, states: Sequence[np.ndarray]) -> np.ndarray:
        best = states[0]
        for other in states[1:]:
            best = np.where(self.bench.is_better(other, best), other, best)
        return best


class Trainer:
    def __init__(self, model: Model, tolerance: float, seed: int, effort: float) -> None:
        self.model, self.tolerance, self.seed, self.effort = model, tolerance, seed, effort

    @cached_property
    def _provisional(self) -> State:
        """With scales from the starts alone."""
        return State(self.model, Scales.of(self.model.starts.T), self.tolerance)

    @cached_property
    def count(self) -> int:
        """Of the tuning curves. Costly models get fewer."""
        cost = guard.advance(self._provisional, Trust()).cost
        return max(round(self.effort * np.clip(_WORK / cost, _FEWEST, _MOST)), 100)

    def count_in(self, split: str) -> int:
        if self.model.curves.examples is None:
            return round(_SHARES[split] * self.count)
        return sample.examples(self.model, split, self.seed).shape[1]

    def held_out(self, split: str) -> np.ndarray:
        if self.model.curves.examples is None:
            return sample.drawn(self.model, self.count_in(split), self.rng(2 + (split == "test"))).y
        return sample.examples(self.model, split, self.seed)

    def rng(self, purpose: int) -> np.random.RandomState:
        return np.random.RandomState([self.seed, 1, purpose])

    def _workshop(self, curves: Sample, trust: Trust, scales: Scales | None = None) -> Workshop:
        if not scales:
            bench = Fitter(self._provisional, [guard.measure(self._provisional)]).bench
            scales = Scales.of(curves.x * bench.units(bench.loaded(curves.y)[0]))
        return Workshop(State(self.model, scales, self.tolerance), curves, trust)

    def _examples(self) -> np.ndarray:
        return sample.examples(self.model, "tune", self.seed)[:, : self.count]

    def known(self, fits: np.ndarray) -> Sample:
        """The tuning examples that have a fit."""
        return Sample(self._examples(), fits).take(np.isfinite(fits).all(axis=0))

    def _tuning_curves(self, fits: np.ndarray) -> Sample:
        if self.model.curves.examples is None:
            return sample.drawn(self.model, self.count, self.rng(0))
        known = self.known(fits)
        more = sample.resampled(self.model, known, self.count - len(known), self.rng(0))
        return Sample(np.hstack([known.y, more.y]), np.hstack([known.x, more.x]))

    def _fitted_examples(self) -> np.ndarray:
        """Templates from the fits so far reach a little further each time."""
        y = self._examples()
        curves = Sample(y, np.repeat(self.model.starts[:1].T, y.shape[1], axis=1))
        workshop = self._workshop(curves, Trust())
        best, bench = workshop.from_truth(curves)[0], workshop.bench
        for left in reversed(range(_EXAMPLE_PASSES + 1)):
            x, is_fitted = (
                bench.part(best, "X") / bench.units(best),
                bench.row(best, "STATUS") < NOT_CONVERGED,
            )
            if is_fitted.sum() < 3:
                raise StudyError(
                    "hardly any of them can be fitted from `starts`; check the model and the start,"
                    " and that no unknown can stand in for another"
                )
            x[:, is_fitted] = beside_the_start(self.model, x[:, is_fitted])
            if left:
                misfit = bench.row(best, "RSS") / bench.row(best, "SWING") ** 2
                good = Sample(y, x).take(
                    is_fitted & (misfit <= np.quantile(misfit[is_fitted], 0.7))
                )
                workshop = self._workshop(
                    sample.resampled(self.model, good, 2000, self.rng(1)), Trust()
                )
                best = workshop.best_of(workshop.from_every_start(Sample(y, x))[0])
        return np.where(is_fitted, x, np.nan)

    def train(self) -> Training:
        fits = np.zeros((0, 0)) if self.model.curves.examples is None else self._fitted_examples()
        workshop = self._workshop(self._tuning_curves(fits), Trust())
        states, rounds = workshop.from_every_start(workshop.curves)
        trust, is_trusted = _calibrated(workshop, states)
        # The restarts end with the first that is trusted.
        is_needed = np.vstack([np.ones_like(is_trusted[0]), is_trusted[1:-1].cumsum(axis=0) == 0])
        needed = (rounds * is_needed).sum(axis=0)
        return Training(workshop.state.scales, trust, fits.tolist(), needed.tolist())

    def workshop(self, training: Training) -> Workshop:
        curves = self._tuning_curves(np.array(training.examples, float))
        return self._workshop(curves, training.trust, training.scales)


def _high(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, 1 - _RARE)) if finite.size else 0.0


@np.errstate(all="ignore")
def _calibrated(workshop: Workshop, states: Sequence[np.ndarray]) -> tuple[Trust, np.ndarray]:
    """And which of the descents would be trusted."""
    row, best = workshop.bench.row, workshop.best_of(states)
    rss, doubt, status = (
        np.array([row(s, name) for s in states]) for name in ("RSS", "DOUBT", "STATUS")
    )
    unit, swing, least = (row(best, name) for name in ("UNIT", "SWING", "RSS"))
    faint, bright = np.quantile(swing / unit, [_RARE, 1 - _RARE])
    trust = Trust(
        1.1 * _high(least / unit**2), (0.8 * faint, 1.2 * bright), _high(least / swing**2)
    )
    is_wrong = (status < NOT_CONVERGED) & (rss > least * (1 + workshop.state.tolerance))
    is_plausible = rss < trust.rss * unit**2
    doubts = []
    for kind in (CONVERGED, AT_A_LIMIT):
        hidden = np.where(is_wrong & is_plausible & (status == kind), doubt, np.inf).min(axis=0)
        allowed = np.sort(hidden)[int(_WRONG * len(hidden))]
        doubts.append(min(_SAFETY * allowed, 2 * _high(row(best, "DOUBT")) + 1e-30))
    is_sure = (status < NOT_CONVERGED) & (doubt < np.where(status == CONVERGED, *doubts))
    misfits = (rss / swing**2)[is_wrong & is_sure & ~is_plausible]
    safe = min(trust.usual_misfit, 0.5 * misfits.min(initial=np.inf))
    trust = replace(trust, safe_misfit=float(safe), doubts=[*map(float, doubts)])
    return trust, is_sure & is_plausible
