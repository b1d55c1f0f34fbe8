"""LLVM's text as machine code in this process, through the llvmlite that Numba brings."""

import base64
import ctypes
import itertools
import platform
import sys
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from stepsmith._program.runtime.building import UnavailableError, cached_build

_LLVM_LOCK = threading.Lock()
_LIBRARY_NUMBERS = itertools.count()
_FLUSH_AND_MASK = 0x9F80  # x86's control bits: flush subnormal results, and trap nothing
_X86_CONTROL = """
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
define i32 @set_control(i32 %kept, i32 %added) nounwind {
  %word = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %word)
  %old = load i32, ptr %word
  %some = and i32 %old, %kept
  %new = or i32 %some, %added
  store i32 %new, ptr %word
  call void @llvm.x86.sse.ldmxcsr(ptr %word)
  ret i32 %old
}
"""


class LinkedCode:
    """Compiled functions. Their `addresses` are good for as long as this object lives."""

    def __init__(self, library: Any, names: tuple[str, ...], note: str) -> None:
        self._library, self.note = library, note
        self.addresses: dict[str, int] = {name: library[name] for name in names}


@cache
def _llvm() -> Any:
    """Return llvmlite's binding, set up for this processor, or raise UnavailableError."""
    try:
        from llvmlite import binding
    except ImportError:
        raise UnavailableError("Numba is not installed") from None
    if ctypes.sizeof(ctypes.c_void_p) != 8 or sys.byteorder != "little":
        raise UnavailableError("it needs a 64-bit Python on a little-endian processor")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor() -> dict[str, str]:
    """Return the name and the features of this processor, as LLVM takes them."""
    return {
        "cpu": _llvm().get_host_cpu_name(),
        "features": _llvm().get_host_cpu_features().flatten(),
    }


@cache
def _target_machine(level: int) -> Any:
    """Return LLVM's code generator for this processor, at a level of effort from 0 to 3."""
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(**_processor(), opt=level, reloc="pic", codemodel="small")


@cache
def _linker() -> Any:
    """Return the one linker that loads all code into this process."""
    # The older linker maps code and constants apart, and aborts if they land 2 GB apart.
    return _llvm().create_lljit_compiler(use_jit_link=sys.platform != "win32")


def _object_file(text: str, level: int) -> bytes:
    """Compile a module's text, with none of LLVM's optimising passes."""
    # A context of its own, since one keeps every number that it has seen.
    with _llvm().parse_assembly(text, _llvm().create_context()) as module:
        module.verify()
        return _target_machine(level).emit_object(module)


def linked_code(
    text: str | Callable[[], str],
    names: tuple[str, ...],
    *,
    level: int = 2,
    symbols: Mapping[str, int] | None = None,
    is_cached: bool = False,
    recipe: Sequence[object] = (),
) -> LinkedCode:
    """Compile a module, and return its functions of these names.

    The module may call C's library, and use `symbols`, whose addresses are given. `level` is the
    effort that LLVM spends on choosing and ordering instructions, from 0 to 3. `text` may be a
    function that writes the module, which is not called if the cache has the code. Then `recipe`
    must determine the module.
    """

    def compiled() -> bytes:
        return _object_file(text if isinstance(text, str) else text(), level)

    with _LLVM_LOCK:
        if is_cached:
            key = [*(recipe or [text]), level, _processor(), _llvm().llvm_version_info]
            image, path = cached_build(key, ".o", compiled)
        else:
            image, path = compiled(), None
        builder = _llvm().JITLibraryBuilder().add_object_img(image).add_current_process()
        for name, address in (symbols or {}).items():
            builder.import_symbol(name, address)
        for name in names:
            builder.export_symbol(name)
        library = builder.link(_linker(), f"code{next(_LIBRARY_NUMBERS)}")
    kept = f"kept as {path}" if path else "with no usable cache"
    return LinkedCode(library, names, f"built by Numba's LLVM, {kept}")


@cache
def _control_setter() -> tuple[Any, LinkedCode]:
    """Return a function that sets x86's control bits, and the code that it must keep.

    The function takes the bits to keep and those to add, and returns the former bits.
    """
    code = linked_code(_X86_CONTROL, ("set_control",), level=0)
    word = ctypes.c_uint32
    return ctypes.PYFUNCTYPE(word, word, word)(code.addresses["set_control"]), code


@contextmanager
def flushing_subnormals() -> Iterator[None]:
    """Round subnormal results to zero on this thread. x86 takes a hundred times as long on them."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        yield
        return
    # The code is held here, since two threads may each make it, and the cache keeps only one.
    set_control, _code = _control_setter()
    former = set_control(0xFFFFFFFF, _FLUSH_AND_MASK)
    try:
        yield
    finally:
        set_control(0, former)


def packed_text(text: str) -> str:
    """Return a module's text compressed, in lines of base 64, for an export to carry."""
    return base64.encodebytes(zlib.compress(text.encode(), 9)).decode()


def unpacked_text(packed: str) -> str:
    """Return the text that `packed_text` was given."""
    return zlib.decompress(base64.b64decode(packed)).decode()
