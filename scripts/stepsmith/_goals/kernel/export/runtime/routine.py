"""What each way of running is given, and what a compiled way gives back."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

ArrayCode = Callable[..., Sequence[Any]]  # from a row for each input to a row for each output


class Routine(NamedTuple):
    """`formula` serves everywhere, or else where `is_inside`, and `fallback` in doubles beyond."""

    name: str
    inputs: tuple[str, ...]
    outputs: int
    real: np.dtype[Any]
    formula: ArrayCode
    is_inside: Callable[..., Any] | None = None
    fallback: ArrayCode | None = None


class MachineCode(NamedTuple):
    """The addresses of two functions, which `owner` keeps in memory.

    void run(size_t n, char **arrays) takes contiguous inputs, and then outputs.
    `loop` is a ufunc's inner loop. Its data are three words: `run`, a function that clears the
    floating-point flags, and the size of an input, which may be a double for float32 code.
    """

    run: int
    loop: int
    owner: object
    note: str
