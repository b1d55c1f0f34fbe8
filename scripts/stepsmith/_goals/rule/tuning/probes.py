"""A few points between each start and its solution, at which one step of a rule can be judged.

The guided search estimates a candidate's merit from these points, so that it need not call the
problem. A path is a sequence of points that approach a solution, one at each of `LEVELS`. It holds
the value of every operand of a rule at those points, on a few of the coordinates.
"""

import contextlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stepsmith._goals.rule.algorithm.rules import SIGNALS
from stepsmith._judging.trusted import solve
from stepsmith._problems.sandbox import (
    UserCodeError,
    WorkerLostError,
    calling_user_code,
    run_guarded,
)
from stepsmith._problems.study import Study
from stepsmith._settings.tasks import ROOT

LEVELS = np.array([1.0, 0.3, 0.1, 0.01])  # distances from the solution, as shares of the start's
# More of either would make an estimate truer and slower. They bound its cost for any study.
_PATHS = 8
_COORDINATES = 16
_MOST_FAILURES = 3  # to find no solution takes thousands of calls

Path = dict[str, np.ndarray]  # by name, arrays of shape (levels, coordinates) or (levels, 1)


@dataclass(frozen=True)
class Probes:
    """The paths' values, as arrays of shape (levels, paths, coordinates) or (levels, paths, 1).

    Attributes:
        operands: by the names that they have inside the library. The further entry `weight` says
            how many of the problem's coordinates each kept one stands for.
        error: x less the solution.
    """

    operands: Mapping[str, np.ndarray]
    error: np.ndarray


def record_probes(study: Study, operands: Collection[str]) -> Probes:
    """Evaluate paths on the tuning runs, or on plain quadratics if none of those can be solved."""
    signals = tuple(name for name in SIGNALS if name == "g" or name in operands)
    paths = _real_paths(study, signals) or [_quadratic_path(seed) for seed in range(_PATHS)]
    stacked = {name: np.stack([path[name] for path in paths], axis=1) for name in paths[0]}
    error = stacked.pop("error")
    return Probes(stacked, error)


def _solved_runs(study: Study) -> list[tuple[int, np.ndarray]]:
    """Solve some evenly spaced tuning runs, and return the index and the solution of each."""
    count = len(study.runs())
    solved: list[tuple[int, np.ndarray]] = []
    with contextlib.suppress(WorkerLostError):  # after one hang or crash, no more are risked
        for tried, index in enumerate(range(0, count, math.ceil(count / _PATHS))):
            if tried - len(solved) >= _MOST_FAILURES:
                break
            with _unless_refused():
                if (solution := run_guarded(_solution, study, index)) is not None:
                    solved.append((index, solution))
    return solved


def _real_paths(study: Study, signals: tuple[str, ...]) -> list[Path]:
    """Return up to `_PATHS` paths on the study's own problems, with the `signals` evaluated."""
    solved, paths = _solved_runs(study), []
    with contextlib.suppress(WorkerLostError):
        for path_seed, (index, solution) in zip(range(_PATHS), itertools.cycle(solved)):
            # A path that overshoots may leave the function's domain. Then a straight one is tried.
            for seed in (path_seed, None):
                with _unless_refused():
                    path = run_guarded(_real_path, study, index, solution, signals, seed)
                    if _is_usable(path):
                        paths.append(path)
                        break
    return paths


def _is_usable(path: Path) -> bool:
    """Return whether a path is finite, never on the solution, and starts where g is not zero."""
    is_finite = all(np.isfinite(values).all() for values in path.values())
    return bool(is_finite and path["error"].any(axis=1).all() and path["g"][0].any())


@contextlib.contextmanager
def _unless_refused() -> Iterator[None]:
    """Skip the rest of the block if the user's function raises, but not if it hangs or crashes.

    It may well refuse a point that no good rule would visit.
    """
    try:
        yield
    except WorkerLostError:
        raise
    except UserCodeError:
        pass


def _solution(study: Study, index: int) -> np.ndarray | None:
    """Return a reference solution of one tuning run, or None if none is found."""
    run, task, box = study.runs()[index], study.settings.task, study.settings.bounds.x
    with calling_user_code(study):
        found = solve(run, task, box)
        # A minimiser's line search may leave the domain, where a root finder gets by.
        return solve(run, ROOT, box) if found is None and task.has_objective else found


def _errors(first: np.ndarray, seed: int | None) -> np.ndarray:
    """Return x less the solution at each level, given that difference at the start.

    With a seed, each coordinate overshoots at random. Without one the path is straight, which
    flatters momentum: the last step then points right at the solution.
    """
    errors: np.ndarray = LEVELS[:, None] * first
    if seed is not None:
        errors[1:] *= np.random.RandomState(seed).choice([-1, 1], errors[1:].shape)
    return errors


def _real_path(
    study: Study, index: int, solution: np.ndarray, signals: tuple[str, ...], seed: int | None
) -> Path:
    """Evaluate the `signals` along a path from one tuning run's start towards its solution."""
    runs = study.runs()
    points = solution + _errors(runs[index].start - solution, seed)
    points = points.clip(*study.settings.bounds.x)
    with calling_user_code(study):
        at = [runs[index].instance.signals(x.copy(), signals) for x in points]
        whole = {name: np.array([values[name] for values in at]) for name in signals}
        width = min(_COORDINATES, max(run.start.size for run in runs))
        return _completed(whole | {"x": points, "error": points - solution}, width)


def _quadratic_path(seed: int) -> Path:
    """Return a path on a random separable quadratic, f = sum(h * (x - solution)^2) / 2."""
    solution, first, logarithms = np.random.RandomState(seed).normal(size=(3, _COORDINATES))
    error = _errors(first, seed)
    h = np.broadcast_to(np.exp(logarithms / 2), error.shape)
    f = (h * error**2).sum(axis=1, keepdims=True) / 2
    path = {"x": solution + error, "error": error, "f": f, "g": h * error, "h": h, "d2f": 0 * h}
    return _completed(path, _COORDINATES)


def _completed(path: Path, width: int) -> Path:
    """Add dx, dg, k and `weight` to a path, and keep `width` evenly spaced coordinates of it."""
    size = path["x"].shape[1]
    changes = {
        f"d{name}": np.diff(path[name], axis=0, prepend=path[name][:1]) for name in ("x", "g")
    }
    kept = np.linspace(0, size - 1, width).round().astype(int)
    sample = {
        name: values if name == "f" else values[:, kept]  # the objective is one number
        for name, values in (path | changes).items()
    }
    steps = np.arange(1.0, len(LEVELS) + 1)[:, None]
    return sample | {"k": steps, "weight": np.full_like(steps, size / width)}
