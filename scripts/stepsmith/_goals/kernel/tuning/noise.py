"""The effects of float32 on code that is tuned in doubles: rounded operations and constants."""

from collections.abc import Mapping

import numpy as np

from stepsmith._goals.kernel.algorithm.tape import Tape
from stepsmith._program.precision import FLOAT32

_ON_BITS = ("exponent", "mantissa", "nearest", "truncated", "cell", "entry")
# These operations never round.
_EXACT = ("neg", "abs", "sign", "max", "min", "choose", "outputs", *_ON_BITS)
# One rounding's standard deviation is 0.4 of its bound, so this is near the worst of many points.
_DEVIATIONS = 1.5
_CHUNK = 8192  # points at a time, which limits the adjoints' memory
_RIDGE = 1e-6  # keeps the moves that make up for a rounding so small that they act linearly


@np.errstate(all="ignore")
def noise(
    tape: Tape, inputs: Mapping[str, np.ndarray], constants: np.ndarray | None = None
) -> np.ndarray:
    """Estimate the most that rounding to float32 moves each value of a bundled expression.

    Return a row for each value, and a column for each point. An operation's effect is the product
    of its adjoint, its size and the unit roundoff. The estimate is the sum of all effects, or a
    multiple of their root sum of squares if that is less. Unlike the actual error it is smooth, so
    it holds between the points too.
    """
    rounded = [slot for slot, op, _ in tape.steps if op not in _EXACT]
    count = len(next(iter(inputs.values())))
    parts = []
    for first in range(0, max(count, 1), _CHUNK):
        chunk = {name: row[first : first + _CHUNK] for name, row in inputs.items()}
        values = tape.values(chunk, constants)
        seed = np.ones((len(values[-1]), min(_CHUNK, count - first)))
        effects = np.abs(tape.adjoints(values, seed)[rounded])
        for effect, slot in zip(effects, rounded, strict=True):
            effect *= np.abs(values[slot]) + FLOAT32.smallest
        spread = np.sqrt(np.einsum("s...,s...->...", effects, effects))
        parts.append(np.minimum(effects.sum(axis=0), _DEVIATIONS * spread))
    return FLOAT32.rounding * np.hstack(parts)


def rounded_together(constants: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return the constants in float32, rounded by Babai's (1986) nearest-plane method.

    The constant whose rounding matters most is rounded first, and the others move to make up for
    it. `jacobian` has a row for each constant: the errors' derivatives by it.
    """
    lengths = np.linalg.norm(jacobian, axis=1) + 1e-150  # below that, its squares underflow
    if not np.isfinite(lengths * constants).all():
        return FLOAT32.nearest(constants)
    order = np.argsort(lengths * np.abs(constants), kind="stable")
    units = jacobian[order] / lengths[order, None]
    upper = np.linalg.cholesky(units @ units.T + _RIDGE * np.eye(len(order))).T * lengths[order]
    result, changes = constants.copy(), np.zeros(len(order))
    for place, index in reversed(list(enumerate(order))):
        compensation = upper[place] @ changes / upper[place, place]
        result[index] = FLOAT32.nearest(constants[index] - compensation)
        changes[place] = result[index] - constants[index]
    return result
