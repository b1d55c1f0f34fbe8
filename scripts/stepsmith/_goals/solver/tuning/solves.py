"""Training solves: solves of tuning instances that keep every value of the function they saw."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._files.stored import digest
from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.metering import CappedMeter, Meter
from stepsmith._goals.solver.algorithm.records import encode
from stepsmith._goals.solver.export.runtime.counter import Counter, Signals, Stalled
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.builder import rebuilt

# Plain iteration ends after so many steps, or at this share of the first residual. More of it
# shows the intended fixed point more surely, and costs calls.
_PLAIN_STEPS = 15
_PLAIN_REDUCTION = 0.03
_PATIENCE = 24  # calls within which Anderson mixing must then halve the residual
_NEARLY = 1e-5  # of the first residual; a solve that got this far shows where the solution is
# Without a journal, a solve keeps at most so many numbers of x, but at least so many points.
_MOST_NUMBERS = 2_000_000
_LEAST_POINTS = 16


@dataclass(frozen=True)
class TrainingSolve:
    """One solve of a tuning instance.

    Attributes:
        x, g: the points and their residuals, of shape (points, unknowns). The solution is last.
        f: the objective at the solution.
        solved: False if it came close to a solution without meeting the tolerance.
    """

    case: Case
    x: np.ndarray
    g: np.ndarray
    f: float
    calls: int
    solved: bool


class PlainFirst(Solver):
    """A fixed-point solver that takes a few plain steps, x <- G(x), before Anderson mixing.

    Acceleration from afar often lands on another fixed point than plain iteration heads for. The
    first training solves must not, since the later ones start from what those found.
    """

    def _run_own(
        self, counter: Counter, x0: np.ndarray, parameters: Mapping[str, Any], tried: list[str]
    ) -> None:
        """Iterate plainly while the residual falls and is still large, and then accelerate."""
        x = x0
        for parts in self.parts:
            if parts.start and (known := parts.read(parameters)) is not None:
                x = parts.start.predict(known)
        counter.begin(allowance=min(_PLAIN_STEPS, counter.max_calls / 4))
        last_norm = np.inf
        with contextlib.suppress(Stalled):
            while True:
                low_enough = _PLAIN_REDUCTION * counter.norms[0] if counter.norms else 0.0
                point = counter(x)
                if not low_enough < point.norm < last_norm:
                    break
                x, last_norm = x + point.g, point.norm
        if counter.best:
            counter.begin(_PATIENCE)
            Stock("Anderson", {"memory": 10, "scale": -1.0}).run(counter, counter.best.x)


def solve_for_training(
    meter: Meter, solver: Solver, case: Case, limit: float
) -> TrainingSolve | None:
    """Solve a tuning instance in at most `limit` calls. Return None if no solution is found."""
    if isinstance(meter, CappedMeter):
        return _journalled_solve(meter, solver, case, limit)
    run, settings = run_at(meter.study, case), meter.study.settings
    stopping = settings.task.has_objective, settings.tolerance, int(min(limit, meter.max_calls))
    problem = case, run.start, run.instance.parameters
    return meter.apply(_recorded_solve, case, solver, problem, stopping)


def _journalled_solve(
    meter: CappedMeter, solver: Solver, case: Case, limit: float
) -> TrainingSolve | None:
    """Return the training solve that the journal holds for a case, making it first if need be.

    So a larger budget builds on an earlier run's solves, whatever solver it would itself use.
    """
    start, tolerance = run_at(meter.study, case).start, meter.study.settings.tolerance
    name = f"lesson {digest(meter.instance_key(case), start.tolist(), tolerance)}"
    if name not in meter.journal.notes:
        trial = meter.trial(solver, case, limit)
        if not trial.solved and not trial.norm < _NEARLY * trial.first_norm < np.inf:
            return None
        keys, points = zip(*meter.asked, strict=True)
        best = next(i for i, x in enumerate(points) if np.array_equal(x, trial.x))
        path = {"keys": keys, "x": encode(np.array(points[: best + 1])), "solved": trial.solved}
        meter.journal.note(name, path)
    path = meter.journal.notes[name]
    answers = [meter.recall(key).values for key in path["keys"]]
    x = rebuilt(path["x"])
    kept = [i for i in range(len(x)) if answers[i].size and np.isfinite(answers[i]).all()]
    values = np.array([answers[i] for i in kept])  # a row has the objective, then the residual
    return TrainingSolve(case, x[kept], values[:, 1:], values[-1, 0], len(answers), path["solved"])


def _recorded_solve(
    signals: Signals,
    solver: Solver,
    problem: tuple[Case, np.ndarray, Mapping[str, Any]],
    stopping: tuple[bool, float, int],
) -> TrainingSolve | None:
    """Run a training solve and record its points in memory, thinning them if they are too many.

    `problem` is (case, start, parameters), and `stopping` is (has_objective, tol, max_calls).
    """
    case, start, parameters = problem
    most_points = max(_LEAST_POINTS, _MOST_NUMBERS // start.size)
    seen: list[tuple[np.ndarray, np.ndarray]] = []

    def recording(x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g = signals(x)
        if math.isfinite(f) and np.isfinite(g).all():
            seen.append((x.copy(), g.copy()))
        if len(seen) > most_points:
            del seen[1:-1:2]
        return f, g

    counter = Counter(recording, *stopping)
    solver.run(counter, start, parameters)
    best = counter.best
    if best is None or not (counter.solved or best.norm < _NEARLY * counter.norms[0] < np.inf):
        return None
    end = next((i for i, (x, _) in enumerate(seen) if np.array_equal(x, best.x)), len(seen))
    x, g = zip(*seen[:end], (best.x, best.g), strict=True)
    return TrainingSolve(case, np.array(x), np.array(g), best.f, counter.calls, counter.solved)
