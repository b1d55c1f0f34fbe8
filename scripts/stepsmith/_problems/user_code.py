"""Problems that are given as users' Python functions.

Such a function is imported and called only in a worker process (see `sandbox.py`). Its values at a
point are "signals": `f` is the objective, `g` the gradient or residual, `h` the diagonal of g's
Jacobian, and `d2f` the next derivative.
"""

import ast
import importlib.util
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._errors import StudyError, quote
from stepsmith._imports import local_imports
from stepsmith._problems.instances import Instance, Signals
from stepsmith._python_syntax import parse_module
from stepsmith._settings.tasks import Task

# Relative steps of the first and second central differences: truncation against rounding.
_DIFFERENCE = {"h": 1e-6, "d2f": 1e-4}
# Relative steps for checking a user's derivative. One of them suits the function's scale.
_SLOPE_WIDTHS = (1e-3, 1e-5, 1e-7)
# Each variable whose derivative is checked costs six calls of a function that may be slow.
_CHECKED_VARIABLES = 12


@cache
def _import(path: Path) -> Any:
    """Run a user's file as a module, once in each process, and return the module."""
    sys.path.insert(0, str(path.parent))  # as when the file is run, so that it finds its neighbours
    spec = importlib.util.spec_from_loader(
        f"stepsmith_user_{path.stem}", loader=None, origin=str(path)
    )
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    # From source: cached bytecode can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


def parameter_names(function: str | Callable[..., object], folder: Path) -> list[str] | None:
    """Return the names of a user's function's arguments after x, without running its file.

    `function` is a function, or `file.py:name` below `folder`. The result is None if it takes any
    keyword, or if only an import could tell.
    """
    with suppress(OSError, SyntaxError, ValueError, TypeError, RecursionError):
        if not isinstance(function, str):
            _, *others = inspect.signature(function).parameters.values()
            if any(other.kind is other.VAR_KEYWORD for other in others):
                return None
            return [other.name for other in others]
        file, _, name = function.rpartition(":")
        for node in reversed(parse_module((folder / file).read_bytes()).body):
            if isinstance(node, ast.FunctionDef) and node.name == name and not node.args.kwarg:
                named = [*node.args.posonlyargs, *node.args.args][1:] + node.args.kwonlyargs
                return [argument.arg for argument in named]
    return None


class UserFunction:
    """A user's function, given as itself or named as `file.py:name` and imported on first use.

    If it is `vectorized`, it takes many points at once, one to a row.
    """

    def __init__(
        self, reference: str | Callable[..., Any], folder: Path, vectorized: bool = False
    ) -> None:
        self.vectorized = vectorized
        self.uses_torch: bool | None = None  # unknown until the first call
        # Where each signal was in the last result that was checked; None for the whole of it.
        self.places: dict[str, int | None] = {}
        self.path: Path | None = None
        if callable(reference):
            vars(self)["call"] = reference  # fills the cached property
            return
        file, _, self.name = reference.rpartition(":")
        if not file or not self.name.isidentifier():
            raise StudyError(f"expected file.py:function, not {quote(reference)}")
        self.path = folder / file
        if not self.path.is_file():
            raise StudyError(f"there is no file {self.path}")

    @property
    def files(self) -> list[Path]:
        """The function's file, and those beside it that it imports."""
        return local_imports(self.path, self.path.parent) if self.path else []

    @property
    def is_loaded(self) -> bool:
        return "call" in vars(self)

    @cached_property
    def call(self) -> Callable[..., Any]:
        """The function itself. Asking for it imports its file."""
        function: Callable[..., Any] | None = getattr(_import(self.path), self.name, None)
        if not callable(function):
            raise StudyError(f"{self.path} has no function {quote(self.name)}")
        return function


