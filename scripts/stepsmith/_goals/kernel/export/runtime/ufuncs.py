"""A true ufunc from machine code, through NumPy's C interface but without its headers."""

import ctypes
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.routine import MachineCode, Routine

_FROM_FUNC_AND_DATA, _CLEAR_FLAGS = 1, 27  # places in NumPy's table of functions, fixed by its ABI
_WORD = ctypes.c_void_p


class _UfuncHead(ctypes.Structure):
    """The first of PyUFuncObject's public fields."""

    _fields_ = (
        ("head", ctypes.c_char * object.__basicsize__),
        ("counts", ctypes.c_int * 4),
        ("functions", ctypes.POINTER(_WORD)),
        ("data", ctypes.POINTER(_WORD)),
    )


def inner_loop(ufunc: np.ufunc) -> tuple[int, int] | None:
    """The addresses of its loop for doubles, and of that loop's data."""
    if (types := "d" * ufunc.nin + "->d") not in ufunc.types:
        return None
    head, index = _UfuncHead.from_address(id(ufunc)), ufunc.types.index(types)
    function = head.functions and head.functions[index]
    return (function, (head.data and head.data[index]) or 0) if function else None


def _numpy_functions() -> Any:
    core = sys.modules.get("numpy._core._multiarray_umath")
    capsule = (core or sys.modules["numpy.core._multiarray_umath"])._UFUNC_API
    prototype = ctypes.PYFUNCTYPE(ctypes.POINTER(_WORD), ctypes.py_object, ctypes.c_char_p)
    return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)


def ufunc_name(routine: Routine) -> str:
    """Pickle finds it by this path. A bare name such as `power` would mislead pandas."""
    return f"{routine.name}._ufunc"


def true_ufunc(routine: Routine, code: MachineCode) -> Any:
    table, inputs, outputs = _numpy_functions(), len(routine.inputs), routine.outputs
    kinds = [*dict.fromkeys([routine.real, np.dtype(np.float64)])]
    jobs = [(_WORD * 3)(code.run, table[_CLEAR_FLAGS], kind.itemsize) for kind in kinds]
    loops = (_WORD * len(kinds))(*[code.loop] * len(kinds))
    data = (_WORD * len(kinds))(*map(ctypes.addressof, jobs))
    types = b"".join(bytes([kind.num] * inputs + [routine.real.num] * outputs) for kind in kinds)
    name = ufunc_name(routine).encode()
    # NumPy copies none of these, and the ufunc may outlive this module.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((code, jobs, loops, data, types, name)))
    number, text, no_identity = ctypes.c_int, ctypes.c_char_p, -1
    make = ctypes.PYFUNCTYPE(
        ctypes.py_object, _WORD, _WORD, text, number, number, number, number, text, text, number
    )(table[_FROM_FUNC_AND_DATA])
    ufunc = make(loops, data, types, len(kinds), inputs, outputs, no_identity, name, None, 0)
    with suppress(AttributeError):  # before NumPy 2.2
        ufunc.__module__ = routine.formula.__module__
    return ufunc
