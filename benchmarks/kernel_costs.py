"""The kernel goal's table of costs against the clock: each operation in an array loop, at -O2."""

import numpy as np

from common import header, row
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.compiled import TIMED_POINTS, Compiled, nanoseconds
from stepsmith._goals.kernel.program.operations import COSTS, cost
from stepsmith._goals.kernel.program.source import in_c

A, B = symbol("p0"), symbol("p1")
COPIES = 6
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
}


def among_arithmetic(op):
    """Several of the operation, on different arguments, inside a polynomial."""
    total = A
    for copy in range(COPIES):
        argument = A * (RANGES.get(op, 1) * (0.99 - 0.01 * copy))
        if op == "choose":
            argument = call(op, argument, number(0.5), A, B)
        elif op:
            arity = OPERATORS[op].arity if op in OPERATORS else 1
            argument = call(op, *[argument, B][:arity])
        total = (total * B + argument) * B + 0.3 * (copy + 1)
    return total


def main():
    ops = [op for op in COSTS if op not in ("+", "-", "*", "neg", "abs")]  # these set the unit
    kernels = [among_arithmetic(op) for op in ("", *ops)]
    points = np.random.RandomState(0).uniform(0.01, 1, (2, TIMED_POINTS))
    plain, *times = nanoseconds([Compiled(in_c(k, ["a", "b"])) for k in kernels], points)
    unit = plain / cost(kernels[0])
    measured = [(each - plain) / COPIES / unit for each in times]
    header("operation", "table", "measured")
    for op, each in zip(ops, measured, strict=True):
        row(op, COSTS[op], round(each, 1))
    ratios = np.array([each / COSTS[op] for op, each in zip(ops, measured, strict=True)])
    within = ((ratios > 1 / 1.5) & (ratios < 1.5)).sum()
    print(f"\nOne unit takes {unit:.3f} ns. {within} of {len(ops)} are within a factor of 1.5.")


if __name__ == "__main__":
    main()
