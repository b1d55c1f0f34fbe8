"""A kernel that ends in an exponential is proved by its logarithm, which varies far less on a box.

An absolute error of log(1 + e) in the logarithm is a relative error of at most e in the root.
"""

import math
from dataclasses import replace

import numpy as np

from stepsmith._expressions.nodes import NUMBER, Expr, call, number, replaced
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.evidence.enclosures.rounding import Code, assumed_ulps

_DOWN = 1 - 1e-12
_BENT = 1.001  # log(1 - d) is within this many d, for a few thousand roundings


def _logarithm(node: Expr) -> Expr:
    """Where this is finite, the node is its exponential."""
    if node.op == "exp":
        return node.args[0]
    if node.op == "*" and node.args[0] is node.args[1]:
        return call("*", number(2), _logarithm(node.args[0]))
    if node.op == "*" and node.args[0].op == NUMBER and _logarithm(node.args[1]).op != "log":
        return call("+", *map(_logarithm, node.args))
    return call("log", node)


def _peeled(node: Expr) -> tuple[int, list[Expr]]:
    """The roundings of the operations that `_logarithm` takes off, and their logarithms."""
    if (logarithm := _logarithm(node)) is call("log", node):
        return 0, []
    if node.op == "exp":
        return 2 * (assumed_ulps("exp") or 0), [logarithm]
    (first, _), (second, inner) = map(_peeled, node.args)
    return first + second + 1, [logarithm, *inner]


def code_in_logarithms(program: Program) -> Code:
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
    """The same claim for the root's logarithm, if the kernel suits that."""
    if not problem.relative or problem.formulas != problem.unknowns[:1] or problem.unknowns[1:]:
        return None
    (x,), logarithm = problem.unknowns, program.computing([_logarithm(program.values[0])])
    roots, ends = np.log(anchor.roots), tuple(call("log", end) for end in problem.bracket)
    if ends and problem.bracket[0].op == NUMBER and problem.bracket[0].value <= 0:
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
    return math.expm1(absolute) / math.sqrt(_DOWN)
