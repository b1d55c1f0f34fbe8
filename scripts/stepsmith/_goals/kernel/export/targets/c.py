"""An export as a C file and its header: functions for one point and for arrays, plain and safe.

All arithmetic is printed from routines. The templates here only pass points on to them.
"""

from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.c_arrays import (
    DISPATCH,
    STAGED,
    all_blocks,
    block_check,
    one_block,
)
from stepsmith._goals.kernel.export.targets.c_function import CFunction, KernelC, without_macros
from stepsmith._program.precision import FLOAT64
from stepsmith._program.text.layout import comment, wrapped


def _passing_on(code: CFunction, function: str) -> str:
    """Return the statement that hands a point, with its outputs, to another function."""
    if code.is_single:
        return f"return {function}({', '.join(code.inputs)});"
    return f"{function}({', '.join(code.inputs + code.outputs)});"


def _plain_entries(export: Export, code: CFunction, layout: str, syntax: KernelC) -> str:
    """Return the functions that check nothing, with the loops that the safe ones use too."""
    n, i = code.n, code.i
    one_point = code.function("one_point", syntax)
    block = one_block(code, layout, syntax)
    arguments = [n, *code.inputs, *code.outputs]
    check = ""
    if export.fallback:
        check = block_check(CFunction(export.ranges), export.domain, syntax) + "\n\n"
        arguments.append("0")  # the plain entry does not stop at the domain's edge
    manner = "" if code.looping else ", in loops that vectorise"
    return f"""\
/* These are static, so that no other library's function can take their place. */
static inline {one_point}

{DISPATCH}
/* The same for {code.block} points{manner}. */
{block}

{check}{all_blocks(code, has_check=bool(check))}

{code.signature(export.name)}
{{
    {_passing_on(code, "one_point")}
}}

{wrapped(code.array_signature(export.name), 0)}
{{
{wrapped(f"for (size_t {i} = all_blocks({', '.join(arguments)}); {i} < {n}; {i}++)", 4)}
{wrapped(code.call_at("one_point", i), 8)}
}}
"""


def _calling_fallback(code: CFunction, inputs: list[str], targets: list[str], indent: int) -> str:
    """Return the statements that call the fallback, and store its results, which are doubles.

    Each of `targets` is the start of a statement, such as `return` or `*x =`.
    """
    cast = "" if code.program.precision == FLOAT64 else "(float)"
    if code.is_single:
        return wrapped(f"{targets[0]} {cast}by_continuation({', '.join(inputs)});", indent)
    found = code.claim("found")
    results = [f"{found}[{place}]" for place in range(len(targets))]
    pointers = [f"&{result}" for result in results]
    lines = [
        f"double {found}[{len(results)}];",
        f"by_continuation({', '.join(inputs + pointers)});",
    ]
    lines += [f"{target} {cast}{result};" for target, result in zip(targets, results, strict=True)]
    return "\n".join(wrapped(line, indent) for line in lines)


def _safe_point(name: str, code: CFunction) -> str:
    """Return the safe entry for one point."""
    targets = ["return"] if code.is_single else [f"*{output} =" for output in code.outputs]
    return f"""\
static inline {code.signature("any_point")}
{{
    if (is_inside({", ".join(code.inputs)})) {{
        {_passing_on(code, "one_point")}
    }} else {{
{_calling_fallback(code, code.inputs, targets, 8)}
    }}
}}

{code.signature(name)}
{{
    {_passing_on(code, "any_point")}
}}"""


