"""A small export by hand, with a table and a fallback, and the values that it must give."""

from functools import cache

import numpy as np

from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.targets.python import in_python
from stepsmith._program.precision import FLOAT64

A, B = symbol("p0"), symbol("p1")


def sample_export(precision=FLOAT64):
    """Inside, a table and every operation on bits. Outside, Heron's rule for sqrt(a*b)."""
    whole, table = lookups.whole, lookups.table(np.arange(48.0).reshape(16, 3) / 7)
    index = call("cell", A - call("nearest", A) + 1.5, *map(whole, (2, 1023 << 2, 4, 12, 0)))
    index = call("cell", B, *map(whole, (2, 1025 << 2, 4, 3)), index)
    c0, c1, c2 = (call("entry", table, index, whole(column)) for column in range(3))
    first = c0 + c1 * (B - call("truncated", B, whole(2))) - call("sqrt", call("abs", -A)) / 0.3
    second = call("choose", A, number(3), call("exponent", A) * c2, call("mantissa", A * B))
    program = Program(("a", "b"), ("x", "y"), (first, second)).rounded_to(precision)
    x = symbol("x")
    new = (x + A * B / x) * 0.5
    loop = Loop((x,), (A + B,), (new,), (number(1),), call("abs", new - x) - new * 1e-9, new, 40)
    fallback = Program(("a", "b"), ("x", "y"), (x, x * A), loop=loop)
    domain = Range(A, 1.0, 9.0), Range(B, 4.0, 8.0), Range(number(16) - (A + B), 0.0, np.inf)
    return Export(program, "pair", domain, fallback, ("A note.",), (2.0, 5.0))


def expected(a, b, precision=FLOAT64):
    export = sample_export(precision)
    with np.errstate(all="ignore"):
        a, b = np.broadcast_arrays(*(np.asarray(each).astype(precision.name) for each in (a, b)))
        inside = (a >= 1) & (a <= 9) & (b >= 4) & (b <= 8) & (a + b <= 16)
        points = np.array([a.ravel(), b.ravel()])
        outside = export.fallback(points.astype(float)).astype(precision.name)
    return np.where(inside.ravel(), export.program(points), outside).reshape(2, *a.shape)


@cache
def source(precision=FLOAT64):
    return in_python(sample_export(precision))
