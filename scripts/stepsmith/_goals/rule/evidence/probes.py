"""A few points between each start and its solution, at which one step of a form can be judged."""

import contextlib
import itertools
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
_PATHS, _COORDINATES = 8, 16  # at most, whatever the size of the study
_MOST_FAILURES = 3  # to find no solution takes thousands of calls

Path = dict[str, np.ndarray]  # by level and coordinate


@dataclass(frozen=True)
class Probes:
    """Arrays by level, path and coordinate.

    Attributes:
        operands: by their inner names, with `weight`: how many coordinates each one stands for.
        error: x less the solution.
    """

    operands: Mapping[str, np.ndarray]
    error: np.ndarray


def record_probes(study: Study, operands: Collection[str]) -> Probes:
    """On the tuning runs, or on a plain quadratic if SciPy can solve none of them."""
    signals = tuple(name for name in SIGNALS if name == "g" or name in operands)
    paths = list(_real_paths(study, signals)) or [_quadratic_path(seed) for seed in range(_PATHS)]
    stacked = {name: np.stack([path[name] for path in paths], axis=1) for name in paths[0]}
    return Probes(stacked, stacked.pop("error"))


def _real_paths(study: Study, signals: tuple[str, ...]) -> Iterator[Path]:
    runs = study.runs()
    solved: list[tuple[int, np.ndarray]] = []
    # A user's function may refuse a point that no good rule would visit. One hang is enough.
    with contextlib.suppress(WorkerLostError):
        for tried, index in enumerate(range(0, len(runs), -(-len(runs) // _PATHS))):
            if tried - len(solved) >= _MOST_FAILURES:
                break
            with _unless_refused():
                if (solution := run_guarded(_solution, study, index)) is not None:
                    solved.append((index, solution))
    with contextlib.suppress(WorkerLostError):
        for seed, (index, solution) in zip(range(_PATHS), itertools.cycle(solved)):
            for sides in (seed, None):
                with _unless_refused():
                    path = run_guarded(_real_path, study, index, solution, signals, sides)
                    is_finite = all(np.isfinite(values).all() for values in path.values())
                    if is_finite and path["error"].any(axis=1).all() and path["g"][0].any():
                        yield path
                        break


@contextlib.contextmanager
def _unless_refused() -> Iterator[None]:
    try:
        yield
    except WorkerLostError:
        raise
    except UserCodeError:
        pass


def _solution(study: Study, index: int) -> np.ndarray | None:
    run, task, box = study.runs()[index], study.settings.task, study.settings.bounds.x
    with calling_user_code(study):
        found = solve(run, task, box)
        # A minimiser's line search may leave the domain, where a root finder gets by.
        return solve(run, ROOT, box) if found is None and task.has_objective else found


def _errors(first: np.ndarray, seed: int | None) -> np.ndarray:
    """With a seed, each coordinate overshoots at random. Without, `dx` gives the way away."""
    errors: np.ndarray = LEVELS[:, None] * first
    if seed is not None:
        errors[1:] *= np.random.RandomState(seed).choice([-1, 1], errors[1:].shape)
    return errors


def _real_path(
    study: Study, index: int, solution: np.ndarray, signals: tuple[str, ...], seed: int | None
) -> Path:
    runs = study.runs()
    points = solution + _errors(runs[index].start - solution, seed)
    points = points.clip(*study.settings.bounds.x)
    with calling_user_code(study):
        at = [runs[index].instance.signals(x.copy(), signals) for x in points]
        whole = {name: np.array([values[name] for values in at]) for name in signals}
        width = min(_COORDINATES, max(run.start.size for run in runs))
        return _completed(whole | {"x": points, "error": points - solution}, width)


def _quadratic_path(seed: int) -> Path:
    solution, first, logarithms = np.random.RandomState(seed).normal(size=(3, _COORDINATES))
    error = _errors(first, seed)
    h = np.broadcast_to(np.exp(logarithms / 2), error.shape)
    f = (h * error**2).sum(axis=1, keepdims=True) / 2
    path = {"x": solution + error, "error": error, "f": f, "g": h * error, "h": h, "d2f": 0 * h}
    return _completed(path, _COORDINATES)


def _completed(path: Path, width: int) -> Path:
    """With the operands that follow from the others, on `width` of the coordinates."""
    size, steps = path["x"].shape[1], np.arange(1.0, len(LEVELS) + 1)[:, None]
    history = {f"d{n}": np.diff(path[n], axis=0, prepend=path[n][:1]) for n in ("x", "g")}
    kept = np.linspace(0, size - 1, width).round().astype(int)
    sample = {n: values if n == "f" else values[:, kept] for n, values in (path | history).items()}
    return sample | {"k": steps, "weight": np.full_like(steps, size / width)}
