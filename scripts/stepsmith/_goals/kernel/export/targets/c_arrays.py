"""The loops over a block of points, in C."""

import math
from collections.abc import Sequence

import numpy as np

from stepsmith._expressions.nodes import ZERO, Expr, substitute, symbol, symbols, walk
from stepsmith._expressions.printer import Statement
from stepsmith._goals.kernel.export.description import Range
from stepsmith._goals.kernel.export.targets.c_function import CFunction
from stepsmith._program.costs import cost, is_call
from stepsmith._program.text.layout import wrapped

# `staged` is short loops over a block of points: each vectorises, and their long chains of
# dependent operations overlap. `paired` also keeps calls with one argument in one loop, where a
# compiler may merge them. `plain` is one loop.
LAYOUTS = ("staged", "paired", "plain")
_COSTLIEST_LOOP = 24  # from 12 to 64, the best with AVX2, and as good as any without
_LONGER_LOOKUPS = 3  # each loop that reads a table loads the indices again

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
    return any(node.op in ops for node in walk([value]))


def _cut(statements: list[Statement], layout: str) -> list[list[Statement]]:
    loops: list[list[Statement]] = []
    for name, value in statements:
        twins = [loop for loop in loops if is_call(loop[0][1]) and loop[0][1].args == value.args]
        if layout == "paired" and is_call(value) and twins:
            twins[0].append((name, value))
            continue
        together = [value, *(each for _, each in (loops[-1] if loops else ()))]
        looks_up = _holds(value, "cell", "truncated", "entry")
        most = _COSTLIEST_LOOP * (_LONGER_LOOKUPS if looks_up else 1)
        if not loops or any(map(is_call, together)) or sum(map(cost, together)) > most:
            loops.append([])
        loops[-1].append((name, value))
    return loops


def _loops(statements: list[Statement], layout: str) -> list[list[Statement]]:
    """A block's cells are all found before a table is read, so that no load waits for its index."""
    if layout == "plain":
        return [statements]
    late: set[str] = set()
    for name, value in statements:
        if _holds(value, "entry") or not late.isdisjoint(symbols(value)):
            late.add(name)
    parts = ([s for s in statements if (s[0] in late) == is_late] for is_late in (False, True))
    return [loop for part in parts for loop in _cut(part, layout)]


def block(code: CFunction, layout: str) -> str:
    """`one_block`. Points that go round a loop are taken one by one."""
    j, head = code.j, f"INLINED void one_block({', '.join(code.pointers)})"
    each = f"    for (int {j} = 0; {j} < {code.block}; {j}++)"
    if code.looping:
        return f"{head}\n{{\n{each}\n        {code.at_index('one_point', j)};\n}}"
    statements, results = code.body
    # Nothing is stored until every input has been read, so each result needs its own array.
    finals = [r.name if r.name in dict(statements) else code.claim("result") for r in results]
    copies = zip(finals, results, strict=True)
    statements = statements + [(name, value) for name, value in copies if name != value.name]
    loops, kept = _loops(statements, layout), set(finals)
    for loop in loops:
        kept.update(set(symbols(*(value for _, value in loop))) - {name for name, _ in loop})
    arrays = [name for name, _ in statements if name in kept]
    places = {name: symbol(f"{name}[{j}]") for name in (*arrays, *code.inputs)}

    def assignment(name: str, value: Expr) -> str:
        target = places[name].name if name in places else f"const {code.type_of(value)} {name}"
        return wrapped(f"{target} = {code.language.text(substitute([value], places)[0])};", 8)

    typed: dict[str, list[str]] = {}
    for name in arrays:
        typed.setdefault(code.type_of(dict(statements)[name]), []).append(f"{name}[{code.block}]")
    lines = [*code.unused, *(wrapped(f"{kind} {', '.join(n)};", 4) for kind, n in typed.items())]
    for loop in loops:
        lines += [f"{each} {{", *(assignment(*statement) for statement in loop), "    }"]
    for output, final in zip(code.outputs, finals, strict=True):
        lines.append(f"    memcpy({output}, {final}, sizeof {final});")
    return "\n".join([head, "{", *lines, "}"])


def block_check(code: CFunction, domain: Sequence[Range]) -> str:
    """`may_be_outside`, for a block. `code` computes the values of the ranges."""
    (statements, values), j, real = code.body, code.j, code.real
    kind = np.dtype(code.program.precision.name)
    word, signs = f"uint{8 * kind.itemsize}_t", code.claim("signs")
    places = {name: symbol(f"{name}[{j}]") for name in code.inputs}
    lines = code.declared([(name, substitute([v], places)[0]) for name, v in statements], 8)
    for value, each in zip(substitute(values, places), domain, strict=True):
        beyond = float(np.nextafter(kind.type(each.high), kind.type(math.inf)))
        texts = map(code.language.text, (value, ZERO + each.low, ZERO + beyond))
        lines.append(wrapped(f"{signs} &= beside({', '.join(texts)});", 8))
    body = "\n".join(lines)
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

INLINED int may_be_outside({", ".join(code.pointers[: len(code.inputs)])})
{{
    {word} {signs} = ~({word})0;
    for (int {j} = 0; {j} < {code.block}; {j}++) {{
{body}
    }}
    return !({signs} >> {8 * kind.itemsize - 1});
}}"""


def all_blocks(code: CFunction, has_check: bool) -> str:
    """`all_blocks`, in both builds. With `has_check`, its last argument says whether to check."""
    n, i, checks = code.n, code.i, [code.claim("checks")] * has_check
    taken = ", ".join([f"size_t {n}", *code.pointers, *(f"int {each}" for each in checks)])
    passed = ", ".join([n, *code.inputs, *code.outputs, *checks])
    starts = [f"{each} + {i}" for each in code.inputs + code.outputs]
    doubted = f"may_be_outside({', '.join(starts[: len(code.inputs)])})"
    stops = "".join(
        f"{wrapped(f'if ({each} && {doubted})', 8)}\n            break;\n" for each in checks
    )
    until = ", or until one may leave the domain" * has_check
    return f"""\
/* Whole blocks to the end{until}. Gives the number of points done. */
{wrapped(f"INLINED size_t each_block({taken})", 0)}
{{
    size_t {i} = 0;
    for (; {n} - {i} >= {code.block}; {i} += {code.block}) {{
{stops}{wrapped(f"one_block({', '.join(starts)});", 8)}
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
