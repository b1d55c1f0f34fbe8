"""The exported files against the opponents, on the same curves."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.evidence.opponents import (
    CompiledOpponent,
    CurveFitLoop,
    Fits,
    called,
    nanoseconds,
)
from stepsmith._goals.fitter.export import files as exporting
from stepsmith._goals.fitter.export.runtime.results import BAD_DATA, CONVERGED, Result
from stepsmith._judging.judge import Record
from stepsmith._problems.curves import column_name
from stepsmith._program.loading import loaded
from stepsmith._program.runtime.building import BuildError, library
from stepsmith._program.timing import PORTABLE

# A loop of curve_fit is a thousand times slower, so it gets few curves.
_FOR_SCIPY = 500
_TIMED_BY_SCIPY = 100
_FOLLOWED = 4000  # the fewest curves that are timed, and those on which hand-overs are counted
_TIMING_ROUNDS = 3
_SHOWN = 3  # typical curves in the plot, and as many of the worst
_DRAWN_POINTS = 600


def _least_times(
    functions: Sequence[Callable[[np.ndarray], object]], rows: np.ndarray
) -> list[float]:
    """Return each function's least time a curve. They take turns, so load meets them all alike."""
    times = [[nanoseconds(each, rows) for each in functions] for _ in range(_TIMING_ROUNDS)]
    return np.min(times, axis=0).tolist()


class Race:
    """A fitter's exported files and its opponents, ready to run on any curves.

    Without a C compiler, only Python is raced. Throughout, `rows` has a row for each curve.
    """

    def __init__(self, fitter: Fitter, code: Record, rows: np.ndarray) -> None:
        self.fitter, self.model, self.tolerance = fitter, fitter.state.model, fitter.state.tolerance
        self.function = loaded(exporting.in_python("fit", code), "fit")
        self.scipy = CurveFitLoop(self.model, self.tolerance, rows)
        self.compiled: CompiledOpponent | None = None
        with suppress(BuildError):
            self._library = library({"fit": exporting.in_c("fit", code["c"])}, PORTABLE)
            self.compiled = CompiledOpponent(fitter.state)

    def _in_c(self, rows: np.ndarray) -> None:
        """Run the exported C, as a user would build it."""
        x, status = np.empty((len(rows), self.model.size)), np.empty(len(rows), np.intc)
        called(self._library.fit_array, rows, x, status)

    def _in_python(self, rows: np.ndarray) -> Result:
        """Return the fits of the exported Python."""
        return self.function(rows, progress=False)

    def _excess(self, own: Result, theirs: Fits, rows: np.ndarray) -> np.ndarray:
        """Return our sum of squares over the opponent's, less 1. A side without a fit loses."""
        rounding_floor = 1e-24 * (np.nan_to_num(rows) ** 2 @ self.model.curves.weights)
        ours, other = (
            np.nan_to_num(rss[: len(rows)], nan=1e300) + rounding_floor
            for rss in (own.rss, theirs.rss)
        )
        return ours / other - 1

    def _against(self, own: Result, theirs: Fits, rows: np.ndarray) -> Record:
        """Count the curves that we fit worse than an opponent does, and those we fit better."""
        excess = self._excess(own, theirs, rows)
        is_worse = excess > self.tolerance
        return {
            "curves": len(rows),
            "worse": is_worse.sum(),
            "worse_and_converged": (is_worse & (own.status[: len(rows)] == CONVERGED)).sum(),
            "better": (excess < -self.tolerance).sum(),
        }

    def on(self, rows: np.ndarray) -> Record:
        """Return the statuses, and the times and the quality against each opponent."""
        own, few = self._in_python(rows), rows[:_FOR_SCIPY]
        timed = np.resize(rows, (max(len(rows) // 4, _FOLLOWED), rows.shape[1]))
        python = _least_times([self._in_python], timed)[0]
        scipy = self.scipy.timed(rows[:_TIMED_BY_SCIPY])
        record = {
            "curves": len(rows),
            "statuses": np.bincount(own.status, minlength=BAD_DATA + 1),
            "handed_over": self.fitter.bench.is_handed_over(rows[:_FOLLOWED]).mean(),
            "scipy": self._against(own, self.scipy(few), few)
            | _speeds(python, scipy)
            | {"way": self.function.way},
            "compiled": None,
        }
        if self.compiled:
            speeds = _speeds(*_least_times([self._in_c, self.compiled], timed))
            record["compiled"] = self._against(own, self.compiled(rows), rows) | speeds
        return record

    def shown(self, rows: np.ndarray) -> Record:
        """Return what the plot needs of some curves of median misfit, and of the worst.

        The worst are those furthest behind the opponent, or else those of the largest misfit.
        """
        rows = rows if self.compiled else rows[:_FOR_SCIPY]
        own, theirs = self._in_python(rows), (self.compiled or self.scipy)(rows)
        excess, rss = self._excess(own, theirs, rows), np.nan_to_num(own.rss, nan=np.inf)
        # `lexsort` goes by its last key first: the excess, and then the sum of squares.
        worst = np.lexsort([rss, np.where(excess > self.tolerance, excess, 0)])[::-1][:_SHOWN]
        chosen = [*rss.argsort()[len(rows) // 2 :][:_SHOWN], *worst]
        model, columns = self.model, self.model.curves.columns
        name, places = next(iter(columns.items()))
        places, ordered = places[model.used], np.unique(places[model.used])
        # The lines are drawn on a finer grid, which is dense where the sample points are.
        fine = np.interp(np.linspace(0, 1, _DRAWN_POINTS), np.linspace(0, 1, len(ordered)), ordered)
        # Our fits are in the user's unknowns. The model, like the opponent, has centred ones.
        fits = [model.centring.centred(own.x[chosen].T), theirs.x[chosen].T]
        if len(columns) == 1:
            lines = [model.between({name: fine}, x) for x in fits]
        else:
            name = "point"  # with several coordinates, the points are drawn by their numbers
            places = fine = model.used + 1
            lines = [model(x) for x in fits]
        return {
            "axis": column_name(name),
            "places": places,
            "line_places": fine,
            "curves": [
                {
                    "y": rows[k, model.used],
                    "status": own.status[k],
                    "line": ours,
                    "other_line": other,
                }
                | {"rss": own.rss[k], "other_rss": theirs.rss[k]}
                for k, ours, other in zip(chosen, lines[0].T, lines[1].T, strict=True)
            ],
        }


def _speeds(own: float, theirs: float) -> Record:
    """Return both times, and the opponent's over ours."""
    return {"nanoseconds": own, "opponent_nanoseconds": theirs, "ratio": theirs / own}
