"""The front of cost against error: what a looser or a tighter error would cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.kernel.algorithm.forms import ORDERS, Form
from stepsmith._goals.kernel.tuning.tuner import AIM, Kernel, Tuner

_LADDER: tuple[tuple[str, ...], ...] = (
    (),
    ("newton",),
    ("halley",),
    ("order4",),
    ("order5",),
    ("halley", "halley"),
)
_LADDER += (("order4", "order4"),)
_FACTOR = 100.0  # between neighbouring errors
_LOOSEST, _TIGHTEST = 2e-2, 5e-15  # relative to the largest root


def explored(tuner: Tuner, form: Form) -> Iterator[tuple[Form, Kernel]]:
    """The form at errors ever further from the study's. At each, its steps may move one rung."""
    problem = tuner.problem
    unit = 1.0 if problem.relative else float(np.abs(tuner.sample.values).max())
    for direction in (-1, 1):
        current, error = form, problem.max_error
        while _TIGHTEST <= (error := error / _FACTOR**direction) / unit <= _LOOSEST:
            rung = min(
                range(len(_LADDER)), key=lambda i: abs(_order(_LADDER[i]) - _order(current.steps))
            )
            other = _LADDER[min(max(rung + direction, 0), len(_LADDER) - 1)]
            forms = dict.fromkeys([current, replace(current, steps=other)])
            found = [(each, built) for each in forms if (built := tuner.tune(each, AIM * error))]
            if not found:
                break
            yield from found
            current = min(found, key=lambda pair: pair[1].program.cost)[0]


def _order(steps: Sequence[str]) -> int:
    return math.prod(ORDERS[name] for name in steps)


def undominated(points: Sequence[tuple[float, float]]) -> list[int]:
    """Of pairs (cost, error), those that no other beats in both: their places, cheapest first."""
    kept: list[int] = []
    for index in sorted(range(len(points)), key=lambda i: points[i]):
        if not kept or points[index][1] < points[kept[-1]][1]:
            kept.append(index)
    return kept
