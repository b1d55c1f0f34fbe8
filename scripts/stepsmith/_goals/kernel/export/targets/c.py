"""An export as a C file and its header: functions for one point and for arrays, plain and safe."""

import math

from stepsmith._expressions.lookups import rows_of
from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.c_arrays import (
    DISPATCH,
    LAYOUTS,
    all_blocks,
    block,
    block_check,
)
from stepsmith._goals.kernel.export.targets.c_function import C, CFunction, without_macros
from stepsmith._goals.kernel.export.targets.language import listed
from stepsmith._program.text.layout import comment, wrapped

_FLOATS_A_LINE = 6


def _numbers(code: CFunction, table: Expr) -> str:
    if code.language is C:
        return listed(table)
    return "\n".join(
        f"    {', '.join(map(code.language.literal, row[first : first + _FLOATS_A_LINE]))},"
        for row in rows_of(table).tolist()
        for first in range(0, len(row), _FLOATS_A_LINE)
    )


def _call(code: CFunction, function: str) -> str:
    if code.is_single:
        return f"return {function}({', '.join(code.inputs)})"
    return f"{function}({', '.join(code.inputs + code.outputs)})"


def _plain_entries(code: CFunction, name: str, layout: str, check: str) -> str:
    n, i = code.n, code.i
    passed = ", ".join([n, *code.inputs, *code.outputs, *["0"] * bool(check)])
    return f"""\
/* These are static, so that no other library's function can take their place. */
static inline {code.function("one_point")}

{DISPATCH}
/* The same for {code.block} points{"" if code.looping else ", in loops that vectorise"}. */
{block(code, layout)}

{check}{all_blocks(code, bool(check))}

{code.signature(name)}
{{
    {_call(code, "one_point")};
}}

{wrapped(code.array_signature(name), 0)}
{{
{wrapped(f"for (size_t {i} = all_blocks({passed}); {i} < {n}; {i}++)", 4)}
{wrapped(f"{code.at_index('one_point', i)};", 8)}
}}
"""


def _is_inside(export: Export, ranges: CFunction) -> str:
    (statements, values), language = ranges.body, ranges.language
    tests = []
    for text, each in zip(map(language.text, values), export.domain, strict=True):
        tests.append(f"{text} >= {language.literal(each.low)}")
        tests += [f"{text} <= {language.literal(each.high)}"] * math.isfinite(each.high)
    lines = [*ranges.declared(statements, 4), wrapped(f"return {' && '.join(tests)};", 4)]
    inputs = ", ".join(f"{ranges.real} {name}" for name in ranges.inputs)
    return "\n".join([f"static inline int is_inside({inputs})", "{", *lines, "}"])


def _followed(code: CFunction, inputs: list[str], targets: list[str], indent: int) -> str:
    """Statements that store the fallback's results, which are doubles."""
    cast = "" if code.language is C else "(float)"
    if code.is_single:
        return wrapped(f"{targets[0]} {cast}by_continuation({', '.join(inputs)});", indent)
    wide = code.claim("found")
    code.taken.remove(wide)
    places = [f"{wide}[{index}]" for index in range(len(targets))]
    lines = [
        f"double {wide}[{len(places)}];",
        f"by_continuation({', '.join([*inputs, *(f'&{each}' for each in places)])});",
        *(f"{target} {cast}{place};" for target, place in zip(targets, places, strict=True)),
    ]
    return "\n".join(wrapped(line, indent) for line in lines)


