"""One solve of a tuning instance, with every value that it saw."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._files.stored import digest
from stepsmith._goals.solver.algorithm.metering import Meter
from stepsmith._goals.solver.algorithm.records import encode
from stepsmith._goals.solver.algorithm.trials import Case, run_at
from stepsmith._goals.solver.export.runtime.counter import Counter, Stalled
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.training import rebuilt

_PLAIN_STEPS, _PATIENCE = 15, 24
_CLOSE = 0.03  # of the first residual, where plain steps end
_NEARLY = 1e-5  # of the first residual; a solve that got this far shows where the solution is


@dataclass(frozen=True)
class Lesson:
    """`x` and `g` have a row for each call that gave a value. The solution is the last."""

    case: Case
    x: np.ndarray
    g: np.ndarray
    f: float
    calls: int
    solved: bool


class PlainFirst(Solver):
    """For the first fixed points, which the later lessons follow. Acceleration from afar often
    lands on another than plain iteration heads for, so a few plain steps come first."""

    def _run_own(
        self, counter: Counter, x0: np.ndarray, parameters: Mapping[str, Any], tried: list[str]
    ) -> None:
        x, before = x0, np.inf
        for parts in self.parts:
            if parts.start and (known := parts.read(parameters)) is not None:
                x = parts.start.predict(known)
        counter.begin(allowance=min(_PLAIN_STEPS, counter.max_calls / 4))
        with contextlib.suppress(Stalled):
            while _CLOSE * (counter.norms or [0])[0] < (point := counter(x)).norm < before:
                x, before = x + point.g, point.norm
        if counter.best:
            counter.begin(_PATIENCE)
            Stock("Anderson", {"memory": 10, "scale": -1.0}).run(counter, counter.best.x)


def take_lesson(meter: Meter, solver: Solver, case: Case, limit: float) -> Lesson | None:
    """None if it finds no solution. One that an earlier run finished is taken as it stands, so a
    larger budget builds on it whatever solver it would now use."""
    start, tolerance = run_at(meter.study, case).start, meter.study.settings.tolerance
    name = f"lesson {digest(meter.identity(case), start.tolist(), tolerance)}"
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
    points = rebuilt(path["x"])
    kept = [i for i in range(len(points)) if answers[i].size and np.isfinite(answers[i]).all()]
    values = np.array([answers[i] for i in kept])
    return Lesson(case, points[kept], values[:, 1:], values[-1, 0], len(answers), path["solved"])
