"""What a skilled user would run instead: Levenberg-Marquardt in C, and a loop of SciPy."""

import ctypes
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from stepsmith._errors import ignored_warnings
from stepsmith._expressions.nodes import TABLE, Expr, replaced, symbol, walk
from stepsmith._expressions.printer import in_statements
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE
from stepsmith._goals.fitter.algorithm.leaves import Y, evaluated, plane, values_of
from stepsmith._goals.fitter.algorithm.matrices import flattened
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.stage import Stage, precomputed, rows_named
from stepsmith._goals.fitter.tuning.sample import Sample, as_rows, input_rows
from stepsmith._problems.curves import OWN_VALUES
from stepsmith._program.form.statements import DOUBLE
from stepsmith._program.form.vector_library import quick_function
from stepsmith._program.runtime.building import library
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.numpy_syntax import NumPySyntax
from stepsmith._program.timing import PORTABLE, clocked

_NOT_IN_C = ("choose", "sign")
_TRIED_CURVES = 20  # to see whether SciPy is faster with the Jacobian
_LEAST_MEAN = 1e-10  # of a count, so that a step beyond 0 has a deviance


class Rows:
    """Some curves as a user has them, with a row for each.

    Attributes:
        sample: the same curves as the study holds them.
        y: their points.
        named: their other inputs, by name.
        packed: those inputs in one row for each curve, as C takes them.
    """

    def __init__(self, model: Model, curves: Sample) -> None:
        self.model, self.sample = model, curves
        self.y, self.named = as_rows(model, curves.y), input_rows(model, curves)
        self.packed = np.ascontiguousarray(np.column_stack([self.y[:, :0], *self.named.values()]))

    def __len__(self) -> int:
        return len(self.y)

    def first(self, count: int) -> "Rows":
        """Return the first curves, or all if there are no more."""
        return Rows(self.model, self.sample.take(slice(count)))


class Fits(NamedTuple):
    """An opponent's unknowns and sum of squares for each curve."""

    x: np.ndarray
    rss: np.ndarray


def called(function: Any, rows: np.ndarray, *others: np.ndarray) -> None:
    """Call a C function with the number of curves, their address, and those of its other arrays."""
    places = (ctypes.c_void_p(each.ctypes.data) for each in (rows, *others))
    function(ctypes.c_size_t(len(rows)), *places)


def nanoseconds(function: Callable[[Rows], object], rows: Rows) -> float:
    """Return the processor time that a function takes for each curve, on all its threads."""
    return clocked(lambda: function(rows), time.process_time_ns) / len(rows)


def _listed(values: Iterable[float]) -> str:
    """Return numbers as the entries of a C array."""
    return ", ".join(CSyntax().literal(float(value), DOUBLE) for value in values)


class CompiledOpponent:
    """Levenberg-Marquardt in C, for one curve at a time. It needs a C compiler."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self.model, plan = model, model.plan
        sums = model.objective.sums(rows_named(plan, "X"))
        results = {"RSS": [sums.rss], "DESCENT": sums.descent, "GRAM": flattened(sums.gram)}
        stage = Stage.of("sums", "The normal equations.", plan, results)
        # For one curve at a time, C's own functions are as fast as the vector ones.
        syntax = CSyntax(lambda op, real: quick_function(op, real) if op in _NOT_IN_C else None)
        syntax.need(stage.routine(lanes=1))
        syntax.constants |= {name: rows.start for name, rows in plan.rows.items()}
        text = Path(__file__).with_name("opponents.c.template").read_text(encoding="utf-8")
        own = {
            f"own_{word}": ", ".join(
                str(model.own_places(word).get(k, -1)) for k in range(model.size)
            )
            for word in OWN_VALUES
        }
        source = Template(text).substitute(
            own,
            unknowns=model.size,
            given=plan.given_points,
            knowns=plan.knowns,
            input_planes=plan.input_planes,
            planes=max(stage.planes, 1 + plan.input_planes),
            used=", ".join(map(str, model.used)),
            start=_listed(model.starts[0]),
            lower=_listed(model.curves.lower),
            upper=_listed(model.curves.upper),
            tolerance=repr(tolerance),
            functions=syntax.definitions(),
        )
        self._library = library({"opponent": source}, PORTABLE)

    def __call__(self, rows: Rows) -> Fits:
        found = Fits(np.empty((len(rows), self.model.size)), np.empty(len(rows)))
        called(self._library.run, rows.y, rows.packed, *found)
        return found


class _HandWritten(NumPySyntax):
    """Prints a convolution too, as NumPy's own."""

    library = {**NumPySyntax.library, CONVOLVE: "np.convolve({0}, {1})[:POINTS]"}  # noqa: RUF012


