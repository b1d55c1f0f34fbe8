"""The two ways to machine code: the system's C compiler, and the LLVM that Numba brings."""

import ctypes

from stepsmith._goals.kernel.export.runtime.forms import (
    LOOP_NAME,
    PLAIN_NAME,
    SAFE_NAME,
    KernelForms,
    MachineCode,
)
from stepsmith._program.runtime.building import cached_library
from stepsmith._program.runtime.jit import linked_code, unpacked_text

TABLE_MARK = "/* the numbers of {} */"


def _c_with_tables(forms: KernelForms) -> str:
    """Return the C code with each table's numbers in the place of its mark."""
    text = forms.c_text
    for name, numbers in forms.tables.items():
        text = text.replace(TABLE_MARK.format(name), ",\n".join(map(float.hex, numbers.tolist())))
    return text


def through_compiler(forms: KernelForms) -> MachineCode:
    """Build the C code for this processor, or find it in the cache, and load it."""
    recipe = [forms.c_text, *(numbers.tobytes() for numbers in forms.tables.values())]
    built, note = cached_library(recipe, lambda: _c_with_tables(forms))

    def address(name: str) -> int:
        return ctypes.cast(built[name], ctypes.c_void_p).value or 0

    run = address(SAFE_NAME if forms.fallback else PLAIN_NAME)
    return MachineCode(run, address(LOOP_NAME), built, note)


def through_numba(forms: KernelForms) -> MachineCode:
    """Compile LLVM's text, or find it in the cache. The code reads NumPy's own tables."""
    code = linked_code(
        unpacked_text(forms.packed_llvm),
        (PLAIN_NAME, SAFE_NAME, LOOP_NAME),
        symbols={name: numbers.ctypes.data for name, numbers in forms.tables.items()},
        is_cached=True,
    )
    run = code.addresses[SAFE_NAME if forms.fallback else PLAIN_NAME]
    return MachineCode(run, code.addresses[LOOP_NAME], (code, forms.tables), code.note)
