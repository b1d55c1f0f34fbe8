"""The function that a user calls. It picks a way of running at its first use."""

import ctypes
import operator
from collections.abc import Callable, Mapping
from functools import update_wrapper
from typing import Any, NamedTuple

import numpy as np

from stepsmith._goals.kernel.export.runtime.compiling import through_compiler, through_numba
from stepsmith._goals.kernel.export.runtime.forms import ArrayCode, KernelForms, MachineCode
from stepsmith._goals.kernel.export.runtime.in_njit import njit_function
from stepsmith._goals.kernel.export.runtime.on_numbers import on_numbers
from stepsmith._goals.kernel.export.runtime.through_numpy import BlockUfunc
from stepsmith._goals.kernel.export.runtime.ufuncs import true_ufunc
from stepsmith._program.runtime.other_arrays import as_doubles, lazily
from stepsmith._program.runtime.ways import Compiling


class _Made(NamedTuple):
    """What one way of running has made.

    Attributes:
        ufunc: takes any call.
        code: the machine code, if the way has any.
        on_numbers: if not None, a quicker function for plain numbers, which gives None for others.
    """

    ufunc: Any
    code: MachineCode | None = None
    on_numbers: Callable[[tuple[Any, ...]], Any] | None = None


class Entry(Compiling):
    """A kernel's function. It is called as a ufunc is, but its inputs may go by name too."""

    def __init__(self, shown: Any, forms: KernelForms) -> None:
        """Take the signature and the docstring from the NumPy function `shown`."""
        super().__init__(forms.name, shown.__globals__)
        update_wrapper(self, shown)
        self._forms = forms
        self.nin = len(forms.inputs)
        self.nout = forms.outputs
        self._for_njit: Any = None

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        """Return the outputs for numbers or arrays, which broadcast."""
        if keywords or len(args) < self.nin:
            args = self._by_place(args, keywords)
        made = (self._chosen or self._choice()).made
        if made.on_numbers and not keywords:
            found = made.on_numbers(args)
            if found is not None:
                return found
        try:
            return made.ufunc(*args, **keywords)
        except TypeError:  # the inputs may be of a kind that no ufunc takes as it is
            inputs = [as_doubles(each) for each in args[: self.nin]]
            is_plain_call = len(args) == self.nin and not keywords
            if is_plain_call and self.nout > 1:
                lazy = lazily(self, inputs, self._forms.real)
                if lazy is not None:
                    return lazy
            is_unchanged = all(map(operator.is_, inputs, args))
            if is_unchanged:
                raise
        return made.ufunc(*inputs, *args[self.nin :], **keywords)

    def _by_place(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        """Return the arguments with the inputs that went by name, which leave `keywords`."""
        name, inputs = self._forms.name, self._forms.inputs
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
        """Return what runs the kernel in this way, and a note on it for the user."""
        forms = self._forms
        if way == "numpy":
            return _Made(BlockUfunc(forms, self)), "nothing is compiled"
        code = through_numba(forms) if way == "numba" else through_compiler(forms)
        return _Made(true_ufunc(forms, code), code, on_numbers(forms, code)), code.note

    @property
    def _ufunc(self) -> Any:
        """The ufunc of the chosen way. Pickle finds it through this attribute."""
        return self._choice().made.ufunc

    @property
    def _numba_type_(self) -> Any:
        """The type that Numba asks for when it meets the function, and no sooner."""
        code = self._choice().made.code
        if not code:  # Python calls run in NumPy, but compiled code cannot
            code = self._first_of(("compiler", "numba"), []).made.code
        if not self._for_njit:
            self._for_njit = njit_function(self._forms, code)
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._for_njit))  # callers hold its address
        return self._for_njit._numba_type_

    def __repr__(self) -> str:
        return f"<Stepsmith kernel {self._forms.name}({', '.join(self._forms.inputs)})>"


def plain_entry(
    formula: ArrayCode,
    real: str,
    outputs: int,
    c_text: str,
    packed_llvm: str,
    tables: Mapping[str, np.ndarray],
) -> Entry:
    """Return the function that checks nothing. It has the name and the inputs of `formula`."""
    name = formula.__name__
    inputs = formula.__code__.co_varnames[: formula.__code__.co_argcount]
    forms = KernelForms(name, inputs, outputs, np.dtype(real), formula, c_text, packed_llvm, tables)
    return Entry(formula, forms)


def safe_entry(plain: Entry, is_inside: Callable[..., Any], fallback: ArrayCode) -> Entry:
    """Return the function that takes any input. It has the name of `fallback`."""
    forms = plain._forms._replace(name=fallback.__name__, is_inside=is_inside, fallback=fallback)
    return Entry(fallback, forms)
