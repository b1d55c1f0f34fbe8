"""Machine code on plain numbers. A ufunc would first make an array of each."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.routine import MachineCode, Routine

_FEWEST_ARRAYS = 4  # with fewer, the ufunc is as quick


def on_numbers(routine: Routine, code: MachineCode) -> Callable[[tuple[Any, ...]], Any] | None:
    """The function gives None for arguments that it leaves to the ufunc."""
    inputs, outputs, real = len(routine.inputs), routine.outputs, routine.real
    if inputs + outputs < _FEWEST_ARRAYS:
        return None
    are_plain = frozenset([float, int, np.float64, np.float32]).issuperset
    pack = struct.Struct(real.char * inputs).pack_into
    run, one = ctypes.PYFUNCTYPE(None)(code.run), ctypes.c_size_t(1)
    idle: list[tuple[Any, Any, Any]] = []  # so that no two threads share a buffer

    def buffer() -> tuple[Any, Any, Any]:
        values = np.zeros(inputs + outputs, real)
        places = [values.ctypes.data + values.itemsize * k for k in range(len(values))]
        return values.data, (ctypes.c_void_p * len(values))(*places), values[inputs:]

    def results(numbers: tuple[Any, ...]) -> Any:
        if len(numbers) != inputs or not are_plain(map(type, numbers)):
            return None
        try:
            memory, places, found = held = idle.pop()
        except IndexError:
            memory, places, found = held = buffer()
        try:
            pack(memory, 0, *numbers)
        except (OverflowError, struct.error):
            return None
        run(one, places)
        found = found[0] if outputs == 1 else (*found.flat,)
        idle.append(held)
        return found

    return results