def _safe_entries(export: Export, code: CFunction, ranges: CFunction, fallback: CFunction) -> str:
    n, i, j, name, real = code.n, code.i, code.j, f"{export.name}_safe", code.real
    targets = ["return"] if code.is_single else [f"*{each} =" for each in code.outputs]
    starts, elements = (
        [text.format(p) for p in code.inputs] for text in (f"{{}} + {i}", f"{{}}[{i} + {j}]")
    )
    ends = [f"{each} + {i}" for each in code.outputs]
    held = [code.claim(f"{each}_block") for each in code.outputs]
    copies = (
        f"        memcpy({o} + {i}, {h}, sizeof {h});\n"
        for o, h in zip(code.outputs, held, strict=True)
    )
    return f"""
{_is_inside(export, ranges)}

/* Solves the equation itself, by a step of Newton's method or bisection a round. Checks follow. */
static {fallback.function("by_continuation")}

static inline {code.signature("any_point")}
{{
    if (is_inside({", ".join(code.inputs)})) {{
        {_call(code, "one_point")};
    }} else {{
{_followed(code, code.inputs, targets, 8)}
    }}
}}

{code.signature(name)}
{{
    {_call(code, "any_point")};
}}

{wrapped(code.array_signature(name), 0)}
{{
    size_t {i} = 0;
    for (; {n} - {i} >= {code.block}; {i} += {code.block}) {{
{wrapped(f"{i} += all_blocks({n} - {i}, {', '.join(starts + ends)}, 1);", 8)}
        if ({n} - {i} < {code.block})
            break;
{wrapped(f"{real} {', '.join(f'{each}[{code.block}]' for each in held)};", 8)}
{wrapped(f"all_blocks({code.block}, {', '.join(starts + held)}, 0);", 8)}
        for (int {j} = 0; {j} < {code.block}; {j}++) {{
            if (is_inside({", ".join(elements)}))
                continue;
{_followed(code, elements, [f"{each}[{j}] =" for each in held], 12)}
        }}
{"".join(copies)}    }}
    for (; {i} < {n}; {i}++)
{wrapped(f"{code.at_index('any_point', i)};", 8)}
}}
"""


def in_c(export: Export, layout: str = LAYOUTS[0]) -> str:
    code, name = CFunction(export.program), export.name
    parts, check, safe = [code], "", ""
    if export.fallback:
        ranges = CFunction(export.ranges)
        parts += [ranges, fallback := CFunction(export.fallback)]
        check = block_check(ranges, export.domain) + "\n\n"
        safe = _safe_entries(export, code, ranges, fallback)
    text = _plain_entries(code, name, layout, check) + safe
    functions = dict.fromkeys(function for part in parts for function in part.definitions)
    definitions = "".join(f"{function}\n" for function in functions)
    for leaf, table in code.tables.items():
        definitions += f"static const {code.real} {table}[] = {{\n{_numbers(code, leaf)}\n}};\n\n"
    building = (
        f"Build: cc -O2 -shared -fPIC {name}.c -lm. It needs C99 and IEEE 754 arithmetic, so no"
        " -ffast-math."
    )
    return f"""\
{comment(*export.notes, building)}
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

{definitions}{text}"""


def in_header(export: Export) -> str:
    code, name = CFunction(export.program), export.name

    def prototypes(entry: str, note: str) -> str:
        lines = (code.signature(entry), code.array_signature(entry))
        return "\n".join([f"/* {note} */", *(wrapped(f"{line};", 0) for line in lines), "", ""])

    safe = prototypes(f"{name}_safe", "For any input.") if export.fallback else ""
    declared = (safe + prototypes(name, "Inside the domain only: nothing is checked.")).rstrip()
    last = f"The code is in {name}.c. Arrays are the fastest; an output may be one of the inputs."
    return f"""\
{comment(*export.notes, last)}
#ifndef STEPSMITH_{name}_H
#define STEPSMITH_{name}_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {{
#endif

{without_macros(declared, code.inputs + code.outputs)}

#ifdef __cplusplus
}}
#endif

#endif
"""


def c_usage(export: Export) -> str:
    """A whole program, which calls the safe entry."""
    code, name, size = CFunction(export.program), export.name, len(export.program.outputs)
    inputs, results = (
        [*map(code.language.literal, export.example)],
        [f"out[{i}]" for i in range(size)],
    )
    if code.is_single:
        call = f"out[0] = {name}_safe({', '.join(inputs)});"
    else:
        call = f"{name}_safe({', '.join(inputs + [f'&{each}' for each in results])});"
    return f"""\
/* C or C++: cc -O2 -Iexport yours.c export/{name}.c -lm */
#include "{name}.h"
#include <stdio.h>

int main(void)
{{
    /* From {", ".join(code.inputs)}. For many points, {name}_safe_array is faster. */
    {code.real} out[{size}];
{wrapped(call, 4)}
{wrapped(f'printf("{",".join(["%.12g"] * size)}{chr(92)}n", {", ".join(results)});', 4)}
    return 0;
}}"""
