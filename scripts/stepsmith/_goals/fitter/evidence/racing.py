"""The exported files against the opponents, on the same curves."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.leaves import state_row
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.evidence.opponents import (
    CompiledOpponent,
    CurveFitLoop,
    Fits,
    Rows,
    called,
    nanoseconds,
)
from stepsmith._goals.fitter.export import files as exporting
from stepsmith._goals.fitter.export.printing import FitterCode
from stepsmith._goals.fitter.export.runtime.compiling import ENTRY, WORK_BYTES, fit_in_machine_code
from stepsmith._goals.fitter.export.runtime.results import (
    BAD_DATA,
    CONVERGED,
    NOT_CONVERGED,
    Result,
)
from stepsmith._goals.fitter.guard.draws import GROUPS
from stepsmith._goals.fitter.guard.stages import Guard
from stepsmith._goals.fitter.tuning.bench import Bench
from stepsmith._goals.fitter.tuning.sample import Sample
from stepsmith._judging.judge import Record
from stepsmith._problems.curves import OWN_VALUES, column_name
from stepsmith._program.loading import loaded
from stepsmith._program.runtime.building import BuildError, library
from stepsmith._program.runtime.jit import linked_code
from stepsmith._program.timing import PORTABLE

# A loop of curve_fit is a thousand times slower, so it gets few curves.
_FOR_SCIPY = 500
_TIMED_BY_SCIPY = 100
_FOLLOWED = 4000  # the fewest curves that are timed, and those on which hand-overs are counted
_TIMING_ROUNDS = 3
_USUAL_COST = 20_000  # operations of a round; a dearer model is raced on fewer curves
_QUANTILES = (0.05, 0.5, 0.95)  # of the fits, for the report
_SHOWN = 3  # typical curves in the plot, and as many of the worst
_DRAWN_POINTS = 600


def _least_times(functions: Sequence[Callable[[Rows], object]], rows: Rows) -> list[float]:
    """Return each function's least time a curve. They take turns, so load meets them all alike."""
    times = [[nanoseconds(each, rows) for each in functions] for _ in range(_TIMING_ROUNDS)]
    return np.min(times, axis=0).tolist()


