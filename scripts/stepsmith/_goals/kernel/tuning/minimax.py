"""The tuning of all a kernel's constants at once, for the least worst error.

Levenberg-Marquardt steps reduce sum(w*e**2), where e are the scaled errors. Between steps the
weights follow Lawson's (1961) rule, w <- w*|e|, which moves least squares towards the minimax
solution. Only a few hundred active points are fitted. As in Remez's exchange, the worst points of
the whole sample then join them.

In float32, an error includes the rounding of the operations, and is that of rounded constants.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dposv

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import Tape
from stepsmith._goals.kernel.tuning.noise import noise, rounded_together
from stepsmith._program.precision import FLOAT64

# The errors are nearly linear in the constants but ill-conditioned, so damping begins slight.
_FIRST_DAMPING = 1e-9
_LEAST_DAMPING = 1e-15
_DAMPING_TRIES = 6  # for one step
_EXCHANGED = 30  # points that may join at once; more need fewer exchanges, but slow each step
_MOST_EXCHANGES = 6
_SETTLED = 0.9  # a step that leaves this share of the sum of squares has converged
_REWEIGH_ABOVE = 0.25  # while steps leave a smaller share than this, the weights stay as they are
_WEIGHT_FLOOR = 0.01  # so that no point is ever forgotten
_LEAST_ROOM = 0.02  # of the aim, that a point keeps where rounding would take it all


@dataclass(frozen=True)
class Tuned:
    """A kernel's outputs as one bundled expression, and its worst error over the sample."""

    kernel: Expr
    error: float


def solve_damped(gram: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
    """Return the x with (gram + damping*I)*x = gradient, by Cholesky's method.

    The Gram matrix is of columns of unit length. x is NaN if rounding has left it indefinite.
    """
    _, solution, failed = dposv(gram + damping * np.eye(len(gram)), gradient)
    return solution * np.nan if failed else solution


class Minimax:
    """A tuner of constants, which tries to bring a kernel's worst error on `sample` within `aim`.

    The first `rows` points begin as the active ones. It keeps its points and weights from one
    kernel to the next, since the errors of similar kernels peak at the same places.
    """

    def __init__(self, sample: Sample, rows: int, aim: float) -> None:
        self.sample, self.aim = sample, aim
        self.active = sample.take(np.arange(rows))
        self.weights = np.ones(self.active.values.shape)  # of each output at each point
        self.rounds = 0  # a measure of the work done

    def tuned(self, kernel: Expr, rounds: int) -> Tuned:
        """Return the kernel with the best constants found, in `rounds` steps for each exchange.

        It stops as soon as the error is within the aim, or plainly will not be.
        """
        tape = Tape(*self.sample.precision.rounded([kernel]))
        constants, weights = tape.constants, self.weights
        best, least = constants, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_MOST_EXCHANGES):
                constants, active_error, weights = self._descend(tape, constants, weights, rounds)
                if self.sample.precision == FLOAT64:
                    errors = self.sample.worst(tape.values(self.sample.inputs, constants)[-1])
                else:
                    constants = self._rounded(tape, constants)
                    errors = self._float32_errors(
                        tape, constants, is_hopeful=active_error <= self.aim
                    )
                if errors.max() < least:
                    best, least = constants, float(errors.max())
                if least <= self.aim or active_error > self.aim:
                    break
                # Every third of the worst points joins, since many lie on the same peak.
                worst = np.argsort(-errors, kind="stable")[: 3 * _EXCHANGED : 3]
                worst = worst[errors[worst] > self.aim]
                self.active = self.active.joined(self.sample.take(worst))
                weights = np.pad(weights, ((0, 0), (0, len(worst))), constant_values=2.0)
                self.weights = np.pad(self.weights, ((0, 0), (0, len(worst))), constant_values=1.0)
        if least <= self.aim:
            self.weights = weights
        return Tuned(tape.rebuilt(best), least)

    def _rounded(self, tape: Tape, constants: np.ndarray) -> np.ndarray:
        """Return the constants in float32, rounded so that their errors partly cancel."""
        slopes = tape.adjoints(tape.values(self.active.inputs, constants), 1 / self.active.scales)
        return rounded_together(constants, slopes.reshape(len(slopes), -1)[tape.tunable])

    def _float32_errors(self, tape: Tape, constants: np.ndarray, is_hopeful: bool) -> np.ndarray:
        """Return each point's error in float32.

        It is the larger of the actual error, which shows any overflow, and an estimate for the
        points nearby. Unless `is_hopeful`, the estimate is skipped, and no point meets the aim.
        """
        sample = self.sample
        errors = sample.errors(tape.rebuilt(constants).args)
        if not is_hopeful:
            return np.maximum(errors, np.nextafter(self.aim, np.inf))
        misses = np.abs(sample.misses(tape.values(sample.inputs, constants)[-1]))
        likely = misses + noise(tape, sample.inputs, constants) / sample.scales
        return np.fmax(errors, likely.max(axis=0))

    def _less_noise(self, tape: Tape, constants: np.ndarray) -> Sample:
        """Return the active points, with their scales shrunk to leave room for rounding."""
        active = self.active
        if active.precision == FLOAT64:
            return active
        left = active.scales - noise(tape, active.inputs, constants) / self.aim
        return replace(active, scales=np.fmax(left, _LEAST_ROOM * active.scales))

    def _descend(
        self, tape: Tape, constants: np.ndarray, weights: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Take up to `rounds` Levenberg-Marquardt steps on the active points.

        Return the best constants, their worst error on those points, and the last weights.
        """
        active, inputs = self._less_noise(tape, constants), self.active.inputs
        damping = _FIRST_DAMPING
        values = tape.values(inputs, constants)
        misses = active.misses(values[-1])
        best, least = constants, float(np.abs(misses).max())
        if not len(constants) or not np.isfinite(least):
            return best, least, weights
        for _ in range(rounds):
            if least <= 0.97 * self.aim:  # the sample's other points need a little room
                break
            self.rounds += 1
            # The normal equations, with each constant's row of the Jacobian scaled to length 1.
            root_weights = np.sqrt(weights)
            adjoints = tape.adjoints(values, root_weights / active.scales)
            jacobian = adjoints[tape.tunable].reshape(len(constants), -1)
            lengths = np.linalg.norm(jacobian, axis=1) + 1e-300
            jacobian /= lengths[:, None]
            gram = jacobian @ jacobian.T
            gradient = jacobian @ (root_weights * misses).ravel()

            before = after = np.vdot(weights, misses**2)
            for _ in range(_DAMPING_TRIES):
                tried = constants - solve_damped(gram, gradient, damping) / lengths
                new_values = tape.values(inputs, tried)
                new_misses = active.misses(new_values[-1])
                if np.vdot(weights, new_misses**2) < before:
                    constants, values, misses = tried, new_values, new_misses
                    after = np.vdot(weights, misses**2)
                    damping = max(damping / 10, _LEAST_DAMPING)
                    break
                damping *= 30

            sizes = np.abs(misses)
            if sizes.max() < least:
                best, least = constants, float(sizes.max())
            # The least weighted mean square is a lower bound on the square of any worst error.
            if after > _SETTLED * before and after > self.aim**2 * weights.sum():
                break
            if after > _REWEIGH_ABOVE * before:  # Lawson's rule
                weights = weights * (sizes + 0.05 * sizes.max())
                weights = weights / weights.mean() + _WEIGHT_FLOOR
        return best, least, weights
