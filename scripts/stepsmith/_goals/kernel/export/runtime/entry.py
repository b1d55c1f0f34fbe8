"""The function that a user calls. It picks a way of running at its first use."""

import ctypes
import operator
from collections.abc import Callable, Sequence
from functools import update_wrapper
from typing import Any, NamedTuple

import numpy as np

from stepsmith._goals.kernel.export.runtime.in_njit import njit_function
from stepsmith._goals.kernel.export.runtime.on_numbers import on_numbers
from stepsmith._goals.kernel.export.runtime.routine import ArrayCode, MachineCode, Routine
from stepsmith._goals.kernel.export.runtime.through_c import through_compiler
from stepsmith._goals.kernel.export.runtime.through_llvm import through_numba
from stepsmith._goals.kernel.export.runtime.through_numpy import BlockUfunc
from stepsmith._goals.kernel.export.runtime.ufuncs import true_ufunc
from stepsmith._program.runtime.other_arrays import as_doubles, lazily
from stepsmith._program.runtime.ways import WAYS, Compiling


class _Made(NamedTuple):
    ufunc: Any
    code: MachineCode | None = None
    direct: Callable[[tuple[Any, ...]], Any] | None = None


class Entry(Compiling):
    """Called as a ufunc is, but its inputs may go by name too."""

    def __init__(
        self, shown: Any, routine: Routine, c_text: str, tables: Sequence[np.ndarray]
    ) -> None:
        super().__init__(routine.name, shown.__globals__)
        update_wrapper(self, shown)
        self._routine, self._c = routine, (c_text, tables)
        self.nin, self.nout = len(routine.inputs), routine.outputs
        self._for_njit: Any = None

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        if keywords or len(args) < self.nin:
            args = self._by_place(args, keywords)
        ufunc, _, direct = (self._chosen or self._choice()).made
        if direct and not keywords and (found := direct(args)) is not None:
            return found
        try:
            return ufunc(*args, **keywords)
        except TypeError:
            inputs = [*map(as_doubles, args[: self.nin])]
            is_plain_call = len(args) == self.nin and not keywords
            if is_plain_call and self.nout > 1:
                lazy = lazily(self, inputs, self._routine.real)
                if lazy is not None:
                    return lazy
            if all(map(operator.is_, inputs, args)):
                raise
        return ufunc(*inputs, *args[self.nin :], **keywords)

    def _by_place(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        """Takes the inputs out of `keywords`."""
        name, inputs = self._routine.name, self._routine.inputs
        for each in inputs[len(args) :]:
            if each not in keywords:
                raise TypeError(f"{name}({', '.join(inputs)}) is missing the argument {each!r}")
            args += (keywords.pop(each),)
        for each in keywords:
            if each not in ("out", "where", "casting", "order"):
                cause = "two values for" if each in inputs else "the unknown argument"
                raise TypeError(f"{name}({', '.join(inputs)}) got {cause} {each!r}")
        return args

    def _made(self, way: str) -> tuple[_Made, str]:
        routine = self._routine
        if way == "numpy":
            return _Made(BlockUfunc(routine, self)), "nothing is compiled"
        code = through_numba(routine) if way == "numba" else through_compiler(routine, *self._c)
        return _Made(true_ufunc(routine, code), code, on_numbers(routine, code)), code.note

    @property
    def _ufunc(self) -> Any:
        return self._choice().made.ufunc

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the function, so it is imported no sooner."""
        code = self._choice().made.code or self._first_of(WAYS[:2], []).made.code
        assert code
        if not self._for_njit:
            self._for_njit = njit_function(self._routine, code)
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._for_njit))  # callers hold its address
        return self._for_njit._numba_type_

    def __repr__(self) -> str:
        return f"<Stepsmith kernel {self._routine.name}({', '.join(self._routine.inputs)})>"


def plain_entry(
    formula: ArrayCode, real: str, outputs: int, c_text: str, tables: Sequence[np.ndarray]
) -> Entry:
    names = formula.__code__.co_varnames[: formula.__code__.co_argcount]
    routine = Routine(formula.__name__, names, outputs, np.dtype(real), formula)
    return Entry(formula, routine, c_text, tables)


def safe_entry(plain: Entry, is_inside: Callable[..., Any], fallback: ArrayCode) -> Entry:
    routine = plain._routine._replace(
        name=fallback.__name__, is_inside=is_inside, fallback=fallback
    )
    return Entry(fallback, routine, *plain._c)
