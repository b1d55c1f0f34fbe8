"""The loops over a block of points, in C.

One long loop over the points would leave the processor waiting on each point's chain of dependent
operations, and a call in it would keep the compiler from vectorising it. So a kernel's statements
are cut into short loops, each of which runs over a block of points. A value that passes from one
loop to a later one is kept in an array. The *layout* says where the cuts are:

    staged   short loops, and a loop of its own for each call of the library
    paired   the same, but calls with one argument share a loop, where a compiler may merge them
    plain    one loop

Kernels are exported in the first. An opponent is timed in whichever is fastest for it.

The general `Lanes` statement is cut only at calls, and so makes these kernels slower.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import Expr, call, number, replaced, symbol, symbols, walk
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Range
from stepsmith._goals.kernel.export.targets.c_function import CFunction, KernelC
from stepsmith._goals.kernel.export.targets.lowering import own_call
from stepsmith._goals.kernel.export.targets.naming import Assignment, is_index
from stepsmith._program.costs import cost, is_call
from stepsmith._program.form.statements import (
    BITS,
    TRUTH,
    WHOLE,
    Array,
    Block,
    Do,
    For,
    Kind,
    Let,
    Local,
    Return,
    Routine,
    Set,
    Statement,
    at,
    with_places,
)
from stepsmith._program.text.layout import wrapped

STAGED, PAIRED, PLAIN = LAYOUTS = ("staged", "paired", "plain")
# In additions. Shorter loops overlap better, but store and load more. Of the values from 12 to 64,
# this was the best with AVX2, and as good as any without.
_COSTLIEST_LOOP = 24
_LONGER_LOOKUPS = 3  # a loop that reads a table may be so much longer, since each loads the indices

# target_clones would be shorter, but needs ifunc, which musl and the sanitizers do not bear.
DISPATCH = """\
/* On x86 the array loops are built twice, and use AVX2 where the processor has it. The results
   are the same. Define STEPSMITH_ONE_BUILD to turn that off. */
#if defined(__GNUC__) && defined(__x86_64__) && defined(__linux__) && !defined(__AVX2__) \\
    && !defined(STEPSMITH_ONE_BUILD)
#define INLINED static inline __attribute__((always_inline))
#define FOR_AVX2 static __attribute__((target("avx2")))
#define HAS_AVX2 __builtin_cpu_supports("avx2")
#else
#define INLINED static inline
#define FOR_AVX2 static inline
#define HAS_AVX2 0
#endif
"""


def _holds(value: Expr, *ops: str) -> bool:
    """Return whether any of these operators occurs in the value."""
    return any(node.op in ops for node in walk([value]))


def _fits_into(loop: Sequence[Assignment], value: Expr) -> bool:
    """Return whether a loop stays short, and free of calls, if it computes this value too."""
    together = [value, *(each for _, each in loop)]
    most = _COSTLIEST_LOOP
    if _holds(value, "cell", "truncated", "entry"):
        most *= _LONGER_LOOKUPS
    return not any(map(is_call, together)) and sum(map(cost, together)) <= most


def _short_loops(assignments: Sequence[Assignment], layout: str) -> list[list[Assignment]]:
    """Return the assignments in order, cut into short loops."""
    loops: list[list[Assignment]] = []
    for name, value in assignments:
        same_argument = []
        if layout == PAIRED and is_call(value):
            calls = (loop for loop in loops if is_call(loop[0][1]))
            same_argument = [loop for loop in calls if loop[0][1].args == value.args]
        if same_argument:
            same_argument[0].append((name, value))
        elif loops and _fits_into(loops[-1], value):
            loops[-1].append((name, value))
        else:
            loops.append([(name, value)])
    return loops


def _loops(assignments: list[Assignment], layout: str) -> list[list[Assignment]]:
    """Return the assignments of each loop of a layout.

    All that needs no table's entry comes first, so that no load waits for its index.
    """
    if layout == PLAIN:
        return [assignments]
    early: list[Assignment] = []
    late: dict[str, Expr] = {}
    for name, value in assignments:
        if _holds(value, "entry") or any(each in late for each in symbols(value)):
            late[name] = value
        else:
            early.append((name, value))
    return _short_loops(early, layout) + _short_loops(list(late.items()), layout)


def _with_own_results(code: CFunction) -> tuple[list[Assignment], list[str]]:
    """Return the assignments and the results' names. A result that is a leaf is assigned too.

    An output may be one of the inputs, so nothing is stored until every input has been read. Until
    then each result needs an array of its own.
    """
    assignments, results = list(code.body[0]), []
    assigned = {name for name, _ in assignments}
    for value in code.body[1]:
        if value.name in assigned:
            results.append(value.name)
        else:
            results.append(code.claim("result"))
            assignments.append((results[-1], value))
    return assignments, results


def distinct_layouts(program: Program, layouts: Sequence[str]) -> list[str]:
    """Return one layout for each different code that these give: of equal ones, the first."""
    if program.loop:
        return [layouts[0]]
    assignments, _ = _with_own_results(CFunction(program))
    by_loops = {tuple(map(tuple, _loops(assignments, each))): each for each in reversed(layouts)}
    return list(by_loops.values())


def _elements(code: CFunction, arrays: Iterable[str]) -> dict[Expr, Expr]:
    """Return, for each of these variables, the element of its array at a block's point."""
    return {symbol(name): at(name, symbol(code.j)) for name in arrays}


