"""The course of a fit, on many curves at once. The C code takes the same steps.

A curve is a column: of `y`, and of the state `s`, whose rows `layout` names.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stepsmith._program.runtime.pickling import is_importable

CONVERGED, AT_A_LIMIT, NOT_CONVERGED, BAD_DATA = range(4)
NO_FIT = 1e300  # a sum of squares that any finite one beats
MOST_ROUNDS = 200  # of Levenberg-Marquardt from one start
StageCode = Callable[[np.ndarray, np.ndarray], None]


def layout(unknowns: int, restarts: int) -> dict[str, range]:
    """Sizes are times UNIT, a power of two, so that any brightness looks alike."""
    triangle = unknowns * (unknowns + 1) // 2
    counts = dict.fromkeys(("UNIT", "LEVEL", "SWING"), 1) | {"TRIAL": unknowns, "X": unknowns}
    counts |= {"RSS": 1, "DESCENT": unknowns, "GRAM": triangle, "HESSIAN": triangle}
    counts |= dict.fromkeys(("STATUS", "DOUBT", "IS_TRUSTED", "IS_OVER"), 1)
    counts |= dict.fromkeys(("DAMPING", "PROMISE", "STIFFNESS"), 1)
    counts |= {"VARIANCE": unknowns, "STARTS": unknowns * restarts}
    ends = np.cumsum([*counts.values()]).tolist()
    return {name: range(end - counts[name], end) for name, end in zip(counts, ends, strict=True)}


# Where no import finds `Result`, a pickle carries this expression for a named tuple like it. So a
# stored result opens without the file that made it, and can be pickled again.
_RESULT_SOURCE = """type(
    "Result",
    (__import__("collections").namedtuple("Result", "x status errors rss"),),
    {"__reduce__": lambda self: (eval, (source, {"source": source, "parts": tuple(self)}))},
)(*parts)"""


class Result(NamedTuple):
    """status: 0 converged, 1 converged at a limit, 2 not converged, 3 bad data."""

    x: np.ndarray
    status: np.ndarray
    errors: np.ndarray
    rss: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        if is_importable(globals()):
            return Result, tuple(self)
        return eval, (_RESULT_SOURCE, {"source": _RESULT_SOURCE, "parts": tuple(self)})


class Plan(NamedTuple):
    """`used` are the points that are read, and `scaled` marks the unknowns that go with a curve's
    brightness. `course` names the stages that lead to the check, which work in `real`."""

    points: int
    used: Sequence[int]
    root_weights: Sequence[float]
    scaled: Sequence[bool]
    restarts: int
    tolerance: float
    axes: int  # that a curve's points may take: two for an image patch
    course: Sequence[str] = ()
    real: str = "float64"
    saturation: float | None = None  # a curve with a point at this level or above is bad data
    # Each (i, k, factor) adds factor times the state's unknown k to the result's unknown i.
    uncentring: Sequence[tuple[int, int, float]] = ()


class Driver:
    def __init__(self, plan: Plan, stages: Mapping[str, StageCode]) -> None:
        self.plan, self.stages, self.size = plan, stages, len(plan.scaled)
        self.rows = layout(self.size, plan.restarts)

    def part(self, s: np.ndarray, name: str) -> np.ndarray:
        return s[self.rows[name].start : self.rows[name].stop]

    def row(self, s: np.ndarray, name: str) -> np.ndarray:
        return s[self.rows[name].start]

    def units(self, s: np.ndarray) -> np.ndarray:
        """The factor on each unknown."""
        return np.where(np.array(self.plan.scaled)[:, None], self.row(s, "UNIT"), 1.0)

    def loaded(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and the scaled, weighted curves, from their used points."""
        s = np.zeros((self.rows["STARTS"].stop, raw.shape[1]))
        self.stages["measure"](s, raw)
        return s, raw * self.row(s, "UNIT") * np.array(self.plan.root_weights)[:, None]

    def run_course(self, s: np.ndarray, y: np.ndarray) -> None:
        early, curves = (
            s[: self.rows["STATUS"].start].astype(self.plan.real),
            y.astype(self.plan.real),
        )
        for name in self.plan.course:
            self.stages[name](early, curves)
        self.part(s, "X")[:] = self.part(early, "X")
        self.stages["check"](s, y)

    def descend(self, s: np.ndarray, y: np.ndarray, most: int = MOST_ROUNDS) -> np.ndarray:
        """Levenberg-Marquardt from TRIAL. Gives each curve's number of rounds."""
        self.part(s, "X")[:] = self.part(s, "TRIAL")
        self.row(s, "RSS")[:] = NO_FIT
        live, own, rounds = np.arange(s.shape[1]), s.copy(), np.zeros(s.shape[1], int)
        for count in range(1, most + 1):
            if not len(live):
                break
            self.stages["advance"](own, y)
            is_over = (self.row(own, "IS_OVER") > 0) | (count == most)
            if is_over.any():
                s[:, live[is_over]], rounds[live[is_over]] = own[:, is_over], count
                live, own, y = (each.compress(~is_over, axis=-1) for each in (live, own, y))
        return rounds

    def restarted(self, s: np.ndarray, y: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The state that one of STARTS leads to, and the rounds."""
        other = s.copy()
        self.part(other, "TRIAL")[:] = self.part(s, "STARTS")[index * self.size :][: self.size]
        return other, self.descend(other, y)

    def is_better(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Of two that tie, the earlier stays, unless only the later has converged."""
        converged = [self.row(s, "STATUS") < NOT_CONVERGED for s in (new, old)]
        margin = np.where(converged[0] & ~converged[1], 0.5, -0.5) * self.plan.tolerance
        return self.row(new, "RSS") < self.row(old, "RSS") * (1 + margin)

    def rescue(self, s: np.ndarray, y: np.ndarray) -> None:
        self.descend(s, y)
        doubted = np.flatnonzero(self.row(s, "IS_TRUSTED") == 0)
        best, y = s.take(doubted, axis=1), y.take(doubted, axis=1)
        self.stages["restarts"](best, y)
        for index in range(self.plan.restarts):
            other = self.restarted(best, y, index)[0]
            s[:, doubted] = best = np.where(self.is_better(other, best), other, best)
            is_left = self.row(best, "IS_TRUSTED") == 0
            doubted, best, y = (each.compress(is_left, axis=-1) for each in (doubted, best, y))

    @np.errstate(all="ignore")
    def fit(self, curves: np.ndarray) -> tuple[Result, np.ndarray]:
        """From a row a curve. Also says which curves were handed over."""
        raw = np.ascontiguousarray(curves.T[[*self.plan.used]], np.float64)
        s, y = self.loaded(raw)
        is_usable = self.row(s, "SWING") > 0
        self.run_course(s, y)
        is_handed = is_usable & (self.row(s, "IS_TRUSTED") == 0)
        handed = s.compress(is_handed, axis=1)
        self.rescue(handed, y.compress(is_handed, axis=1))
        s[:, is_handed] = handed
        is_bad = ~is_usable
        if self.plan.saturation is not None:
            is_bad |= (raw >= self.plan.saturation).any(axis=0)
        status = np.where(is_bad, BAD_DATA, self.row(s, "STATUS")).astype(np.intc)
        blank = np.where(is_usable & (self.row(s, "RSS") < NO_FIT), 1.0, np.nan)
        units, unit = self.units(s) * blank, self.row(s, "UNIT") * blank
        centred, errors = self.part(s, "X") / units, np.sqrt(self.part(s, "VARIANCE")) / units
        x = centred.copy()
        for i, k, factor in self.plan.uncentring:
            x[i] += factor * centred[k]
        return Result(x.T, status, errors.T, self.row(s, "RSS") / unit / unit), is_handed