class Race:
    """A fitter's exported files and its opponents, ready to run on any curves.

    Without a C compiler, only Python is raced.
    """

    def __init__(self, model: Model, fitter: Fitter, code: Record, curves: Sample) -> None:
        self.fitter, self.model = fitter, model
        self.tolerance = fitter.guard.fixed[state_row("TOLERANCE")].value
        self._share = min(1.0, _USUAL_COST / fitter.guard.sums.cost)
        self.function = loaded(exporting.in_python("fit", code), "fit")
        self.scipy = CurveFitLoop(model, self.tolerance, Rows(model, curves))
        self.compiled: CompiledOpponent | None = None
        with suppress(BuildError):
            self._library = library({"fit": exporting.in_c("fit", code)}, PORTABLE)
            self.compiled = CompiledOpponent(model, self.tolerance)

    def _fewer(self, count: int) -> int:
        """Return a number of curves, or a smaller one if the model is dear."""
        return max(round(count * self._share), count // 40, 2)

    def _in_c(self, rows: Rows) -> None:
        """Run the exported C, as a user would build it."""
        x, status = np.empty((len(rows), self.model.size)), np.empty(len(rows), np.intc)
        inputs = [rows.packed] if rows.named else []
        called(self._library.fit_array, rows.y, *inputs, x, status)

    def _in_python(self, rows: Rows) -> Result:
        """Return the fits of the exported Python."""
        return self.function(rows.y, progress=False, **rows.named)

    def _excess(self, own: Result, theirs: Fits, rows: Rows) -> np.ndarray:
        """Return our sum of squares over the opponent's, less 1. A side without a fit loses."""
        rounding_floor = 1e-24 * (np.nan_to_num(rows.y) ** 2 @ self.model.curves.weights)
        ours, other = (
            np.nan_to_num(rss[: len(rows)], nan=1e300) + rounding_floor
            for rss in (own.rss, theirs.rss)
        )
        return ours / other - 1

    def _against(self, own: Result, theirs: Fits, rows: Rows) -> Record:
        """Count the curves that we fit worse than an opponent does, and those we fit better."""
        excess = self._excess(own, theirs, rows)
        is_worse = excess > self.tolerance
        return {
            "curves": len(rows),
            "worse": is_worse.sum(),
            "worse_and_converged": (is_worse & (own.status[: len(rows)] == CONVERGED)).sum(),
            "better": (excess < -self.tolerance).sum(),
        }

    def _to_be_timed(self, curves: Sample) -> Rows:
        """Return a quarter of the curves, repeated if they are too few to be timed."""
        count = max(len(curves) // 4, self._fewer(_FOLLOWED))
        return Rows(self.model, curves.take(np.arange(count) % len(curves)))

    def on(self, curves: Sample) -> Record:
        """Return the statuses, and the times and the quality against each opponent."""
        rows, timed = Rows(self.model, curves), self._to_be_timed(curves)
        own, few = self._in_python(rows), rows.first(self._fewer(_FOR_SCIPY))
        python = _least_times([self._in_python], timed)[0]
        scipy = self.scipy.timed(rows.first(self._fewer(_TIMED_BY_SCIPY)))
        record = {
            "curves": len(rows),
            "statuses": np.bincount(own.status, minlength=BAD_DATA + 1),
            "handed_over": Bench(self.fitter).is_handed_over(curves.take(slice(_FOLLOWED))).mean(),
            "scipy": self._against(own, self.scipy(few), few)
            | _speeds(python, scipy)
            | {"way": self.function.way},
            "compiled": None,
        }
        if self.compiled:
            speeds = _speeds(*_least_times([self._in_c, self.compiled], timed))
            record["compiled"] = self._against(own, self.compiled(rows), rows) | speeds
        return record

    def against_the_call(self, curves: Sample) -> Record:
        """Return the times and the quality against the fitter that has had no study."""
        model = self.model
        objective = model.objective_with(omits_gaps=True, guards_slopes=model.guards_slopes)
        guard = Guard(objective, replace(model.plan, restarts=GROUPS), own=model.own_rows)
        code = linked_code(FitterCode(guard).in_llvm(), (ENTRY, WORK_BYTES))
        run = fit_in_machine_code(code, self.fitter.shared)

        def fits(rows: Rows) -> Fits:
            x, errors = np.empty((2, len(rows), model.size))
            found = Result(x, np.empty(len(rows), np.intc), errors, np.empty(len(rows)))
            run(rows.y, rows.packed, np.zeros(1, np.intc), found)
            return Fits(found.x, found.rss)

        rows = Rows(model, curves)
        speeds = _speeds(*_least_times([self._in_python, fits], self._to_be_timed(curves)))
        return self._against(self._in_python(rows), fits(rows), rows) | speeds

    def spread(self, curves: Sample) -> list[Record]:
        """Return each unknown's limits, some quantiles of its fits, and its median error."""
        own, stated = self._in_python(Rows(self.model, curves)), self.model.curves
        is_fitted = own.status < NOT_CONVERGED
        _, lower, upper = self.model.start_and_limits(curves.inputs)
        parts = own.x, own.errors, (own.x == lower.T) | (own.x == upper.T)
        x, errors, is_at_a_limit = (each[is_fitted] if is_fitted.any() else each for each in parts)
        return [
            {"unknown": name, "lower": stated.lower[k], "upper": stated.upper[k]}
            | {"quantiles": np.quantile(x[:, k], _QUANTILES), "error": np.median(errors[:, k])}
            | {"at_a_limit": is_at_a_limit[:, k].mean()}
            | {"own": [word for word in OWN_VALUES if (word, k) in stated.own_values]}
            for k, name in enumerate(stated.unknowns)
        ]

    def shown(self, curves: Sample) -> Record:
        """Return what the plot needs of some curves of median misfit, and of the worst.

        The worst are those furthest behind the opponent, or else those of the largest misfit.
        """
        rows = Rows(
            self.model, curves if self.compiled else curves.take(slice(self._fewer(_FOR_SCIPY)))
        )
        own, theirs = self._in_python(rows), (self.compiled or self.scipy)(rows)
        excess, rss = self._excess(own, theirs, rows), np.nan_to_num(own.rss, nan=np.inf)
        # `lexsort` goes by its last key first: the excess, and then the sum of squares.
        worst = np.lexsort([rss, np.where(excess > self.tolerance, excess, 0)])[::-1][:_SHOWN]
        chosen = [*rss.argsort()[len(rows) // 2 :][:_SHOWN], *worst]
        model, columns = self.model, self.model.curves.columns
        inputs = curves.inputs[:, chosen]
        # Our fits are in the user's unknowns. The model, like the opponent, has centred ones.
        fits = [model.centring.centred(own.x[chosen].T), theirs.x[chosen].T]
        if len(columns) == 1 and model.can_interpolate:
            ((name, places),) = columns.items()
            places, ordered = places[model.used], np.unique(places[model.used])
            # The lines are drawn on a finer grid, which is dense where the sample points are.
            fine = np.interp(
                np.linspace(0, 1, _DRAWN_POINTS), np.linspace(0, 1, len(ordered)), ordered
            )
            lines = [model.between({name: fine}, x, inputs) for x in fits]
        else:
            name = "point"  # with several coordinates, the points are drawn by their numbers
            places = fine = model.used + 1
            lines = [model(x, inputs) for x in fits]
        return {
            "axis": column_name(name),
            "places": places,
            "line_places": fine,
            "curves": [
                {
                    "y": curves.y[:, k],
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
