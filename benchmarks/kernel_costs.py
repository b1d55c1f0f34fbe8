"""Compare the kernel goal's table of costs with measured times.

python -m benchmarks kernel_costs [float32] [operations] [tables]

It times each operation in an array loop at -O2, and tables of polynomials on scattered inputs.
Operations' costs are for 128-bit vectors, since stored scores rest on them. Tables compete with
pure arithmetic, so theirs are for the build that runs.
"""

import itertools
import math
import sys

import numpy as np

from harness import header, launch, note, options, row, sized
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled, nanoseconds
from stepsmith._goals.kernel.tuning.polynomials import horner
from stepsmith._program.costs import cost, cost_of
from stepsmith._program.precision import FLOAT32, FLOAT64

A, B = symbol("p0"), symbol("p1")
PRECISION = FLOAT32 if "float32" in sys.argv else FLOAT64
COPIES = 6
DERIVATIVES = ("polygamma1", "erfcx_d1", "ellipk_d1")  # they stand for the higher ones
POINTS = np.random.RandomState(0).uniform(0.01, 1, (3, TIMED_POINTS))
# Axes and degrees; each is timed at all these sizes.
SHAPES, KILOBYTES = ((1, 1), (1, 2), (1, 5), (2, 1), (2, 3), (2, 7), (3, 3)), (16, 64, 256)
RANGES = {
    "sin": 3,
    "cos": 3,
    "tan": 1.4,
    "atan": 3,
    "exp": 5,
    "erfc": 3,
    "normcdf": -3,
    "erf": 2,
    "tanh": 3,
    **dict.fromkeys(("gamma", "gammaln", "digamma", "polygamma1", "gammainc", "gammaincc"), 10),
    **dict.fromkeys(("erfcx", "erfcx_d1", "i0", "i1", "j0", "j1", "betainc"), 5),
}


def among_arithmetic(op):
    """Return a polynomial that uses the operation several times, on different arguments."""
    total = A
    for copy in range(COPIES):
        argument = A * (RANGES.get(op, 1) * (0.99 - 0.01 * copy))
        if op == "acosh":
            argument = call(op, argument + 1)
        elif op in ("gammainc", "gammaincc"):
            argument = call(op, argument, B * 10)
        elif op == "choose":
            argument = call(op, argument, number(0.5), A, B)
        elif op:
            arity = OPERATORS[op].arity
            argument = call(op, *[argument, B, A][:arity])
        total = (total * B + argument) * B + 0.3 * (copy + 1)
    return total


def table(axes, degree, kilobytes):
    """Return a table of about this size, with cells of equal width."""
    powers = [p for p in itertools.product(range(degree + 1), repeat=axes) if sum(p) <= degree]
    all_bits = round(math.log2(kilobytes * 1024 / PRECISION.size / len(powers)))
    rows = np.random.RandomState(0).randint(1, 9, (2**all_bits, len(powers)))
    index, stride, distances = lookups.whole(0), rows.size, []
    for axis in range(axes):
        u, bits = input_symbol(axis) + 1, (all_bits + axis) // axes
        stride >>= bits
        distances.append(u - call("truncated", u, lookups.whole(bits)))
        index = call("cell", u, *map(lookups.whole, (bits, 1023 << bits, 2**bits, stride)), index)
    leaf = lookups.table(rows)
    entries = (call("entry", leaf, index, lookups.whole(j)) for j in itertools.count())
    return horner(dict(zip(powers, entries, strict=False)), distances)


def in_units(values, flags):
    """Return the times as multiples of an addition's, and an addition's in nanoseconds."""
    values = [among_arithmetic(""), *values]
    programs = [Program(("a", "b", "c"), ("x",), (v,)).rounded_to(PRECISION) for v in values]
    codes = [Compiled(each, flags) for each in programs]
    plain, *times = np.min([nanoseconds(codes, POINTS) for _ in range(sized(3, quick=1))], axis=0)
    unit = plain / cost(values[0])
    return np.array(times) / unit, unit


def compare(title, names, costs, measured, unit):
    header(title, "table", "measured")
    for name, listed, each in zip(names, costs, measured, strict=True):
        row(name, listed, round(each, 1))
    ratios = measured / costs
    within = ((ratios > 1 / 1.5) & (ratios < 1.5)).sum()
    note(
        f"One unit takes {unit:.3f} ns. {within} of {len(names)} are within a factor of 1.5; the"
        f" clock is {ratios.min():.2f} to {ratios.max():.2f} times the table."
    )


def operations():
    ops = [
        op
        for op, entry in OPERATORS.items()
        if (entry.cost or 0) > 1 and op not in ("cell", "entry", "truncated")  # 1 is the unit
        if op not in SPECIAL or entry.in_formulas or op in DERIVATIVES
    ]
    ops = sized(ops, quick=ops[:3])
    times, unit = in_units(map(among_arithmetic, ops), ("-O2", "-DSTEPSMITH_ONE_BUILD"))
    measured = (times - cost(among_arithmetic(""))) / COPIES
    compare("operation", ops, [cost_of(op, PRECISION) for op in ops], measured, unit)


def tables():
    kinds = [(*shape, size) for shape in SHAPES for size in KILOBYTES]
    kinds = sized(kinds, quick=kinds[:2])
    values = [table(*kind) for kind in kinds]
    costs = [cost(value, precision=PRECISION) for value in values]
    compare("axes, degree, kB", kinds, costs, *in_units(values, ("-O2",)))


PARTS = {"operations": operations, "tables": tables}


def main(words):
    if unknown := set(words) - {"float32", *PARTS}:
        raise SystemExit(f"expected float32, operations or tables, not {', '.join(unknown)}")
    for part in [each for each in words if each != "float32"] or PARTS:
        PARTS[part]()


if __name__ == "__main__":
    parser = options()
    parser.add_argument("words", nargs="*", metavar="float32 | operations | tables")
    launch(main, parser)
