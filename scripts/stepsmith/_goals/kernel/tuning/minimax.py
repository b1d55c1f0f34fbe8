"""All of a kernel's constants at once, for the least worst error.

Levenberg-Marquardt steps on a weighted sum of squares, whose weights follow Lawson's rule. Only a
few hundred points are fitted; the worst of the whole sample are exchanged in. In float32
an error counts the noise of the operations, and is that of the rounded constants.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dposv

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import Tape
from stepsmith._goals.kernel.tuning.noise import noise, rounded_together
from stepsmith._program.precision import FLOAT64

_LEAST_DAMPING, _FIRST_DAMPING = 1e-15, 1e-9
_DAMPING_TRIES = 6
_EXCHANGED = 30
_MOST_EXCHANGES = 6
_HOPELESS = 0.9  # a round that leaves this share of a sum of squares has settled
_WEIGHT_FLOOR = 0.01
_LEAST_ROOM = 0.02  # of the aim, where noise takes it all


@dataclass(frozen=True)
class Tuned:
    kernel: Expr  # its outputs, bundled
    error: float  # the worst over the sample


def solve_damped(gram: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
    """For columns of unit length. NaN if rounding has left the matrix indefinite."""
    _, solution, failed = dposv(gram + damping * np.eye(len(gram)), gradient)
    return solution * np.nan if failed else solution


class Minimax:
    """Keeps its points and weights from one kernel to the next, since their errors peak alike."""

    def __init__(self, sample: Sample, rows: int, aim: float) -> None:
        self.sample, self.aim = sample, aim
        self.active = sample.take(np.arange(rows))
        self.weights = np.ones(self.active.values.shape)  # of each output at each point
        self.rounds = 0  # a measure of the work done

    def tuned(self, kernel: Expr, rounds: int) -> Tuned:
        """Stops as soon as the error is within the aim, or plainly will not be."""
        tape = Tape(*self.sample.precision.rounded([kernel]))
        constants, weights = tape.constants, self.weights
        best, least = constants, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_MOST_EXCHANGES):
                constants, reached, weights = self._descend(tape, constants, weights, rounds)
                if self.sample.precision == FLOAT64:
                    errors = self.sample.worst(tape.values(self.sample.inputs, constants)[-1])
                else:
                    constants = self._rounded(tape, constants)
                    errors = self._single_errors(tape, constants, is_hopeful=reached <= self.aim)
                if errors.max() < least:
                    best, least = constants, float(errors.max())
                if least <= self.aim or reached > self.aim:
                    break
                worst = np.argsort(-errors, kind="stable")[: 3 * _EXCHANGED : 3]
                worst = worst[errors[worst] > self.aim]
                self.active = self.active.joined(self.sample.take(worst))
                weights = np.pad(weights, ((0, 0), (0, len(worst))), constant_values=2.0)
                self.weights = np.pad(self.weights, ((0, 0), (0, len(worst))), constant_values=1.0)
        if least <= self.aim:
            self.weights = weights
        return Tuned(tape.rebuilt(best), least)

    def _rounded(self, tape: Tape, constants: np.ndarray) -> np.ndarray:
        slopes = tape.adjoints(tape.values(self.active.inputs, constants), 1 / self.active.scales)
        return rounded_together(constants, slopes.reshape(len(slopes), -1)[tape.tunable])

    def _single_errors(self, tape: Tape, constants: np.ndarray, is_hopeful: bool) -> np.ndarray:
        """As they are, which shows any overflow; and as they may be at the points nearby."""
        sample = self.sample
        errors = sample.errors(tape.rebuilt(constants).args)
        if not is_hopeful:
            return np.maximum(errors, np.nextafter(self.aim, np.inf))
        misses = np.abs(sample.misses(tape.values(sample.inputs, constants)[-1]))
        likely = misses + noise(tape, sample.inputs, constants) / sample.scales
        return np.fmax(errors, likely.max(axis=0))

    def _less_noise(self, tape: Tape, constants: np.ndarray) -> Sample:
        """The fitted points, each with the room that rounding leaves it."""
        active = self.active
        if active.precision == FLOAT64:
            return active
        left = active.scales - noise(tape, active.inputs, constants) / self.aim
        return replace(active, scales=np.fmax(left, _LEAST_ROOM * active.scales))

    def _descend(
        self, tape: Tape, constants: np.ndarray, weights: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, float, np.ndarray]:
        active, inputs = self._less_noise(tape, constants), self.active.inputs
        damping = _FIRST_DAMPING
        values = tape.values(inputs, constants)
        misses = active.misses(values[-1])
        best, least = constants, float(np.abs(misses).max())
        for _ in range(rounds if len(constants) and np.isfinite(least) else 0):
            if least <= 0.97 * self.aim:  # the sample's other points need a little room
                break
            self.rounds += 1
            root = np.sqrt(weights)
            jacobian = tape.adjoints(values, root / active.scales)[tape.tunable].reshape(
                len(constants), -1
            )
            lengths = np.linalg.norm(jacobian, axis=1) + 1e-300
            jacobian /= lengths[:, None]
            gram, gradient = jacobian @ jacobian.T, jacobian @ (root * misses).ravel()
            before = after = np.vdot(weights, misses**2)
            for _ in range(_DAMPING_TRIES):
                tried = constants - solve_damped(gram, gradient, damping) / lengths
                new_values = tape.values(inputs, tried)
                new_misses = active.misses(new_values[-1])
                if np.vdot(weights, new_misses**2) < before:
                    constants, values, misses = tried, new_values, new_misses
                    after, damping = np.vdot(weights, misses**2), max(damping / 10, _LEAST_DAMPING)
                    break
                damping *= 30
            sizes = np.abs(misses)
            if sizes.max() < least:
                best, least = constants, float(sizes.max())
            # At its least, a weighted mean square is below the square of any worst error.
            if after > _HOPELESS * before and after > self.aim**2 * weights.sum():
                break
            if after > 0.25 * before:
                weights = weights * (sizes + 0.05 * sizes.max())
                weights = weights / weights.mean() + _WEIGHT_FLOOR
        return best, least, weights
