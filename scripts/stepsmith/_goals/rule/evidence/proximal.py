"""The standard methods for constrained problems that cannot be written as rules.

Each gets as many gradients as a rule does. Its one constant, a step length, is tuned on the tuning
instances. The functions that take a study call users' code, so they run in its worker.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.batches import Batch, batches_of, progress_at
from stepsmith._problems.instances import Signals
from stepsmith._problems.sandbox import calling_user_code
from stepsmith._problems.study import Study
from stepsmith._settings.constraints import Constraints

# Gives `f` and `g` at a point in each row.
Oracle = Callable[[np.ndarray], Signals]

FISTA = "FISTA"
RESTARTED_FISTA = "FISTA with restarts"
SPECTRAL = "spectral projected gradient"
# The lengths that are tried, as multiples of tuned projected gradient's, which is about 2/L.
_LENGTH_FACTORS = np.geomspace(0.1, 1.6, 41)
# The line search of the spectral method, with its authors' usual constants.
_MEMORY = 10
_SUFFICIENT_DECREASE = 1e-4
# In the count of FISTA's steps: the multiples of its tuned length that are tried, since a longer
# run may need a shorter one, and the multiple of the rule's steps at which a run is given up.
_LONG_RUN_FACTORS = (1.0, 0.9, 0.75, 0.6)
LONGEST_RUN = 20


def _fista(
    oracle: Oracle, constraints: Constraints, x: np.ndarray, length: float, restarts: bool
) -> Iterator[np.ndarray]:
    """Yield the iterates of FISTA (Beck and Teboulle, 2009).

    With `restarts`, the momentum is dropped whenever it points uphill (O'Donoghue and Candes,
    2015).
    """
    y, t = x, np.ones((len(x), 1))
    while True:
        last, x = x, constraints.prox(y - length * oracle(y)["g"], length)
        yield x
        if restarts:
            t = np.where(((y - x) * (x - last)).sum(axis=1, keepdims=True) > 0, 1.0, t)
        last_t, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        y = x + (last_t - 1) / t * (x - last)


def _spectral(
    oracle: Oracle, constraints: Constraints, x: np.ndarray, length: float
) -> Iterator[np.ndarray]:
    """Yield, after each call, the next trial point of the spectral projected gradient method.

    It takes Barzilai and Borwein's length, and halves that until the objective is below the highest
    of the last ten (Birgin, Martinez and Raydan, 2000; for an L1 term, Wright and others, 2009).
    """

    def whole(point: np.ndarray, signals: Signals) -> np.ndarray:
        return signals["f"] + constraints.l1 * np.abs(point).sum(axis=1, keepdims=True)

    signals = oracle(x)
    g, recent = signals["g"], np.tile(whole(x, signals), _MEMORY)
    lengths = np.full((len(x), 1), length)
    while True:
        trial = constraints.prox(x - lengths * g, lengths)
        yield trial
        signals = oracle(trial)
        value, move = whole(trial, signals), trial - x
        squared = (move * move).sum(axis=1, keepdims=True)
        needed = _SUFFICIENT_DECREASE * squared / (2 * lengths)
        is_accepted = value <= recent.max(axis=1, keepdims=True) - needed
        curvature = (move * (signals["g"] - g)).sum(axis=1, keepdims=True)
        spectral = np.where(curvature > 0, squared / curvature, lengths)
        lengths = np.where(is_accepted, spectral, lengths / 2)
        x, g = np.where(is_accepted, trial, x), np.where(is_accepted, signals["g"], g)
        recent = np.where(is_accepted, np.hstack([recent[:, 1:], value]), recent)


_METHODS: dict[str, Callable[..., Iterator[np.ndarray]]] = {
    FISTA: partial(_fista, restarts=False),
    RESTARTED_FISTA: partial(_fista, restarts=True),
    SPECTRAL: _spectral,
}


def _progress(
    testbed: Testbed, batch: Batch, method: str, length: float, still_alive: Callable[[], None]
) -> Iterator[np.ndarray]:
    """Yield the metric of each of a batch's runs, after each step of a method."""

    def oracle(x: np.ndarray) -> Signals:
        return batch.signals(x, ("f", "g"), still_alive)

    for x in _METHODS[method](oracle, testbed.constraints, batch.starts, length):
        yield progress_at(testbed, batch, x, oracle(x))


def method_values(study: Study, split: str, method: str, length: float) -> np.ndarray:
    """Return each run's metric at the best of a method's iterates, within the study's steps."""
    testbed, values = Testbed.of(study, split), []
    with calling_user_code(study) as still_alive:
        for batch in batches_of(testbed):
            steps = _progress(testbed, batch, method, length, still_alive)
            values.append(np.min(list(itertools.islice(steps, testbed.steps)), axis=0))
    return np.concatenate(values)


def tuned_lengths(study: Study, projected_gradients: float) -> dict[str, float]:
    """Return the best step length for each method, given that of tuned projected gradient."""
    score, lengths = Testbed.of(study).score, projected_gradients * _LENGTH_FACTORS
    tuned = {}
    for method in _METHODS:
        scores = [float(score(method_values(study, "tune", method, each))) for each in lengths]
        tuned[method] = float(lengths[np.argmin(scores)])
    return tuned


def steps_to_match(
    study: Study,
    split: str,
    method: str,
    length: float,
    targets: np.ndarray,
    factors: Sequence[float] = _LONG_RUN_FACTORS,
) -> dict[str, float]:
    """Return the steps that a method needs to reach each run's target, in geometric mean.

    A run that never does counts as LONGEST_RUN times the study's steps, and `unmatched_share` is
    the share of those. Of these `factors` times `length`, the one that needs the fewest steps
    is taken.
    """
    testbed = Testbed.of(study, split)
    most = LONGEST_RUN * testbed.steps
    if not testbed.metric.is_signed:
        targets = np.maximum(targets, testbed.tolerance)
    results = []
    with calling_user_code(study) as still_alive:
        for factor in factors:
            needed = np.full(len(targets), math.inf)
            for batch in batches_of(testbed):
                own = needed[batch.runs.start : batch.runs.stop]
                steps = _progress(testbed, batch, method, factor * length, still_alive)
                for taken, values in enumerate(itertools.islice(steps, most), 1):
                    own[np.isinf(own) & (values <= targets[batch.runs])] = taken
                    if np.isfinite(own).all():
                        break
            results.append((math.exp(np.log(needed.clip(1, most)).mean()), np.isinf(needed).mean()))
    steps_needed, unmatched = min(results)
    return {"steps": steps_needed, "unmatched_share": float(unmatched)}
