"""A true ufunc from machine code, through NumPy's C interface but without its headers."""

import ctypes
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.forms import KernelForms, MachineCode

# Places in NumPy's table of functions, which its binary interface fixes.
_FROM_FUNC_AND_DATA = 1  # PyUFunc_FromFuncAndData
_CLEAR_FLAGS = 27  # PyUFunc_clearfperr
_NO_IDENTITY = -1  # PyUFunc_None
_WORD = ctypes.c_void_p


def _numpy_functions() -> Any:
    """Return NumPy's table of the addresses of its C functions for ufuncs."""
    core = sys.modules.get("numpy._core._multiarray_umath")
    capsule = (core or sys.modules["numpy.core._multiarray_umath"])._UFUNC_API
    prototype = ctypes.PYFUNCTYPE(ctypes.POINTER(_WORD), ctypes.py_object, ctypes.c_char_p)
    return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)


def ufunc_name(forms: KernelForms) -> str:
    """Return the ufunc's name, which is also the path by which pickle finds it.

    With a bare name such as `power`, pandas would take it for one of NumPy's own.
    """
    return f"{forms.name}._ufunc"


def true_ufunc(forms: KernelForms, code: MachineCode) -> Any:
    """Return a ufunc whose inner loop is the machine code.

    A float32 kernel gets a second loop, for inputs that are doubles, since NumPy would not round
    those unasked.
    """
    functions = _numpy_functions()
    inputs, outputs = len(forms.inputs), forms.outputs
    input_types = list(dict.fromkeys([forms.real, np.dtype(np.float64)]))
    count = len(input_types)
    checks = 1 if forms.fallback else 0
    jobs = [(_WORD * 3)(checks, each.itemsize, functions[_CLEAR_FLAGS]) for each in input_types]
    loops = (_WORD * count)(*(code.loop for _ in jobs))
    data = (_WORD * count)(*map(ctypes.addressof, jobs))
    types = b"".join(
        bytes([each.num] * inputs + [forms.real.num] * outputs) for each in input_types
    )
    name = ufunc_name(forms).encode()
    # NumPy copies none of these, and the ufunc may outlive this module.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((code, jobs, loops, data, types, name)))
    number, text = ctypes.c_int, ctypes.c_char_p
    make = ctypes.PYFUNCTYPE(
        ctypes.py_object, _WORD, _WORD, text, number, number, number, number, text, text, number
    )(functions[_FROM_FUNC_AND_DATA])
    ufunc = make(loops, data, types, count, inputs, outputs, _NO_IDENTITY, name, None, 0)
    with suppress(AttributeError):  # it cannot be set before NumPy 2.2
        ufunc.__module__ = forms.formula.__module__
    return ufunc
