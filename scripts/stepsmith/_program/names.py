"""Which names an export may have.

Its files and functions bear the name in every language. So the name cannot be changed for one of
them, as a parameter's can, and a study that asks for a taken name is refused.
"""

import ctypes.util
import keyword
import re
import sys
from collections.abc import Sequence
from functools import cache

from stepsmith._expressions.operators import OPERATORS


def any_of(words: str) -> str:
    """Return a pattern that matches any of these words or patterns, which spaces separate."""
    return "|".join(words.split())


LONGEST_NAME = 48  # Fortran allows 63 characters, and an export adds endings to its name
# Keywords of C and C++, the names that exported C has for itself, and the macros of its headers.
_C_WORDS = r"""auto break case char const continue default do double else enum extern float for
    goto if inline int long register restrict return short signed sizeof static struct switch
    typedef union unsigned void volatile while asm typeof bool true false nullptr constexpr alignas
    alignof static_assert thread_local class new delete this template
    and and_eq bitand bitor catch char8_t char16_t char32_t compl concept consteval constinit
    const_cast co_await co_return co_yield decltype dynamic_cast explicit export friend mutable
    namespace noexcept not not_eq operator or or_eq private protected public reinterpret_cast
    requires static_cast throw try typeid typename using virtual wchar_t xor xor_eq
    one_point one_block any_point is_inside beside may_be_outside by_continuation
    each_block with_avx2 all_blocks INLINED FOR_AVX2 HAS_AVX2 STEPSMITH_\w+
    size_t memcpy u?int\d+_t
    linux unix i386 errno math_errhandling NAN SNAN(F\d*X?|L)? INFINITY NULL HUGE MAXFLOAT
    HUGE_VAL(F|L|_F\d+X?)? MATH_ERR(NO|EXCEPT)
    M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_[24]|[12]_PI|2_SQRTPI|SQRT2|SQRT1_2)(l|f\d*x?)?
    FP_(NAN|INFINITE|ZERO|(SUB)?NORMAL|[IL]LOGB(0|NAN)|FAST_FMA[FL]?|INT_[A-Z]*[A-Z])
    (SIZE|PTRDIFF|SIG_ATOMIC|WCHAR|WINT|U?INT(_LEAST|_FAST)?(\d+|PTR|MAX))_(MIN|MAX|WIDTH)"""
RESERVED_IN_C = any_of(_C_WORDS)
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
# NAME.h would hide these headers, on some systems whatever the case of its letters.
_HEADERS = any_of(
    """alloca assert complex ctype endian errno features fenv float inttypes limits locale math
    pthread sched setjmp signal std(arg|atomic|bool|def|int|io|lib) strings? tgmath threads time
    unistd wchar wctype"""
)
# NAME.py would hide these packages.
_PACKAGES = any_of("numpy scipy numba llvmlite torch jax jaxlib pandas xarray stepsmith")


@cache
def _c_library() -> ctypes.CDLL:
    """Return libm, through which libc's names are found too."""
    return ctypes.CDLL(ctypes.util.find_library("m"))


def _is_taken_in_c(name: str) -> bool:
    """Return whether C, its library or an exported file has its own use for the name.

    A function with the name of one of the library's would replace it in the whole program.
    """
    helpers = (f"{op}f?" for op, row in OPERATORS.items() if "c" in row.source)
    taken = "|".join([RESERVED_IN_C, "main", "coefficients", f"(?i:{_HEADERS})", *helpers])
    return bool(re.fullmatch(taken, name)) or hasattr(_c_library(), name)


def _is_taken_in_python(name: str) -> bool:
    is_module = name in sys.stdlib_module_names or re.fullmatch(_PACKAGES, name)
    return bool(is_module) or keyword.iskeyword(name)


def objection(name: str, also_taken_in: Sequence[str] = ()) -> str | None:
    """Return why an export cannot have this name and what to do, or None if it can.

    C and Python are checked here. `also_taken_in` lists any other languages that forbid the name.
    """
    if not _PLAIN_NAME.fullmatch(name):
        return (
            "use ASCII letters and digits, with a letter first and single underscores between"
            " them, as in `kepler_2`"
        )
    if len(name) > LONGEST_NAME:
        return f"it has {len(name)} characters, and Fortran's limit leaves room for {LONGEST_NAME}"
    languages = []
    if _is_taken_in_c(name):
        languages.append("C")
    if _is_taken_in_python(name):
        languages.append("Python")
    languages += also_taken_in
    if not languages:
        return None
    *others, last = languages
    listed = f"{', '.join(others)} and {last}" if others else last
    return f"it is taken in {listed}; choose another, such as `solve_{name.lower()}`"