def _in_numpy(model: Model, roots: Sequence[Expr], ending: str) -> Callable[..., np.ndarray]:
    """Return NumPy code for the roots, as one would write it by hand for SciPy.

    It takes a list of one curve's inputs, and then the unknowns. `ending` is its last line, with
    `{}` where the roots' values go.
    """
    roots = precomputed(roots)
    tables = {
        leaf: symbol(f"c{k}") for k, leaf in enumerate(n for n in walk(roots) if n.op == TABLE)
    }
    inputs = [*rows_named(model.plan, "KNOWN"), *(plane(1 + k) for k in range(len(model.planes)))]
    leaves = tables | {leaf: symbol(f"inputs[{k}]") for k, leaf in enumerate(inputs)}
    names = (f"t{k}" for k in range(10**6))
    statements, values = in_statements(
        replaced(roots, leaves), "numpy", names, lambda *each: each[2]
    )
    syntax = _HandWritten()
    lines = [f"{name} = {syntax.text(value)}" for name, value in statements]
    lines.append(ending.format(", ".join(map(syntax.text, values))))
    unknowns = ", ".join(each.name for each in model.objective.unknowns)
    source = f"def function(inputs, {unknowns}):\n    " + "\n    ".join(lines)
    known: dict[str, Any] = {"np": np, "special": special, "POINTS": model.points}
    known |= {name.name: values_of(leaf) for leaf, name in tables.items()}
    exec(syntax.definitions() + source, known)
    return known["function"]


def _poisson_residuals(y: np.ndarray, f: np.ndarray, root_weights: np.ndarray) -> np.ndarray:
    """Return the signed roots of the deviances of counts."""
    f = np.maximum(f, _LEAST_MEAN)
    return np.sign(f - y) * np.sqrt(2 * special.kl_div(y, f))


def _rician_residuals(y: np.ndarray, f: np.ndarray, root_weights: np.ndarray) -> np.ndarray:
    """Return residuals whose squares add up to minus twice the log-likelihood of magnitudes."""
    y, f = y * root_weights, np.abs(f) * root_weights
    return np.concatenate([f - y, np.sqrt(-2 * np.log(special.i0e(y * f)))])


_RESIDUALS = {"poisson": _poisson_residuals, "rician": _rician_residuals}


