"""A kernel as C and as NumPy."""

import keyword
import re
import textwrap
import unicodedata
from collections.abc import Callable, Container, Sequence
from functools import partial

from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, substitute, symbol, symbols, walk
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._goals.kernel.program.operations import (
    CALL_COSTS,
    INLINE_COSTS,
    LEAST_MANTISSA,
    cost,
)
from stepsmith._goals.kernel.program.tidying import uses

Statement = tuple[str, Expr]  # a name, and its value in earlier names

# How `kernel_array` is laid out. `staged` is short loops over a block of points: each vectorises,
# and their long chains of dependent operations overlap. `paired` has longer loops, and keeps
# calls with one argument in one, where a compiler may merge them. `plain` is one loop.
LAYOUTS = ("staged", "paired", "plain")
_BLOCK = 32
_LONGEST_STATEMENT = 10  # operations
_COSTLIEST_LOOP = {"staged": 12, "paired": 22}
_WIDTH = 96

_C_WORDS = """auto break case char const continue default do double else enum extern float for goto
    if inline int long register restrict return short signed sizeof static struct switch typedef
    union unsigned void volatile while asm typeof bool true false nullptr constexpr alignas alignof
    static_assert thread_local class new delete this template linux unix i386 errno math_errhandling
    size_t int32_t uint64_t memcpy pow fabs fmax fmin NAN INFINITY NULL HUGE MAXFLOAT"""
_C_MACROS = re.compile(r"(M|FP|HUGE|MATH|SIZE|PTRDIFF|SIG|WCHAR|WINT|U?INT[0-9A-Z]*)_[A-Z0-9_]+")
_RESERVED = {
    "c": {*_C_WORDS.split(), *OPERATORS, "kernel", "kernel_array", *INLINE_COSTS},
    "numpy": {*keyword.kwlist, "np", "special", "exponent", "mantissa", "choose"},
}
_HELPERS = {
    "c": {
        "exponent": """\
/* A positive a is mantissa(a) * 2^exponent(a), with the mantissa from sqrt(1/2) to sqrt(2). */
static inline double exponent(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    return (double)((int32_t)((bits + 0x00095f619980c433u) >> 52) - 1023);
}
""",
        "mantissa": """\
static inline double mantissa(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    bits = ((bits + 0x00095f619980c433u) & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu;
    memcpy(&a, &bits, sizeof a);
    return a;
}
""",
        "choose": """\
/* a > cut ? above : below, with no branch to mispredict. */
static inline double choose(double a, double cut, double above, double below)
{
    const double gap = cut - a;
    uint64_t sign, first, second;
    memcpy(&sign, &gap, sizeof sign);
    memcpy(&first, &above, sizeof first);
    memcpy(&second, &below, sizeof second);
    second ^= (first ^ second) & (0u - (sign >> 63));
    memcpy(&below, &second, sizeof below);
    return below;
}
""",
    },
    "numpy": {
        "exponent": f'''\
def exponent(a):
    """A positive a is mantissa(a) * 2**exponent(a), with the mantissa from sqrt(1/2) to sqrt(2)."""
    fraction, power = np.frexp(a)
    return power - (fraction < {LEAST_MANTISSA!r})

''',
        "mantissa": f"""\
def mantissa(a):
    fraction, _ = np.frexp(a)
    return np.where(fraction < {LEAST_MANTISSA!r}, 2 * fraction, fraction)

""",
        "choose": """\
def choose(a, cut, above, below):
    return np.where(a > cut, above, below)

""",
    },
}