class PythonInstance(Instance):
    """A user's function, with numbers for its parameters.

    NumPy code returns (f, g) or (f, g, h); for a root, the residual or (residual, df, d2f). Finite
    differences give the derivatives that it leaves out. Torch code returns the objective or the
    residual, and autograd gives the rest.
    """

    def __init__(
        self, function: UserFunction, task: Task, size: int, parameters: dict[str, float]
    ) -> None:
        self.function = function
        self.task = task
        self.size = size
        self.parameters = parameters
        self.order = task.returns

    def signals(self, x: np.ndarray, names: tuple[str, ...]) -> Signals:
        """Return the named signals at the one point `x`, however the function is written."""
        given = None if self.function.vectorized else self._unless_torch(x)
        if given is None:
            return {name: rows[0] for name, rows in self.together(x[None], names).items()}
        return {name: given[name] if name in given else self.differenced(x, name) for name in names}

    def together(self, points: np.ndarray, names: tuple[str, ...]) -> Signals:
        """Return the named signals at `points`, with one row for each point.

        Unless the function is vectorized, it must be torch code, and there must be one point.
        """
        if (given := self._unless_torch(points)) is None:
            return self._from_torch(points, names)
        return {
            name: given[name] if name in given else self.differenced(points, name) for name in names
        }

    def _unless_torch(self, x: np.ndarray) -> Signals | None:
        """Return `given(x)`, or None if the function is torch code.

        It counts as torch code if its first call on a NumPy array fails, and torch is loaded.
        """
        if self.function.uses_torch is not None:
            return None if self.function.uses_torch else self.given(x)
        _ = self.function.call  # an error on import is not a sign of torch
        try:
            given = self.given(x)
        except Exception:
            if "torch" not in sys.modules:
                raise
            given = None
        self.function.uses_torch = given is None
        return given

    def given(self, x: np.ndarray) -> Signals:
        """Return what NumPy code itself gives, at a point or, if vectorized, at rows of them."""
        if self.function.vectorized and x.ndim == 1:
            return {name: rows[0] for name, rows in self.given(x[None]).items()}
        read = self.read(self.function.call(x.copy(), **self.parameters), x.shape[:-1])
        return {name: self.task.signal(name, value, x) for name, value in read.items()}

    def read(self, result: Any, rows: tuple[int, ...] = ()) -> Signals:
        """Return the `result` of NumPy code as signals, with their shapes checked.

        `rows` is () for a call at one point, and (count,) for a vectorized call.
        """
        is_tuple = isinstance(result, tuple)
        # A system's residuals may come as a tuple, one for each variable.
        if is_tuple and not self.task.has_objective and self.size > 1:
            is_tuple = np.ndim(result[0]) > len(rows)
            if rows and not is_tuple:
                result = np.column_stack(result)
        parts = dict(zip(self.order, result if is_tuple else (result,), strict=False))
        if "g" not in parts:
            raise StudyError("it must return (objective, gradient), or be written in torch")
        read = {name: self._shaped(name, part, rows) for name, part in parts.items()}
        self.function.places = {
            name: index if is_tuple else None for index, name in enumerate(parts)
        }
        return read

    def _shaped(self, name: str, part: Any, rows: tuple[int, ...]) -> np.ndarray:
        """Return one signal with shape (*rows, entries). Of a whole Jacobian, `h` is kept."""
        value = np.array(part, dtype=float)
        wanted = 1 if name == "f" else self.size
        if name == "h" and value.shape == (*rows, self.size, self.size):
            value = value.diagonal(axis1=-2, axis2=-1)
        if not rows and value.size != wanted:
            raise StudyError(f"it returned {value.size} numbers where {wanted} belong")
        if rows and (value.shape[:1] != rows or value.size != rows[0] * wanted):
            raise StudyError(
                f"with `vectorized`, x has one row a point, and so must each result: for x of shape"
                f" {(*rows, self.size)} it returned {value.shape} where {(*rows, wanted)} belongs"
            )
        return value.reshape(*rows, wanted)

    def differenced(self, x: np.ndarray, name: str) -> np.ndarray:
        """Return the signal `h` or `d2f` by central differences of g."""
        middle = self.given(x)["g"] if name == "d2f" else x
        result = np.empty(x.shape)
        for i in range(self.size):
            step = np.zeros(x.shape)
            step[..., i] = width = _DIFFERENCE[name] * np.maximum(1.0, np.abs(x[..., i]))
            up = self.given(x + step)["g"][..., i]
            down = self.given(x - step)["g"][..., i]
            if name == "h":
                result[..., i] = (up - down) / (2 * width)
            else:
                result[..., i] = (up - 2 * middle[..., i] + down) / width**2
        return result

    def _from_torch(self, points: np.ndarray, names: tuple[str, ...]) -> Signals:
        """Return the named signals of torch code at `points`, by automatic differentiation.

        Rows do not affect each other, so the gradient of a sum over them gives each row its own.
        """
        torch = sys.modules["torch"]
        x = torch.tensor(points, dtype=torch.float64, requires_grad=True)

        def slope(values: Any) -> Any:
            """Return the gradient of the values' sum by x, which is 0 for a constant."""
            if not values.requires_grad:
                return torch.zeros_like(x)
            (own,) = torch.autograd.grad(values.sum(), x, create_graph=True, materialize_grads=True)
            return own

        result = self.function.call(x if self.function.vectorized else x[0], **self.parameters)
        if isinstance(result, list | tuple) and not self.task.has_objective:
            result = torch.stack(list(result), dim=-1)
        wanted = 1 if self.task.has_objective else self.size
        if not torch.is_tensor(result) or result.numel() != wanted * len(points):
            raise StudyError(
                "in torch it must return one tensor: the objective, or a residual for each variable"
            )
        # Each signal is the derivative of the one before it, up to the last that is wanted.
        first, *later = self.order[: max(map(self.order.index, names)) + 1]
        values = {first: self.task.signal(first, result.reshape(len(points), -1), x)}
        for below, name in zip(self.order, later, strict=False):
            parts = values[below]
            if name == "g":
                values[name] = slope(parts)
            else:
                diagonal = [slope(parts[:, i])[:, i] for i in range(self.size)]
                values[name] = torch.stack(diagonal, dim=-1)
        return {name: values[name].detach().numpy().astype(float) for name in names}

    def check(self, x: np.ndarray) -> None:
        """Compare each derivative that the function gives with finite differences near `x`."""
        if self.function.vectorized:
            self._check_rows(x)
        values = self.signals(x, self.task.basic_signals)
        if not all(np.isfinite(value).all() for value in values.values()):
            raise StudyError("it is not finite at the start")
        if self.function.uses_torch:
            return
        given = self.given(x)
        for below, name in zip(self.order, list(given)[1:], strict=False):
            self._check_derivative(x, name, given[name], below)

    def _check_derivative(self, x: np.ndarray, name: str, stated: np.ndarray, below: str) -> None:
        """Refuse the `stated` signal `name` unless it is the slope of the signal `below` at x."""
        floor = 1e-6 * max(np.abs(stated).max(), 1e-2)  # so that entries near 0 can pass
        for i in np.random.default_rng(0).permutation(self.size)[:_CHECKED_VARIABLES]:
            entry = 0 if below == "f" else i
            estimates = []
            for width in _SLOPE_WIDTHS:
                step = np.zeros(self.size)
                step[i] = width * (abs(x[i]) or 1.0)
                change = self.given(x + step)[below][entry] - self.given(x - step)[below][entry]
                estimates.append(change / (2 * step[i]))
            errors = np.abs(np.array(estimates) - stated[i])
            if not (errors <= 1e-3 * abs(stated[i]) + floor).any():
                what = "gradient" if name == "g" else "derivative"
                raise StudyError(
                    f"its {what} by x{i + 1} is {stated[i]:.6g} at the start, "
                    f"but finite differences give {estimates[1]:.6g}"
                )

    def _check_rows(self, x: np.ndarray) -> None:
        """Refuse a vectorized function whose result for one point depends on the others.

        A sum or a norm without an axis mixes the points, and raises no error.
        """
        count = 2 if self.size == 3 else 3  # so that rows cannot pass for columns
        points = x + 1e-3 * np.arange(count)[:, None] * np.where(x, x, 1.0)
        together = self.together(points, self.task.basic_signals)
        for name, value in self.signals(points[-1], self.task.basic_signals).items():
            slack = 1e-6 * np.abs(np.nan_to_num(value)).max()
            if not np.allclose(together[name][-1], value, 1e-5, slack, equal_nan=True):
                raise StudyError(
                    "with `vectorized`, x has one row a point, but the result for one row changes"
                    " with the others; give each sum or norm `axis=-1`"
                )