class CurveFitLoop:
    """A Python loop of SciPy's curve_fit, which runs MINPACK, on the study's objective.

    Only a fit that leaves the limits is done again with `bounds`, which is several times slower. A
    likelihood is given to it as residuals whose squares add up to the deviance.
    """

    def __init__(self, model: Model, tolerance: float, rows: Rows) -> None:
        self.model, self.tolerance, self._rows = model, tolerance, rows.first(_TRIED_CURVES)
        self._is_limited = np.isfinite(model.start_and_limits(rows.sample.inputs)[1:]).any()
        self._residuals = _RESIDUALS.get(model.curves.given.noise_kind)
        self._value = _in_numpy(model, [model.plain], "return {}")
        self._slopes = None
        if not (model.is_convolved or self._residuals):
            stacked = f"J = np.empty(({model.size}, {model.points})); "
            stacked += "".join(f"J[{i}], " for i in range(model.size)) + "= {},; return J.T"
            self._slopes = _in_numpy(model, model.objective.slopes, stacked)

    @cached_property
    def _jacobian(self) -> Callable[..., np.ndarray] | None:
        """The exact Jacobian, or None for differences: whichever makes curve_fit faster."""

        def time_with(jacobian: Callable[..., np.ndarray] | None) -> float:
            return nanoseconds(lambda rows: self._fitted(rows, jacobian), self._rows)

        return min([None, self._slopes] * 2, key=time_with) if self._slopes else None

    def timed(self, rows: Rows) -> float:
        """Return the time for each curve, in nanoseconds, with the faster Jacobian."""
        jacobian = self._jacobian
        return nanoseconds(lambda each: self._fitted(each, jacobian), rows)

    def __call__(self, rows: Rows) -> Fits:
        model, curves = self.model, rows.sample
        x = self._fitted(rows, self._slopes)
        values, weights = model.evaluated([model.plain, model.weight], x.T, curves.inputs)
        point = model.objective.likelihood.point(Y, symbol("f"), symbol("weight"))
        (deviances,) = evaluated(
            [point.deviance], {Y: curves.y, symbol("f"): values, symbol("weight"): weights}
        )
        return Fits(x, np.where(np.isnan(curves.y) | ~(weights > 0), 0, deviances).sum(axis=0))

    @np.errstate(all="ignore")
    def _fitted(self, rows: Rows, jacobian: Callable[..., np.ndarray] | None) -> np.ndarray:
        """Return the unknowns of each row, with NaN where curve_fit does not converge."""
        model, curves = self.model, rows.sample
        weights = model.evaluated([model.weight], np.zeros((model.size, len(rows))), curves.inputs)[
            0
        ]
        is_present = ~np.isnan(curves.y) & (weights > 0)
        knowns, planes = np.split(curves.inputs.T, [len(model.knowns)], axis=1)
        is_plain = is_present.all() and (weights == 1).all()
        x = np.empty((len(rows), model.size))
        frames = model.start_and_limits(curves.inputs).transpose(2, 0, 1)
        with ignored_warnings("Covariance of the parameters"):
            for k, (y, used) in enumerate(zip(curves.y.T, is_present.T, strict=True)):
                inputs = [*knowns[k], *planes[k].reshape(-1, model.points)]
                value, slopes = partial(self._value, inputs), jacobian and partial(jacobian, inputs)
                if is_plain and not self._residuals:
                    problem = value, slopes, y.copy()
                else:
                    roots = np.sqrt(weights[used, k])
                    problem = self._weighted(value, slopes, y[used], roots, used)
                x[k] = self._one_fit(*problem, *frames[k])
        return x

    def _weighted(
        self, value: Any, slopes: Any, y: np.ndarray, roots: np.ndarray, used: np.ndarray
    ) -> tuple[Any, Any, np.ndarray]:
        """Return the function, its Jacobian and its target, on the points that are `used`.

        `roots` are the square roots of their weights.
        """
        if residuals := self._residuals:
            count = len(residuals(y, y, roots))
            return lambda *x: residuals(y, value(*x)[used], roots), None, np.zeros(count)
        weighted_slopes = slopes and (lambda *x: slopes(*x)[used] * roots[:, None])
        return lambda *x: value(*x)[used] * roots, weighted_slopes, y * roots

    def _one_fit(
        self,
        value: Any,
        slopes: Any,
        y: np.ndarray,
        start: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> np.ndarray:
        """Return the unknowns at which a function of them fits y, or NaN if none are found."""
        given = self.model.curves.given
        options: dict[str, Any] = {"ftol": self.tolerance, "check_finite": False}
        if slopes:
            options["jac"] = lambda _, *x: slopes(*x)
        fit = partial(optimize.curve_fit, lambda _, *x: value(*x), None, y, start, **options)
        robust = (
            {}
            if given.loss in (None, "linear")
            else {"loss": given.loss, "f_scale": given.f_scale or 1}
        )
        x = np.full(self.model.size, np.nan)
        if not robust:
            with suppress(RuntimeError, ValueError):  # it did not converge
                x = fit()[0]
        if robust or (self._is_limited and not ((x >= lower) & (x <= upper)).all()):
            x = np.full(self.model.size, np.nan)
            with suppress(RuntimeError, ValueError):
                x = fit(bounds=(lower, upper), method="trf", **robust)[0]
        return x
