"""LLVM's text to machine code in this process. It needs no C compiler and writes no file."""

import itertools
import threading
from functools import cache, lru_cache
from typing import Any

from llvmlite import binding

ENTRY = "entry"  # the name of the one function that a text defines
_LINES_TO_OPTIMISE = 3000  # beyond this, LLVM's scheduler takes seconds
_lock = threading.Lock()
_numbers = itertools.count()


class Code:
    """A compiled function. Its address is good for as long as this object lives."""

    def __init__(self, library: Any) -> None:
        self._library = library
        self.address: int = library[ENTRY]


@cache
def _machine(level: int) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(),
        features=binding.get_host_cpu_features().flatten(),
        opt=level,
        reloc="pic",
        codemodel="small",
    )


@cache
def _linker() -> Any:
    """The older linker maps code and constants apart, and aborts if they land 2 GB apart."""
    return binding.create_lljit_compiler(use_jit_link=True)


@lru_cache(maxsize=256)
def compiled(text: str) -> Code:
    """The text may call the C library's functions by name."""
    with _lock:
        machine = _machine(0 if text.count("\n") > _LINES_TO_OPTIMISE else 1)
        # A context of its own, since one keeps every number that it has seen.
        with binding.parse_assembly(text, binding.create_context()) as module:
            image = machine.emit_object(module)
        builder = binding.JITLibraryBuilder().add_object_img(image).add_current_process()
        return Code(builder.export_symbol(ENTRY).link(_linker(), f"code{next(_numbers)}"))