def _safe_array(name: str, code: CFunction) -> str:
    """Return the safe entry for arrays.

    It runs whole blocks until one may hold a point outside the domain. That block's results are
    held aside, since an output may be an input, and the fallback replaces those of such points.
    """
    n, i, j, size = code.n, code.i, code.j, code.block
    inputs = [f"{each} + {i}" for each in code.inputs]
    outputs = [f"{each} + {i}" for each in code.outputs]
    point = [f"{each}[{i} + {j}]" for each in code.inputs]
    held = [code.claim(f"{each}_block") for each in code.outputs]
    copies = "\n".join(
        f"        memcpy({output}, {block}, sizeof {block});"
        for output, block in zip(outputs, held, strict=True)
    )
    return f"""\
{wrapped(code.array_signature(name), 0)}
{{
    size_t {i} = 0;
    for (; {n} - {i} >= {size}; {i} += {size}) {{
{wrapped(f"{i} += all_blocks({n} - {i}, {', '.join(inputs + outputs)}, 1);", 8)}
        if ({n} - {i} < {size})
            break;
{wrapped(f"{code.c_type} {', '.join(f'{each}[{size}]' for each in held)};", 8)}
{wrapped(f"all_blocks({size}, {', '.join(inputs + held)}, 0);", 8)}
        for (int {j} = 0; {j} < {size}; {j}++) {{
            if (is_inside({", ".join(point)}))
                continue;
{_calling_fallback(code, point, [f"{each}[{j}] =" for each in held], 12)}
        }}
{copies}
    }}
    for (; {i} < {n}; {i}++)
{wrapped(code.call_at("any_point", i), 8)}
}}"""


def _safe_entries(export: Export, syntax: KernelC) -> str:
    """Return the functions that take any input."""
    assert export.fallback
    name = f"{export.name}_safe"
    is_inside = CFunction(export.ranges).domain_test("is_inside", export.domain)
    return f"""
static inline {syntax.definition(is_inside)}

/* Solves the equation itself, by a step of Newton's method or bisection a round. Checks follow. */
static {CFunction(export.fallback).function("by_continuation", syntax)}

{_safe_point(name, CFunction(export.program))}

{_safe_array(name, CFunction(export.program))}
"""


def c_code(export: Export, syntax: KernelC, layout: str = STAGED) -> str:
    """Return all of the C file but its opening comment."""
    entries = _plain_entries(export, CFunction(export.program), layout, syntax)
    if export.fallback:
        entries += _safe_entries(export, syntax)
    includes = "\n".join(f"#include <{name}.h>" for name in ("math", "stddef", "stdint", "string"))
    return "\n\n".join([includes, *syntax.parts.values(), entries])


def in_c(export: Export, layout: str = STAGED) -> str:
    """Return the C file. `layout` says how the loops over arrays are cut."""
    building = (
        f"Build: cc -O2 -shared -fPIC {export.name}.c -lm. It needs C99 and IEEE 754 arithmetic,"
        " so no -ffast-math."
    )
    return f"{comment(*export.notes, building)}\n{c_code(export, KernelC(), layout)}"


def in_header(export: Export) -> str:
    """Return the header, for C and C++."""
    code, name = CFunction(export.program), export.name
    notes = {f"{name}_safe": "For any input."} if export.fallback else {}
    notes[name] = "Inside the domain only: nothing is checked."
    prototypes = "\n\n".join(
        f"/* {note} */\n"
        f"{wrapped(f'{code.signature(entry)};', 0)}\n"
        f"{wrapped(f'{code.array_signature(entry)};', 0)}"
        for entry, note in notes.items()
    )
    last = f"The code is in {name}.c. Arrays are the fastest; an output may be one of the inputs."
    return f"""\
{comment(*export.notes, last)}
#ifndef STEPSMITH_{name}_H
#define STEPSMITH_{name}_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {{
#endif

{without_macros(prototypes, code.inputs + code.outputs)}

#ifdef __cplusplus
}}
#endif

#endif
"""


def c_usage(export: Export) -> str:
    """Return a whole program that calls the safe entry."""
    code, name = CFunction(export.program), export.name
    inputs = [KernelC().literal(value, code.real) for value in export.example]
    results = [f"out[{place}]" for place in range(len(code.outputs))]
    if code.is_single:
        call = f"out[0] = {name}_safe({', '.join(inputs)});"
    else:
        call = f"{name}_safe({', '.join(inputs + [f'&{each}' for each in results])});"
    formats = ",".join(["%.12g"] * len(results))
    printing = f'printf("{formats}\\n", {", ".join(results)});'
    return f"""\
/* C or C++: cc -O2 -Iexport yours.c export/{name}.c -lm */
#include "{name}.h"
#include <stdio.h>

int main(void)
{{
    /* From {", ".join(code.inputs)}. For many points, {name}_safe_array is faster. */
    {code.c_type} out[{len(results)}];
{wrapped(call, 4)}
{wrapped(printing, 4)}
    return 0;
}}"""
