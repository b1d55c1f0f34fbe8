"""All of a kernel's constants at once, for the least worst error.

Levenberg-Marquardt steps on a weighted sum of squares, whose weights follow Lawson's rule. Only a
few hundred points are fitted; the worst of the whole sample are exchanged in.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.program.tape import Tape
from stepsmith._goals.kernel.truth import Sample

_LEAST_DAMPING, _FIRST_DAMPING = 1e-15, 1e-9
_DAMPING_TRIES = 6
_EXCHANGED = 30
_MOST_EXCHANGES = 6
_HOPELESS = 0.9  # a round that leaves this share of a sum of squares has settled
_WEIGHT_FLOOR = 0.01


@dataclass(frozen=True)
class Tuned:
    kernel: Expr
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
        self.weights = np.ones(rows)
        self.rounds = 0  # a measure of the work done

    def tuned(self, kernel: Expr, rounds: int) -> Tuned:
        """Stops as soon as the error is within the aim, or plainly will not be."""
        tape = Tape(kernel)
        constants, weights = tape.constants, self.weights
        best, least = constants, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_MOST_EXCHANGES):
                constants, reached, weights = self._descend(tape, constants, weights, rounds)
                answers = tape.values(self.sample.inputs, constants)[-1]
                errors = np.abs(self.sample.misses(answers))
                if errors.max() < least:
                    best, least = constants, float(errors.max())
                if least <= self.aim or reached > self.aim:
                    break
                worst = np.argsort(-errors, kind="stable")[: 3 * _EXCHANGED : 3]
                worst = worst[errors[worst] > self.aim]
                self.active = self.active.joined(self.sample.take(worst))
                weights = np.append(weights, np.full(len(worst), 2.0))
                self.weights = np.append(self.weights, np.ones(len(worst)))
        if least <= self.aim:
            self.weights = weights
        return Tuned(tape.rebuilt(best), least)

    def _descend(
        self, tape: Tape, constants: np.ndarray, weights: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, float, np.ndarray]:
        active, inputs, damping = self.active, self.active.inputs, _FIRST_DAMPING
        values = tape.values(inputs, constants)
        misses = active.misses(values[-1])
        best, least = constants, float(np.abs(misses).max())
        for _ in range(rounds if len(constants) and np.isfinite(least) else 0):
            if least <= 0.97 * self.aim:  # the sample's other points need a little room
                break
            self.rounds += 1
            root = np.sqrt(weights)
            jacobian = tape.adjoints(values, root / active.scales)[tape.tunable]
            lengths = np.linalg.norm(jacobian, axis=1) + 1e-300
            jacobian /= lengths[:, None]
            gram, gradient = jacobian @ jacobian.T, jacobian @ (root * misses)
            before = after = weights @ misses**2
            for _ in range(_DAMPING_TRIES):
                tried = constants - solve_damped(gram, gradient, damping) / lengths
                new_values = tape.values(inputs, tried)
                new_misses = active.misses(new_values[-1])
                if weights @ new_misses**2 < before:
                    constants, values, misses = tried, new_values, new_misses
                    after, damping = weights @ misses**2, max(damping / 10, _LEAST_DAMPING)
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
