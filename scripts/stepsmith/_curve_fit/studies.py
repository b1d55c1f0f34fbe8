"""The study that would tune a call's fitter: its model as a formula, and a sample of its curves."""

import copy
import itertools
import math
import tempfile
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith import _limits
from stepsmith._curve_fit.arguments import SHARED, is_lazy
from stepsmith._curve_fit.problem import FitArrays
from stepsmith._curve_fit.stating import Statement
from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr, number, replaced, symbol, walk
from stepsmith._expressions.printer import to_text
from stepsmith._goals.fitter.export.runtime.arrays import as_plain_doubles
from stepsmith._goals.fitter.export.runtime.results import NOT_CONVERGED

if TYPE_CHECKING:
    from stepsmith._problems.study import Study

# A result keeps a sample of its curves. A larger one tunes a little better, and makes it heavier.
_MOST_CURVES = 4000
_MOST_NUMBERS = 2**17
_FEWEST_CURVES = 100


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """Return the folder that holds the files of `found.study`, until this process ends."""
    return tempfile.TemporaryDirectory(prefix="stepsmith-", ignore_cleanup_errors=True)


class Examples:
    """What a study needs of a call. It keeps evenly spaced curves, and not the caller's arrays.

    Attributes:
        formula: the model, as a study would state it.
    """

    def __init__(self, statement: Statement, y: Any, results: FitArrays) -> None:
        call, leading = statement.call, y.shape[:-1]
        count = math.prod(leading)
        wanted = min(count, _MOST_CURVES, max(_MOST_NUMBERS // call.points, _FEWEST_CURVES))
        self._places = np.linspace(0, count - 1, wanted).astype(np.int64)
        self._leading, self._unknowns = leading, [*call.model.unknowns]
        self._formula, self._columns = _as_a_formula(statement)
        self._own_names = {word: statement.own_names(word) for word in ("start", "lower", "upper")}
        self._is_given = statement.is_given
        self._parts = {"y": self._sampled(y)}
        used = set(walk([statement.formula, statement.weight]))
        self._known = [name for name, leaf in statement.leaves.items() if leaf in used]
        for name, given in {**statement.knowns, **statement.planes}.items():
            self._parts[f"known {name}"] = self._sampled(given.values)
        for key, inputs in {"start": call.starts, "lower": call.lower, "upper": call.upper}.items():
            for k, given in enumerate(inputs):
                is_shared = given.kind == SHARED
                self._parts[f"{key} {k}"] = (
                    given.values if is_shared else self._sampled(given.values)
                )
        self._sample_outcomes(results)
        self._settings = _noise_settings(statement)
        self._tolerance = call.tolerance

    def _sampled(self, array: Any) -> Any:
        """Return a copy of an array's entries for the sampled curves. A lazy one stays lazy."""
        if not self._leading:
            return array[None].copy()
        indices = np.unravel_index(self._places, self._leading)
        return _LazySample(array, indices) if is_lazy(array) else array[indices]

    def _sample_outcomes(self, results: FitArrays) -> None:
        """Keep the status of each sampled curve, and whether it has a signal."""
        self._status = self._sampled(results.status)
        self._has_signal = self._sampled(results.has_signal)

    def with_computed(self, results: FitArrays) -> "Examples":
        """Return a copy that reads dask's computed results, so that no curve is fitted again."""
        other = copy.copy(self)
        other._sample_outcomes(results)
        return other

    @property
    def formula(self) -> str:
        """The model, as a study would state it."""
        return to_text(self._formula)

    @cached_property
    def _kept(self) -> np.ndarray:
        """Which of the sampled curves are examples: those that were fitted, and have a signal."""
        return (np.asarray(self._status) <= NOT_CONVERGED) & np.asarray(self._has_signal)

    @property
    def are_enough(self) -> bool:
        """Whether a study can hold some of the examples out."""
        return bool(self._kept.sum() >= _limits.FEWEST_EXAMPLES)

    def _values(self, key: str) -> np.ndarray:
        """Return a part's values for the examples, or the one value that they share."""
        part = self._parts[key]
        values = np.asarray(part) if isinstance(part, _LazySample) else np.asanyarray(part)
        return as_plain_doubles(values[self._kept] if values.ndim else values)

    def write(self, folder: Path) -> Path:
        """Write study.yaml and its data into a folder, and return the study's path."""
        import yaml

        curves: dict[str, Any] = {"model": self.formula, "at": {}, "examples": "study_examples.npy"}
        np.save(folder / curves["examples"], np.where(self._is_given, self._values("y"), np.nan))
        for k, (name, values) in enumerate(self._columns.items()):
            curves["at"][name] = f"study_at_{k}.npy"
            np.save(folder / curves["at"][name], values)
        known = {name: self._values(f"known {name}") for name in self._known}
        starts = []
        for k, name in enumerate(self._unknowns):
            given = {word: self._values(f"{word} {k}") for word in self._own_names}
            known |= {self._own_names[word][k]: each for word, each in given.items() if each.ndim}
            # An end that differs by curve is among the known values, and is open here.
            low = -math.inf if given["lower"].ndim else float(given["lower"])
            high = math.inf if given["upper"].ndim else float(given["upper"])
            if math.isfinite(low) or math.isfinite(high):
                curves.setdefault("limits", {})[name] = [low, high]
            starts.append(float(np.median(np.clip(given["start"], given["lower"], given["upper"]))))
        for k, (name, values) in enumerate(known.items()):
            curves.setdefault("known", {})[name] = f"study_known_{k}.npy"
            np.save(folder / curves["known"][name], values)
        problem = {
            "curves": curves | self._settings,
            "unknowns": self._unknowns,
            "starts": [starts],
        }
        study = {"problems": [problem], "tolerance": self._tolerance, "goal": {"kind": "fitter"}}
        text = yaml.safe_dump(study, sort_keys=False, default_flow_style=None, allow_unicode=True)
        (folder / "study.yaml").write_text(text, encoding="utf-8")
        return folder / "study.yaml"

    def study(self) -> "Study":
        """Return the study, loaded from files that last as long as this process."""
        from stepsmith._api import load_study

        if not self.are_enough:
            raise StudyError(
                f"study: {self._kept.sum()} curve(s) have a fit and a signal, and a study needs"
                f" {_limits.FEWEST_EXAMPLES} or more"
            )
        return load_study(self.write(Path(tempfile.mkdtemp(dir=_scratch().name))))


class _LazySample:
    """Some entries of a dask array. The graph that picks them is made only when it is needed."""

    def __init__(self, array: Any, indices: tuple[np.ndarray, ...]) -> None:
        self._array, self._indices = array, indices

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self._array.vindex[self._indices], dtype)


def _as_a_formula(statement: Statement) -> tuple[Expr, dict[str, np.ndarray]]:
    """Return the model in the user's names, and the columns that it holds, by name.

    A column keeps the name that the user has for it. One that the model computed gets a new one.
    """
    call, nodes = statement.call, set(walk([statement.formula]))
    given = dict(zip(call.model.coordinates, call.x, strict=True)) | dict(call.known)
    shared = {name: each.values for name, each in given.items() if each.kind == SHARED}
    names = dict(zip(statement.unknowns, map(symbol, call.model.unknowns), strict=True))
    names |= {leaf: symbol(name) for name, leaf in statement.leaves.items()}
    taken = {*given, *call.model.unknowns, *statement.leaves}
    columns: dict[str, np.ndarray] = {}
    for leaf, values in statement.shared_values.items():
        if leaf not in nodes or not np.ndim(values):
            names[leaf] = number(np.ravel(values)[0])
            continue
        matches = ((name, sign) for name in shared for sign in (1, -1))
        matches = (each for each in matches if np.array_equal(each[1] * shared[each[0]], values))
        fresh = (f"column{k}" for k in itertools.count(1) if f"column{k}" not in {*taken, *columns})
        name, sign = next(matches, (next(fresh), 1))
        columns[name], names[leaf] = sign * values, symbol(name) * sign
    # A study counts its points by `at`, so that needs a column even if the formula does not.
    return replaced([statement.formula], names)[0], columns or {"point": np.arange(call.points)}


def _noise_settings(statement: Statement) -> dict[str, Any]:
    """Return the keys of a study's `curves` that say what is minimised."""
    call, settings = statement.call, dict[str, Any](nan_policy="omit")
    if call.noise != "gaussian":
        settings["noise"] = call.noise
    if call.loss != "linear":
        settings |= {"loss": call.loss, "f_scale": float(call.f_scale)}
    if call.absolute_sigma:
        settings["absolute_sigma"] = True
    if call.sigma and call.sigma.kind == SHARED:
        settings["sigma"] = np.where(statement.is_given, call.sigma.values, 1).tolist()
    elif call.sigma:
        settings["sigma"] = [*statement.leaves][-1]
    return settings
