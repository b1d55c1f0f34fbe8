"""Users' Python functions. They are imported and called only inside the sandbox."""

import importlib.util
import sys
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._algorithm.tasks import Task
from stepsmith._errors import StudyError, quote
from stepsmith._imports import local_imports
from stepsmith._problems.instances import Instance, Signals

_DIFFERENCE = {"h": 1e-6, "d2f": 1e-4}


@cache
def _import(path: Path) -> Any:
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


class UserFunction:
    """A function named as `file.py:name`."""

    def __init__(self, reference: str, folder: Path) -> None:
        file, _, self.name = reference.rpartition(":")
        if not file or not self.name.isidentifier():
            raise StudyError(f"expected file.py:function, not {quote(reference)}")
        self.path = folder / file
        if not self.path.is_file():
            raise StudyError(f"there is no file {self.path}")
        self.uses_torch: bool | None = None

    @property
    def files(self) -> list[Path]:
        return local_imports(self.path, self.path.parent)

    @cached_property
    def call(self) -> Callable[..., Any]:
        function: Callable[..., Any] | None = getattr(_import(self.path), self.name, None)
        if not callable(function):
            raise StudyError(f"{self.path} has no function {quote(self.name)}")
        return function


class PythonInstance(Instance):
    """NumPy code returns (f, g) or (f, g, h); for a root, the residual or (residual, df, d2f).

    Torch code returns the objective or the residual, and autograd gives the rest.
    """

    def __init__(
        self, function: UserFunction, task: Task, size: int, parameters: dict[str, float]
    ) -> None:
        self.function, self.task, self.size, self.parameters = function, task, size, parameters
        self.order = task.returns

    def signals(self, x: np.ndarray, names: tuple[str, ...]) -> Signals:
        if self.function.uses_torch is None:
            self.function.uses_torch = self._needs_torch(x)
        if self.function.uses_torch:
            return self._from_torch(x, names)
        given = self.given(x)
        return {name: given[name] if name in given else self.differenced(x, name) for name in names}

    def _needs_torch(self, x: np.ndarray) -> bool:
        _ = self.function.call  # an error on import is not a sign of torch
        try:
            self.given(x)
        except Exception:
            if "torch" not in sys.modules:
                raise
            return True
        return False

    def given(self, x: np.ndarray) -> Signals:
        result = self.function.call(x.copy(), **self.parameters)
        parts = result if isinstance(result, tuple) else (result,)
        # A system's residuals may come as a tuple of numbers.
        if not self.task.has_objective and self.size > 1 and np.ndim(parts[0]) == 0:
            parts = (parts,)
        given = {
            name: np.array(part, dtype=float) for name, part in zip(self.order, parts, strict=False)
        }
        if "g" not in given:
            raise StudyError("it must return (objective, gradient), or be written in torch")
        for name, value in given.items():
            if name == "h" and value.shape == (self.size, self.size):
                value = value.diagonal()
            wanted = 1 if name == "f" else self.size
            if value.size != wanted:
                raise StudyError(f"it returned {value.size} numbers where {wanted} belong")
            given[name] = self.task.signal(name, value.ravel(), x)
        return given

    def differenced(self, x: np.ndarray, name: str) -> np.ndarray:
        """h or d2f by central differences of g."""
        middle = self.given(x)["g"] if name == "d2f" else x
        result = np.empty(self.size)
        for i in range(self.size):
            step = np.zeros(self.size)
            step[i] = width = _DIFFERENCE[name] * max(1.0, abs(x[i]))
            up, down = self.given(x + step)["g"][i], self.given(x - step)["g"][i]
            result[i] = (
                (up - down) / (2 * width) if name == "h" else (up - 2 * middle[i] + down) / width**2
            )
        return result

    def _from_torch(self, x: np.ndarray, names: tuple[str, ...]) -> Signals:
        torch = sys.modules["torch"]
        point = torch.tensor(x, dtype=torch.float64, requires_grad=True)

        def slope(value: Any) -> Any:
            if not value.requires_grad:
                return torch.zeros_like(point)
            return torch.autograd.grad(value, point, create_graph=True, materialize_grads=True)[0]

        result = self.function.call(point, **self.parameters)
        if isinstance(result, list | tuple) and not self.task.has_objective:
            result = torch.stack(list(result))
        if not torch.is_tensor(result) or result.numel() != (
            1 if self.task.has_objective else self.size
        ):
            raise StudyError(
                "in torch it must return one tensor: the objective, or a residual for each variable"
            )
        values = {self.order[0]: self.task.signal(self.order[0], result.reshape(-1), point)}
        for below, name in zip(
            self.order, self.order[1 : max(map(self.order.index, names)) + 1], strict=False
        ):
            parts = values[below]
            values[name] = (
                slope(parts[0])
                if name == "g"
                else torch.stack([slope(parts[i])[i] for i in range(self.size)])
            )
        return {name: values[name].detach().numpy().astype(float) for name in names}

    def check(self, x: np.ndarray) -> None:
        """Compare each derivative that the function gives with finite differences near `x`."""
        values = self.signals(x, self.task.basic_signals)
        if not all(np.isfinite(value).all() for value in values.values()):
            raise StudyError("it is not finite at the start")
        if self.function.uses_torch:
            return
        given = self.given(x)
        for below, name in zip(self.order, list(given)[1:], strict=False):
            for i in np.random.default_rng(0).permutation(self.size)[:12]:
                entry = 0 if below == "f" else i
                estimates = []
                for width in (1e-3, 1e-5, 1e-7):  # one of them suits the function's scale
                    step = np.zeros(self.size)
                    step[i] = width * (abs(x[i]) or 1.0)
                    change = self.given(x + step)[below][entry] - self.given(x - step)[below][entry]
                    estimates.append(change / (2 * step[i]))
                errors = np.abs(np.array(estimates) - given[name][i])
                if not (
                    errors
                    <= 1e-3 * abs(given[name][i]) + 1e-6 * max(np.abs(given[name]).max(), 1e-2)
                ).any():
                    what = "gradient" if name == "g" else "derivative"
                    raise StudyError(
                        f"its {what} by x{i + 1} is {given[name][i]:.6g} at the start, "
                        f"but finite differences give {estimates[1]:.6g}"
                    )
