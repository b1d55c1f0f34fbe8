"""The Pareto front of cost against error: what a looser or a tighter error would cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.kernel.algorithm.forms import ORDERS, Form
from stepsmith._goals.kernel.tuning.tuner import AIM, Kernel, Tuner

# Sequences of steps, by rising order of convergence.
_LADDER: tuple[tuple[str, ...], ...] = (
    (),
    ("newton",),
    ("halley",),
    ("order4",),
    ("order5",),
    ("halley", "halley"),
    ("order4", "order4"),
)
_FACTOR = 100.0  # between neighbouring errors; a smaller one gives more points, and takes longer
# The range of errors, relative to the outputs' size.
_LOOSEST = 2e-2
_TIGHTEST = 5e-15


def explored(tuner: Tuner, form: Form) -> Iterator[tuple[Form, Kernel]]:
    """Yield forms and their kernels at ever looser errors, and then at ever tighter ones.

    At each error the last form is tried, and also with its steps one rung along the ladder. The
    cheaper one goes on.
    """
    problem = tuner.problem
    unit = 1.0 if problem.relative else float(np.abs(tuner.sample.values).max())
    for direction in (-1, 1):
        current, error = form, problem.max_error
        while True:
            error /= _FACTOR**direction
            if not _TIGHTEST <= error / unit <= _LOOSEST:
                break
            neighbour = replace(current, steps=_next_rung(current.steps, direction))
            forms = dict.fromkeys([current, neighbour])
            found = [(each, built) for each in forms if (built := tuner.tune(each, AIM * error))]
            if not found:
                break
            yield from found
            current = min(found, key=lambda pair: pair[1].program.cost)[0]


def _next_rung(steps: Sequence[str], direction: int) -> tuple[str, ...]:
    """Return the ladder's steps one rung above (1) or below (-1) those of the nearest order."""
    rung = min(range(len(_LADDER)), key=lambda i: abs(_order(_LADDER[i]) - _order(steps)))
    return _LADDER[min(max(rung + direction, 0), len(_LADDER) - 1)]


def _order(steps: Sequence[str]) -> int:
    """Return the order of convergence of these steps together."""
    return math.prod(ORDERS[name] for name in steps)


def undominated(points: Sequence[tuple[float, float]]) -> list[int]:
    """Return the indices of the pairs (cost, error) that none beats in both, cheapest first."""
    kept: list[int] = []
    for index in sorted(range(len(points)), key=lambda i: points[i]):
        if not kept or points[index][1] < points[kept[-1]][1]:
            kept.append(index)
    return kept
