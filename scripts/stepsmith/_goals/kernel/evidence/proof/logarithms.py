"""A kernel that ends in an exponential is proved by its logarithm, which varies far less on a box.

The unknown x is replaced by exp(x) in the equation. An absolute error of log(1 + e) in that new
unknown is a relative error of at most e in the root.
"""

import math
from dataclasses import replace

import numpy as np

from stepsmith._expressions.nodes import NUMBER, Expr, call, number, replaced
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.evidence.enclosures.machine import Code, assumed_ulps

_DOWN = 1 - 1e-12  # covers the rounding in converting an error, both ways
_BENT = 1.001  # log(1 - d) is within this many d, for a few thousand roundings


def _logarithm(node: Expr) -> Expr:
    """Return the node's logarithm, without the exponentials, squares and factors that end it.

    Wherever the result is finite, the node is its exponential.
    """
    if node.op == "exp":
        return node.args[0]
    if node.op == "*" and node.args[0] is node.args[1]:
        return call("*", number(2), _logarithm(node.args[0]))
    if node.op == "*" and node.args[0].op == NUMBER and _logarithm(node.args[1]).op != "log":
        return call("+", *map(_logarithm, node.args))
    return call("log", node)


def _peeled(node: Expr) -> tuple[int, list[Expr]]:
    """Return what `_logarithm` takes off a node: how many roundings, and each step's logarithm.

    An ulp counts as two roundings, and a square doubles those of its argument.
    """
    logarithm = _logarithm(node)
    if logarithm is call("log", node):
        return 0, []
    if node.op == "exp":
        return 2 * (assumed_ulps("exp") or 0), [logarithm]
    first, _ = _peeled(node.args[0])  # a number, or the same as the second
    second, inner = _peeled(node.args[1])
    return first + second + 1, [logarithm, *inner]


def code_in_logarithms(program: Program) -> Code:
    """Return the code of the program's logarithm, with the rounding of its last steps as `slip`."""
    (value,) = program.values
    roundings, logarithms = _peeled(value)
    return replace(
        Code.of(program.computing([_logarithm(value)])),
        computed=frozenset(program.nodes),
        slip=_BENT * roundings * program.precision.rounding,
        logarithms=tuple(logarithms),
    )


def in_logarithms(
    problem: Problem, program: Program, anchor: Sample
) -> tuple[Problem, Program, Sample] | None:
    """Return the problem, the program and the anchor for the root's logarithm.

    Return None unless the kernel gives one positive root to a relative error, and ends in an
    exponential.
    """
    if not problem.relative or len(problem.unknowns) != 1 or problem.formulas != problem.unknowns:
        return None
    (x,) = problem.unknowns
    logarithm = program.computing([_logarithm(program.values[0])])
    roots = np.log(anchor.roots)
    ends = tuple(call("log", end) for end in problem.bracket)
    if ends and problem.bracket[0].op == NUMBER and problem.bracket[0].value <= 0:
        # Every exponential lies above such a lower end.
        ends = (number(-np.finfo(float).max / 4), ends[1])
    values = program.computing([*logarithm.values, *ends])(anchor.points)
    if logarithm.values[0].op == "log" or not np.isfinite([*values, *roots]).all():
        return None
    changed = replace(
        problem,
        written=tuple(replaced(problem.written, {x: call("exp", x)})),
        max_error=math.log1p(problem.max_error) * _DOWN,
        relative=False,
        bracket=ends,
    )
    return changed, logarithm, replace(anchor, roots=roots)


def relative_error(absolute: float) -> float:
    """Return a bound on the root's relative error, from the absolute error of its logarithm."""
    return math.expm1(absolute) / math.sqrt(_DOWN)
