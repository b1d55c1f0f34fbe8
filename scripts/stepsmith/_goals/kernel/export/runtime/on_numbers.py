"""Machine code on plain numbers. A ufunc would first make an array of each."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.forms import KernelForms, MachineCode

_FEWEST_ARRAYS = 4  # of inputs and outputs together; with fewer, the ufunc is as quick
_PLAIN_TYPES = frozenset([float, int, np.float64, np.float32])


def _point_buffer(forms: KernelForms) -> tuple[Any, Any, np.ndarray]:
    """Return room for one point: its memory, the address of each number, and the outputs' view."""
    values = np.zeros(len(forms.inputs) + forms.outputs, forms.real)
    addresses = [values.ctypes.data + values.itemsize * k for k in range(len(values))]
    return values.data, (ctypes.c_void_p * len(values))(*addresses), values[len(forms.inputs) :]


def on_numbers(forms: KernelForms, code: MachineCode) -> Callable[[tuple[Any, ...]], Any] | None:
    """Return a function of a tuple of plain numbers, or None if the ufunc is as quick.

    That function gives None for any arguments that it leaves to the ufunc.
    """
    inputs, outputs = len(forms.inputs), forms.outputs
    if inputs + outputs < _FEWEST_ARRAYS:
        return None
    are_plain = _PLAIN_TYPES.issuperset
    pack = struct.Struct(forms.real.char * inputs).pack_into
    run = ctypes.PYFUNCTYPE(None)(code.run)
    one_point = ctypes.c_size_t(1)
    idle_buffers: list[tuple[Any, Any, np.ndarray]] = []  # so that no two threads share one

    def results(numbers: tuple[Any, ...]) -> Any:
        if len(numbers) != inputs or not are_plain(map(type, numbers)):
            return None
        try:
            buffer = idle_buffers.pop()
        except IndexError:
            buffer = _point_buffer(forms)
        memory, addresses, written = buffer
        try:
            pack(memory, 0, *numbers)
        except (OverflowError, struct.error):  # a number is too large for the kernel's type
            return None
        run(one_point, addresses)
        found = written[0] if outputs == 1 else tuple(written.flat)
        idle_buffers.append(buffer)
        return found

    return results
