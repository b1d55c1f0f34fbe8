"""What a skilled user would run instead: Levenberg-Marquardt in C, and a loop of curve_fit."""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from stepsmith._errors import ignored_warnings
from stepsmith._expressions.nodes import TABLE, Expr, replaced, symbol, walk
from stepsmith._expressions.printer import in_statements
from stepsmith._goals.fitter.algorithm.matrices import flattened
from stepsmith._goals.fitter.algorithm.model import Model
from stepsmith._goals.fitter.algorithm.stage import precomputed, values_of
from stepsmith._goals.fitter.algorithm.state import State
from stepsmith._program.form.statements import DOUBLE
from stepsmith._program.form.vector_library import quick_function
from stepsmith._program.runtime.building import library
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.numpy_syntax import NumPySyntax
from stepsmith._program.timing import PORTABLE, clocked

_NOT_IN_C = ("choose", "sign")
_TRIED_CURVES = 20  # to see whether curve_fit is faster with the Jacobian


class Fits(NamedTuple):
    """An opponent's unknowns and sum of squares for each curve."""

    x: np.ndarray
    rss: np.ndarray


def called(function: Any, rows: np.ndarray, *outputs: np.ndarray) -> None:
    """Call a C function with the number of curves, their address, and those of its outputs."""
    places = (ctypes.c_void_p(each.ctypes.data) for each in (rows, *outputs))
    function(ctypes.c_size_t(len(rows)), *places)


def nanoseconds(function: Callable[[np.ndarray], object], rows: np.ndarray) -> float:
    """Return the processor time that a function takes for each curve."""
    return clocked(lambda: function(rows)) / len(rows)


def _listed(values: Iterable[float]) -> str:
    """Return numbers as the entries of a C array."""
    return ", ".join(CSyntax().literal(float(value), DOUBLE) for value in values)


class CompiledOpponent:
    """Levenberg-Marquardt in C, for one curve at a time. It needs a C compiler."""

    def __init__(self, state: State) -> None:
        self.model = model = state.model
        sums = model.sums(state.rows("X"))
        results = {"RSS": [sums.rss], "DESCENT": sums.descent, "GRAM": flattened(sums.gram)}
        # For one curve at a time, C's own functions are as fast as the vector ones.
        syntax = CSyntax(lambda op, real: quick_function(op, real) if op in _NOT_IN_C else None)
        syntax.need(state.stage("sums", "The normal equations.", results).routine(lanes=1))
        syntax.constants |= {name: rows.start for name, rows in state.plan.rows.items()}
        text = Path(__file__).with_name("opponents.c.template").read_text(encoding="utf-8")
        source = Template(text).substitute(
            unknowns=model.size,
            given=state.plan.points,
            points=model.points,
            used=", ".join(map(str, model.used)),
            root_weights=_listed(model.root_weights),
            start=_listed(model.starts[0]),
            lower=_listed(model.curves.lower),
            upper=_listed(model.curves.upper),
            tolerance=repr(state.tolerance),
            functions=syntax.definitions(),
        )
        self._library = library({"opponent": source}, PORTABLE)

    def __call__(self, rows: np.ndarray) -> Fits:
        found = Fits(np.empty((len(rows), self.model.size)), np.empty(len(rows)))
        called(self._library.run, rows, *found)
        return found


def _in_numpy(model: Model, roots: Sequence[Expr], ending: str) -> Callable[..., np.ndarray]:
    """Return NumPy code for the roots, as one would write it by hand for curve_fit.

    `ending` is the function's last line, with `{}` where the roots' values go.
    """
    roots = precomputed(roots)
    leaves = {
        leaf: symbol(f"c{k}") for k, leaf in enumerate(n for n in walk(roots) if n.op == TABLE)
    }
    names = (f"t{k}" for k in range(10**6))
    statements, values = in_statements(
        replaced(roots, leaves), "numpy", names, lambda *each: each[2]
    )
    syntax = NumPySyntax()
    lines = [f"{name} = {syntax.text(value)}" for name, value in statements]
    lines.append(ending.format(", ".join(map(syntax.text, values))))
    source = f"def function(_, {', '.join(model.names)}):\n    " + "\n    ".join(lines)
    known: dict[str, Any] = {"np": np, "special": special}
    known |= {name.name: values_of(leaf) for leaf, name in leaves.items()}
    exec(syntax.definitions() + source, known)
    return known["function"]


class CurveFitLoop:
    """A Python loop of SciPy's curve_fit, which runs MINPACK.

    Only a fit that leaves the limits is done again with `bounds`, which is several times slower.
    """

    def __init__(self, model: Model, tolerance: float, rows: np.ndarray) -> None:
        self.model, self.tolerance, self._rows = model, tolerance, rows[:_TRIED_CURVES]
        self._value = _in_numpy(model, [model.value], "return {}")
        stacked = f"J = np.empty(({model.size}, {model.points})); "
        stacked += "".join(f"J[{i}], " for i in range(model.size)) + "= {},; return J.T"
        self._slopes = _in_numpy(model, model.slopes, stacked)

    @cached_property
    def _jacobian(self) -> Callable[..., np.ndarray] | None:
        """The exact Jacobian, or None for differences: whichever makes curve_fit faster."""

        def time_with(jacobian: Callable[..., np.ndarray] | None) -> float:
            return nanoseconds(lambda rows: self.fits(rows, jacobian), self._rows)

        return min([None, self._slopes] * 2, key=time_with)

    def timed(self, rows: np.ndarray) -> float:
        """Return the time for each curve, in nanoseconds, with the faster Jacobian."""
        jacobian = self._jacobian
        return nanoseconds(lambda each: self.fits(each, jacobian), rows)

    def __call__(self, rows: np.ndarray) -> Fits:
        return self.fits(rows, self._slopes)

    @np.errstate(all="ignore")
    def fits(self, rows: np.ndarray, jacobian: Callable[..., np.ndarray] | None) -> Fits:
        """Return the fit of each row, with NaN where curve_fit does not converge."""
        model, curves = self.model, self.model.curves
        x, y = np.full((len(rows), model.size), np.nan), rows[:, model.used] * model.root_weights
        options = {
            "p0": model.starts[0],
            "jac": jacobian,
            "ftol": self.tolerance,
            "check_finite": False,
        }
        is_limited, places = curves.is_limited, np.arange(model.points)
        with ignored_warnings("Covariance of the parameters"):
            for k, curve in enumerate(y):
                with suppress(RuntimeError, ValueError):  # it did not converge
                    x[k] = optimize.curve_fit(self._value, places, curve, **options)[0]
                if is_limited and not ((x[k] >= curves.lower) & (x[k] <= curves.upper)).all():
                    x[k], bounds = np.nan, (curves.lower, curves.upper)
                    with suppress(RuntimeError, ValueError):
                        x[k] = optimize.curve_fit(
                            self._value, places, curve, bounds=bounds, **options
                        )[0]
        return Fits(x, ((model(x.T).T * model.root_weights - y) ** 2).sum(axis=1))
