"""The files of export/, from the judgement's code and the goal's name."""

import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from stepsmith._files.embedding import merged
from stepsmith._goals.fitter.export.runtime import arrays, calling, chunks, compiling, results
from stepsmith._goals.fitter.export.runtime.compiling import ENTRY
from stepsmith._program import names
from stepsmith._program.renaming import without_global
from stepsmith._program.runtime import building, jit, late_special, other_arrays, pickling, ways
from stepsmith._program.runtime.jit import packed_text
from stepsmith._program.text.layout import comment, paragraphs
from stepsmith._program.text.numpy_syntax import packed_table

_STATUS = (
    "A status is 0 where the fit has converged, 1 where it has converged at a limit, 2 where it has"
    " not converged, and 3 for bad data: a curve that is flat, not finite or saturated, or that"
    " has a negative count or magnitude."
)
_FUNCTION = "_the_function"  # stands for the user's name while the rest of the file gives way to it
_RULE = f"# {'-' * 98}"


@cache
def _runtime() -> tuple[str, str]:
    """Return the imports and the code of the library's modules that the Python file carries."""
    shared = building, jit, pickling, ways, late_special, other_arrays
    return merged((*shared, results, arrays, compiling, chunks, calling))


def objection(name: str) -> str | None:
    """Return why a fitter's function cannot have this name, or None if it can."""
    if name == "Result":  # stored results name this class, so it cannot give way
        return f"the Python file has its own use for it; choose another, such as `fit_{name}`"
    return names.objection(name)


def _prototypes(name: str, record: Mapping[str, Any]) -> tuple[str, str]:
    """Return the prototypes of the two C functions: the plain one, and the one with errors."""
    inputs = "const double *inputs, " if record["inputs"] else ""
    common = f"size_t n, const double *y, {inputs}double *x, int *status"
    more = f",\n{' ' * (len(name) + 17)}double *errors, double *rss"
    return f"void {name}_array({common})", f"void {name}_array_full({common}{more})"


def _inputs_in_words(record: Mapping[str, Any]) -> list[str]:
    """Return a paragraph on each curve's row of `inputs`, or none if there are none."""
    parts = [
        f"{name} at each point" if is_at_points else name for name, is_at_points in record["inputs"]
    ]
    return [f"Each curve has these inputs too, in one row: {', '.join(parts)}."] if parts else []


def in_c(name: str, record: Mapping[str, Any], notes: Sequence[str] = ()) -> str:
    """Return the C file, from the record that `Fitter.printed` gives. `notes` open it."""
    plain, full = _prototypes(name, record)
    inputs = "inputs" if record["inputs"] else "NULL"
    building_it = (
        f"Build: cc -O2 -shared -fPIC {name}.c -lm. It needs C99 and IEEE 754 arithmetic, so no"
        " -ffast-math. The public functions come last."
    )
    return f"""\
{comment(*notes, *_inputs_in_words(record), _STATUS, building_it)}
{record["c"]}
{full}
{{
    fit_all(n, y, {inputs}, x, status, errors, rss);
}}

{plain}
{{
    fit_all(n, y, {inputs}, x, status, NULL, NULL);
}}
"""


def _header(name: str, record: Mapping[str, Any], notes: Sequence[str]) -> str:
    """Return the C header."""
    (plain, full), unknowns = _prototypes(name, record), len(record["unknowns"])
    notes = [*notes, *_inputs_in_words(record)]
    return f"""\
{comment(*notes, _STATUS, f"The code is in {name}.c. Threads may call it at once.")}
#ifndef STEPSMITH_{name}_H
#define STEPSMITH_{name}_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {{
#endif

enum {{ {name.upper()}_POINTS = {record["points"]}, {name.upper()}_UNKNOWNS = {unknowns} }};

/* Fits n curves. y has a row of points for each, and x gets a row of unknowns. */
{plain};

/* Also gives the unknowns' standard errors, and each misfit: the sum of squares, or of the loss,
 * or the deviance. Either may be NULL. */
{full};

#ifdef __cplusplus
}}
#endif

#endif
"""


def in_python(name: str, record: Mapping[str, Any], notes: Sequence[str] = ()) -> str:
    """Return the Python file, from the record that `Fitter.printed` gives."""
    imports, runtime = _runtime()
    how = (
        f"Call `{name}(y)`; help({name}) says more. At its first use it compiles itself, with the"
        " system's C compiler or else with Numba. With neither it runs in NumPy. Its attribute"
        " `way` says which, `why` says why, and `use(way)` forces one."
    )
    plain = [note.replace("\\", "/").replace('"', "'") for note in (*notes, _STATUS, how)]
    inputs = [tuple(each) for each in record["inputs"]]
    shared = packed_table("_SHARED", np.array([*map(float, record["shared"])]))
    c_text = record["c"].replace("\\", "\\\\").replace('"""', '\\"\\"\\"')
    module = f'''\
"""{paragraphs(plain, "")}
"""

{imports}
from binascii import a2b_base64

__all__ = ["{name}"]


{runtime}


{_RULE}
# The fitter for this model, three times: in NumPy, in C, and as LLVM's text, which is compressed.


def _in_numpy(LANES):
    """A stage's `s` holds the state of each curve, in the named rows, and `y` its points."""
    special = LateSpecial()
{textwrap.indent(record["python"], "    ")}
    return Work, {ENTRY}


_C = """\\
{c_text}"""
_LLVM = """
{packed_text(record["llvm"])}"""
{shared}
_CODE = FitterForms(_in_numpy, _C, _LLVM, _SHARED, {record["points"]}, {record["axes"]}, {inputs!a})
{_FUNCTION} = FitFunction("{name}", {record["unknowns"]!a}, _CODE, globals())
'''
    return without_global(module, name).replace(f"\n{_FUNCTION} = ", f"\n{name} = ")


def files(name: str, record: Mapping[str, Any], notes: Sequence[str]) -> dict[str, str]:
    """Return the text of each file of export/, by its name."""
    return {
        f"{name}.c": in_c(name, record, notes),
        f"{name}.h": _header(name, record, notes),
        f"{name}.py": in_python(name, record, notes),
    }
