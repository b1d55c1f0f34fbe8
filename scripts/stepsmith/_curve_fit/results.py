"""What `curve_fit` returns."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith._curve_fit.arguments import is_lazy
from stepsmith._curve_fit.labels import Labels
from stepsmith._curve_fit.problem import FitArrays, Problem
from stepsmith._curve_fit.studies import Examples
from stepsmith._errors import StudyError, quote, suggest

if TYPE_CHECKING:
    import pandas as pd

    from stepsmith._problems.study import Study

_STATUSES = "converged", "at a bound", "not converged", "bad data or masked"


class CurveFits:
    """The fits of some curves, as `curve_fit` returns them.

    `found["tau"]` is one unknown's map, and `popt, pcov = found` unpacks as SciPy's result does.
    Each array begins with the axes that ydata has before its points. With xarray's labels every
    result has them, and with those of pandas each that is one number for a curve.

    Attributes:
        unknowns: their names, in the order of the last axes.
        x: their values.
        errors: their standard errors, which are infinite where the curve does not determine them.
        covariance: their covariance matrix.
        status: 0 for a local minimum, 1 for one with an unknown held by a bound, 2 where the fit
            has not converged, and 3 for a curve that is masked, flat or infinite, has too few
            points, or has a negative count or magnitude.
        rss: what was minimised: the weighted sum of squares, or of the robust loss; or the
            deviance.
        has_signal: false where the model does no better than a constant, as in air.
        groups: for a long table, the label of each curve; else None.
    """

    def __init__(
        self,
        arrays: FitArrays,
        problem: Problem,
        labels: Labels,
        examples: Examples,
        groups: Any,
    ) -> None:
        self._problem, self._labels, self._examples = problem, labels, examples
        self._arrays = arrays
        self.unknowns, self.groups = tuple(problem.unknowns), groups

    def _labelled(self, array: Any, name: str, own_axes: int = 0) -> Any:
        """Return an array with the curves' labels. For one curve, one number is a scalar."""
        return self._labels.put_on(array[()], name, self.unknowns, own_axes)

    @property
    def x(self) -> Any:
        """The unknowns' values, of shape (..., unknowns)."""
        return self._labelled(self._arrays.x, "x", 1)

    @property
    def status(self) -> Any:
        """How each fit ended: 0 converged, 1 at a bound, 2 not converged, 3 bad data."""
        return self._labelled(self._arrays.status, "status")

    @property
    def errors(self) -> Any:
        """The unknowns' standard errors, of shape (..., unknowns)."""
        return self._labelled(self._arrays.errors, "errors", 1)

    @property
    def rss(self) -> Any:
        """Each fit's sum of squares, or what takes its place."""
        return self._labelled(self._arrays.rss, "rss")

    @property
    def covariance(self) -> Any:
        """The unknowns' covariance, of shape (..., unknowns, unknowns)."""
        return self._labelled(self._arrays.covariance, "covariance", 2)

    @property
    def has_signal(self) -> Any:
        """Whether the model fits each curve significantly better than a constant does."""
        return self._labelled(self._arrays.has_signal, "has_signal")

    def __getitem__(self, name: str | int) -> Any:
        """Return one unknown's values by its name. As in SciPy, 0 gives x and 1 the covariance."""
        if not isinstance(name, str):
            return tuple(self)[name]
        if name not in self.unknowns:
            raise KeyError(f"{quote(name)} is no unknown; {suggest(name, self.unknowns)}")
        return self._labelled(self._arrays.x[..., self.unknowns.index(name)], name)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.covariance))

    def __repr__(self) -> str:
        status, state = self._arrays.status, "lazy"
        if not is_lazy(status):
            counts = zip(np.bincount(np.ravel(status), minlength=4), _STATUSES, strict=True)
            state = ", ".join(f"{count:,} {word}" for count, word in counts if count) or "none"
        return f"<Fits of {', '.join(self.unknowns)} to curves of shape {status.shape}: {state}>"

    def compute(self, **options: Any) -> "CurveFits":
        """Return the same fits with nothing lazy, from one pass over the curves.

        Computing two lazy results apart would fit every curve twice. `options` go to dask.
        """
        if not is_lazy(self._arrays.x):
            return self
        from dask.base import compute

        arrays = FitArrays(*compute(*self._arrays, **options))
        return CurveFits(
            arrays, self._problem, self._labels, self._examples.with_computed(arrays), self.groups
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each curve, and its errors beside its unknowns."""
        import pandas as pd

        x, status, errors, rss, _, has_signal = self.compute()._arrays
        has_bare_groups = self.groups is not None and type(self._labels) is Labels
        index = self.groups if has_bare_groups else self._labels.index(status.shape)
        columns = {name: x[..., k] for k, name in enumerate(self.unknowns)}
        columns |= {f"{name}_error": errors[..., k] for k, name in enumerate(self.unknowns)}
        others = {"status": status, "rss": rss, "has_signal": has_signal}
        names = [*columns, *others]
        table = pd.DataFrame(
            dict(enumerate(map(np.ravel, (*columns.values(), *others.values())))), index
        )
        return table.set_axis(names, axis=1)

    @property
    def study(self) -> "Study":
        """The study that would tune this fitter, on a sample of these curves.

        Give it to `stepsmith.search`. `export` writes it as a file, for `stepsmith run`.
        """
        return self._examples.study()

    def export(self, folder: str | os.PathLike[str], name: str = "fit") -> None:
        """Write this fitter into `folder` as C, and as a Python file that needs only NumPy.

        The sample points, and whatever else the curves share, are built in. What differs by curve
        becomes an input, such as `B1` or `tau_start`. `name` is that of the files and their
        functions. With enough curves, `study.yaml` and its data are written too.
        """
        from stepsmith._goals.fitter.algorithm.fitter import Fitter
        from stepsmith._goals.fitter.export import files

        if fault := files.objection(name):
            raise StudyError(f"export: name: {quote(name)} cannot name the files: {fault}")
        problem = self._problem
        guard = problem.structure.guard(gives_covariance=False)
        record = Fitter(guard, problem.shared, problem.unknowns, problem.inputs).printed()
        notes = [
            f"Fits {self._examples.formula} to curves of {record['points']} points, with"
            f" {problem.structure.noise} noise and the {problem.structure.loss} loss.",
            f"The unknowns come in the order {', '.join(self.unknowns)}. A point that is NaN is"
            " left out. Written by Stepsmith.",
        ]
        Path(folder).mkdir(parents=True, exist_ok=True)
        for file, text in files.files(name, record, notes).items():
            Path(folder, file).write_text(text, encoding="utf-8")
        if self._examples.are_enough:
            self._examples.write(Path(folder))