def _over_block(code: CFunction, body: Block) -> For:
    """Return the loop that runs `body` for each point of a block."""
    return For(code.j, whole(0), whole(code.block), body)


def _input_arrays(code: CFunction) -> dict[str, Kind]:
    """Return the kind of each input, as an array that is only read."""
    return dict.fromkeys(code.inputs, Array(code.real, is_constant=True))


def _block_routine(code: CFunction, layout: str) -> Routine:
    """Return the routine that runs straight-line code on one block of points."""
    assignments, results = _with_own_results(code)
    loops = _loops(assignments, layout)
    in_arrays = set(results)
    for loop in loops:
        read = set(symbols(*(value for _, value in loop)))
        in_arrays |= read - {name for name, _ in loop}
    body: list[Statement] = []
    for name, value in assignments:
        if name in in_arrays:
            kind = WHOLE if is_index(value) else code.real
            body.append(Local(name, Array(kind, (whole(code.block),))))
    elements = _elements(code, [*code.inputs, *(n for n, _ in assignments if n in in_arrays)])
    for loop in loops:
        statements: list[Statement] = []
        for name, value in loop:
            if name in in_arrays:
                statements.append(Set(symbol(name), value))
            else:
                statements += code.lets([(name, value)])
        body.append(_over_block(code, with_places(statements, elements)))
    for output, result in zip(code.outputs, results, strict=True):
        size = symbol(f"sizeof {result}")
        body.append(Do(own_call("memcpy", symbol(output), symbol(result), size)))
    arrays = _input_arrays(code) | dict.fromkeys(code.outputs, Array(code.real))
    return Routine("one_block", arrays, {}, body, code.real, tables=code.table_numbers)


def one_block(code: CFunction, layout: str, syntax: KernelC) -> str:
    """Return the C function for one block. Points that go round a loop are taken one by one."""
    if not code.looping:
        return f"INLINED {syntax.definition(_block_routine(code, layout))}"
    return f"""\
{wrapped(f"INLINED void one_block({', '.join(code.pointers)})", 0)}
{{
    for (int {code.j} = 0; {code.j} < {code.block}; {code.j}++)
{wrapped(code.call_at("one_point", code.j), 8)}
}}"""


def _check_routine(code: CFunction, domain: Sequence[Range]) -> Routine:
    """Return the routine that tells whether any point of a block may be outside the domain."""
    assignments, values = code.body
    real = np.dtype(code.real)
    signs = symbol(code.claim("signs"))  # its top bit stays set while every range holds
    elements = _elements(code, code.inputs)
    each_point = with_places(code.lets(assignments), elements)
    for value, each in zip(replaced(values, elements), domain, strict=True):
        beyond = float(np.nextafter(real.type(each.high), real.type(math.inf)))
        holds = own_call("beside", value, number(each.low), number(beyond))
        each_point.append(Set(signs, call("&", signs, holds)))
    top_bit = call(">>", signs, whole(8 * real.itemsize - 1))
    body: list[Statement] = [
        Let(signs.name, BITS[code.real], call("mask_of", Expr("true"))),
        _over_block(code, each_point),
        Return((call("not", top_bit),)),
    ]
    return Routine("may_be_outside", _input_arrays(code), {"answer": TRUTH}, body, code.real)


def block_check(code: CFunction, domain: Sequence[Range], syntax: KernelC) -> str:
    """Return the C function `may_be_outside`. `code` computes the values of the domain's ranges."""
    real, word = code.c_type, syntax.types[BITS[code.real]]
    return f"""\
/* Its top bit is set only if low <= a < high. Compilers vectorise this, but not a comparison. */
static inline {word} beside({real} a, {real} low, {real} high)
{{
    const {real} over = a - low, under = a - high;
    {word} first, second;
    memcpy(&first, &over, sizeof first);
    memcpy(&second, &under, sizeof second);
    return ~first & second;
}}

INLINED {syntax.definition(_check_routine(code, domain))}"""


def all_blocks(code: CFunction, has_check: bool) -> str:
    """Return the C function `all_blocks`, which runs whole blocks, with AVX2 where it can.

    With `has_check`, a last argument tells it to stop at a block that may leave the domain.
    """
    n, i = code.n, code.i
    parameters = [f"size_t {n}", *code.pointers]
    arguments = [n, *code.inputs, *code.outputs]
    starts = [f"{name} + {i}" for name in code.inputs + code.outputs]
    until, stop = "", ""
    if has_check:
        checks = code.claim("checks")
        parameters.append(f"int {checks}")
        arguments.append(checks)
        until = ", or until one may leave the domain"
        test = f"if ({checks} && may_be_outside({', '.join(starts[: len(code.inputs)])}))"
        stop = f"{wrapped(test, 8)}\n            break;\n"
    taken, passed = ", ".join(parameters), ", ".join(arguments)
    return f"""\
/* Runs whole blocks to the end{until}. Returns the points done. */
{wrapped(f"INLINED size_t each_block({taken})", 0)}
{{
    size_t {i} = 0;
    for (; {n} - {i} >= {code.block}; {i} += {code.block}) {{
{stop}{wrapped(f"one_block({', '.join(starts)});", 8)}
    }}
    return {i};
}}

{wrapped(f"FOR_AVX2 size_t with_avx2({taken})", 0)}
{{
    return each_block({passed});
}}

{wrapped(f"static size_t all_blocks({taken})", 0)}
{{
{wrapped(f"return HAS_AVX2 ? with_avx2({passed}) : each_block({passed});", 4)}
}}"""
