"""What each way of running a kernel is given, and what a compiled way gives back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

ArrayCode = Callable[..., Sequence[Any]]  # from an array for each input to one for each output

# The functions that the C and LLVM's text both export. `MachineCode` says how they are called.
PLAIN_NAME = "run_kernel"
SAFE_NAME = "run_kernel_safe"
LOOP_NAME = "ufunc_loop"


class KernelForms(NamedTuple):
    """One entry of a kernel, in the form for each way of running it.

    Attributes:
        name, inputs, outputs: its name, its inputs' names, and the number of its outputs.
        real: the type in which it computes.
        formula: the kernel in NumPy.
        c_text, packed_llvm: the kernel for a compiler, without the numbers of its tables.
        tables: those numbers, by the names that the two texts know.
        is_inside, fallback: only in a safe entry, the NumPy code that tests the domain, and that
            which serves outside it, in doubles.
    """

    name: str
    inputs: tuple[str, ...]
    outputs: int
    real: np.dtype[Any]
    formula: ArrayCode
    c_text: str
    packed_llvm: str
    tables: Mapping[str, np.ndarray]
    is_inside: Callable[..., Any] | None = None
    fallback: ArrayCode | None = None


class MachineCode(NamedTuple):
    """The addresses of two compiled functions.

    Attributes:
        run: `void run(size_t n, void **arrays)`, which takes contiguous inputs, and then outputs.
        loop: a ufunc's inner loop. Its data are three words: 1 for the safe entry and else 0; the
            bytes of an input, which may be a double for float32 code; and the address of a
            function that clears the floating-point flags.
        owner: what keeps the functions and their tables in memory.
        note: how they were built, for the user.
    """

    run: int
    loop: int
    owner: object
    note: str