def _free(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def identifiers(names: Sequence[str], language: str) -> list[str]:
    """The study's names, changed only where the language forbids them."""

    def spelled_out(letter: str) -> str:
        word = unicodedata.name(letter, "u").split()[-1]
        return letter if letter.isascii() else word.title() if letter.isupper() else word.lower()

    result: list[str] = []
    for name in names:
        new = "".join(map(spelled_out, name)) if language == "c" else name
        new = re.sub(r"\W", "_", unicodedata.normalize("NFKC", new))
        if not new[0].isalpha() or (language == "c" and _C_MACROS.fullmatch(new)):
            new = "p" + new
        others = {*_RESERVED[language], *result, *(set(names) - {name})}
        result.append(_free(new, others))
    return result


def statements(kernel: Expr, names: Sequence[str]) -> list[Statement]:
    """The last one is the result. Shared values and calls get a name, and long chains are cut."""
    counts, nodes = uses(kernel), walk([kernel])
    apart = {arg for node in nodes if node.op in CALL_COSTS for arg in node.args}
    inputs = {f"p{index}": symbol(name) for index, name in enumerate(names)}
    lines: list[Statement] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        value = call(node.op, *args) if args else inputs.get(node.name, node)
        is_long = value.size > 2 * _LONGEST_STATEMENT
        is_named = counts[node] > 1 or node in apart or node.op in CALL_COSTS or is_long
        if node is kernel or (args and is_named):
            lines.append((_free(f"t{len(lines) + 1}", names), value))
            return symbol(lines[-1][0])
        return value

    fold([kernel], visit)
    return lines


def _text(expr: Expr, language: str) -> str:
    """With every bracket that fixes the order of rounding, and each number as a double."""

    def visit(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
        texts, atom = [text for text, _ in args], 9
        if node.op == NUMBER:
            return repr(node.value), OPERATORS["neg"].precedence if node.value < 0 else atom
        if not args:
            return node.name, atom
        if node.op in _HELPERS[language]:
            return f"{node.op}({', '.join(texts)})", atom
        if node.op == "**":
            return f"{'pow' if language == 'c' else 'np.power'}({', '.join(texts)})", atom
        level = OPERATORS[node.op].precedence
        if not level:
            return spelled(node.op, language, texts), atom
        last = texts[-1] if args[-1][1] > level and texts[-1][0] != "-" else f"({texts[-1]})"
        if node.op == "neg":
            return "-" + last, level
        first = texts[0] if args[0][1] >= level else f"({texts[0]})"
        return first + (f" {node.op} " if level == 1 else node.op) + last, level

    return fold([expr], visit)[0][0]


def _wrapped(line: str, indent: int) -> str:
    pad = " " * indent
    return textwrap.fill(
        line,
        _WIDTH,
        initial_indent=pad,
        subsequent_indent=pad + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _paragraphs(notes: Sequence[str], prefix: str) -> str:
    fill = partial(textwrap.fill, width=_WIDTH, initial_indent=prefix, subsequent_indent=prefix)
    return f"\n{prefix.rstrip()}\n".join(fill(note, break_on_hyphens=False) for note in notes)


def _helpers(kernel: Expr, language: str) -> str:
    ops = {node.op for node in walk([kernel])}
    return "".join(f"{text}\n" for op, text in _HELPERS[language].items() if op in ops)


def _loops(lines: list[Statement], layout: str) -> list[list[Statement]]:
    if layout == "plain":
        return [lines]
    loops: list[list[Statement]] = []
    longest = _COSTLIEST_LOOP[layout]
    for line in lines:
        value = line[1]
        twins = [
            loop for loop in loops if loop[0][1].op in CALL_COSTS and loop[0][1].args == value.args
        ]
        if layout == "paired" and value.op in CALL_COSTS and twins:
            twins[0].append(line)
            continue
        together = [*(loops[-1] if loops else ()), line]
        is_apart = any(each.op in CALL_COSTS for _, each in together)
        if not loops or is_apart or sum(cost(each) for _, each in together) > longest:
            loops.append([])
        loops[-1].append(line)
    return loops


def _block(
    lines: list[Statement], names: Sequence[str], layout: str, own: Callable[[str], str]
) -> str:
    """The body of the loop over whole blocks."""
    loops, i, j = _loops(lines, layout), own("i"), own("j")
    kept = {lines[-1][0]}
    for loop in loops:
        kept.update(set(symbols(*(value for _, value in loop))) - {name for name, _ in loop})
    arrays = [name for name, _ in lines if name in kept]
    places = {name: symbol(f"{name}[{j}]") for name in arrays}
    places |= {name: symbol(f"{name}[{i}+{j}]") for name in names}
    text = [_wrapped(f"double {', '.join(f'{name}[{_BLOCK}]' for name in arrays)};", 8)]
    for loop in loops:
        text.append(f"        for (int {j} = 0; {j} < {_BLOCK}; {j}++) {{")
        for name, value in loop:
            target = places[name].name if name in places else f"const double {name}"
            text.append(_wrapped(f"{target} = {_text(substitute([value], places)[0], 'c')};", 12))
        text.append("        }")
    text.append(f"        memcpy({own('out')} + {i}, {arrays[-1]}, sizeof {arrays[-1]});")
    return "\n".join(text)


def in_c(
    kernel: Expr, names: Sequence[str], notes: Sequence[str] = (), layout: str = "staged"
) -> str:
    names = identifiers(names, "c")
    lines, own = statements(kernel, names), partial(_free, taken=names)
    n, out, i = map(own, ("n", "out", "i"))
    used = symbols(*(value for _, value in lines))
    body = [f"(void){name};" for name in names if name not in used]
    body += [f"const double {name} = {_text(value, 'c')};" for name, value in lines[:-1]]
    body.append(f"return {_text(lines[-1][1], 'c')};")
    header = _paragraphs([note.replace("*/", "* /").replace("/*", "/ *") for note in notes], " * ")
    scalar = "\n".join(_wrapped(line, 4) for line in body)
    return f"""\
/*
{header}
 */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

{_helpers(kernel, "c")}double kernel({", ".join(f"double {name}" for name in names)})
{{
{scalar}
}}

/* The same for {n} points, in loops that compilers vectorise. {out} may be an input. */
void kernel_array(size_t {n}, {"".join(f"const double *{name}, " for name in names)}double *{out})
{{
    size_t {i} = 0;
    for (; {n} - {i} >= {_BLOCK}; {i} += {_BLOCK}) {{
{_block(lines, names, layout, own)}
    }}
    for (; {i} < {n}; {i}++)
        {out}[{i}] = kernel({", ".join(f"{name}[{i}]" for name in names)});
}}
"""


def in_numpy(kernel: Expr, names: Sequence[str], notes: Sequence[str] = ()) -> str:
    names = identifiers(names, "numpy")
    lines, listed = statements(kernel, names), ", ".join(names)
    texts = [f"{name} = {_text(value, 'numpy')}" for name, value in lines]
    body = "\n".join(
        f"    {text}"
        if len(text) < _WIDTH
        else "    {} = (\n{}\n    )".format(name, _wrapped(text.partition(" = ")[2], 8))
        for (name, _), text in zip(lines, texts, strict=True)
    )
    header = _paragraphs([note.replace("\\", "/").replace('"', "'") for note in notes], "")
    special = "from scipy import special\n" * ("special." in body)
    arrays = ", ".join(f"np.asarray({name}, np.float64)" for name in names)
    return f'''\
"""{header}
"""

import numpy as np
{special}

{_helpers(kernel, "numpy")}def kernel({listed}):
    """Takes numbers, or arrays that broadcast."""
    [{listed}] = np.broadcast_arrays({arrays})
{body}
    return {lines[-1][0]}
'''


def in_one_line(kernel: Expr, names: Sequence[str]) -> str:
    lines = statements(kernel, identifiers(names, "c"))
    return "; ".join(f"{name} = {_text(value, 'c')}" for name, value in lines)
