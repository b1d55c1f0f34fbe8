"""Small problems and tuned kernels that the kernel's tests share."""

import math
from functools import cache
from typing import NamedTuple

import mpmath

import stepsmith
from special_functions import SPECIAL_IN_MPMATH
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import EXACT, NUMBER, TABLE, fold
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.kernel.algorithm.forms import ARITIES, OPERANDS, Form
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence.prover import prove
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.python import in_python
from stepsmith._goals.kernel.tuning.tuner import Tuner
from stepsmith._program.loading import executed

GRAMMAR = Grammar(4, tuple(ARITIES), OPERANDS, tuple(ARITIES.values()))
IN_MPMATH = {op: OPERATORS[op].numpy for op in ("+", "-", "*", "/", "neg")} | {
    "**": mpmath.power,
    "abs": abs,
    "max": max,
    "min": min,
    "normcdf": mpmath.ncdf,
    "log2": lambda a: mpmath.log(a, 2),
    "cbrt": lambda a: mpmath.sign(a) * mpmath.cbrt(abs(a)),
    "exponent": lambda a: mpmath.floor(mpmath.log(a / mpmath.mpf(0.5**0.5), 2)),
    "mantissa": lambda a: a / 2 ** IN_MPMATH["exponent"](a),
    "choose": lambda a, cut, above, below: above if a > cut else below,
    "nearest": mpmath.nint,
    "truncated": lambda u, bits: mpmath.mpf(float(lookups.truncated(rounded_down(u), bits))),
    "cell": lambda u, *rest: int(lookups.cell(rounded_down(u), *map(int, rest))),
    "entry": lambda rows, index, column: mpmath.mpf(rows.ravel()[int(index + column)]),
    **SPECIAL_IN_MPMATH,
}


def rounded_down(value):
    return float(value) if float(value) <= value else math.nextafter(float(value), -math.inf)


def exactly(expr, **values):
    def visit(node, args):
        if node.op == TABLE:
            return lookups.rows_of(node)
        if node.op == EXACT:
            return getattr(mpmath, node.name, None) or mpmath.mpf(node.name.strip("[").split()[0])
        if not args:
            return mpmath.mpf(node.value if node.op == NUMBER else values[node.name])
        return (IN_MPMATH.get(node.op) or getattr(mpmath, node.op))(*args)

    return fold([expr], visit)[0]


def in_numpy(program, notes=()):
    """The exported Python function, held to NumPy."""
    function = executed(in_python(Export(program, notes=tuple(notes))))["kernel"]
    function.use("numpy")
    return function


class Case(NamedTuple):
    problem: Problem
    sample: Sample
    program: Program

    @property
    def kernel(self):
        return self.program.values[0]


def study(equation, start="1", goal=(), **parameters):
    ranges = {
        k: {"uniform": v} if isinstance(v, list | tuple) else v for k, v in parameters.items()
    }
    problem = {"equations": [equation], "parameters": ranges, "starts": [[start]]}
    goal = {"kind": "kernel", **dict(goal)}
    return stepsmith.load_study({"task": "root", "problems": [problem], "goal": goal})


def problem(equation, start, max_error=1e-8, relative=True, **parameters):
    goal = {"max_error": max_error, "error": "relative" if relative else "absolute"}
    return problem_of(study(equation, start, goal, **parameters))


@cache
def tuner(given):
    truth = Truth(given)
    return Tuner(truth, truth.sample())


def tuned(given, form):
    return Case(given, tuner(given).whole, tuner(given).tune(Form.of(GRAMMAR.read(form))).program)


def proof_of(given, program, sample=None, effort=10):
    """Of a program whose outputs are the roots."""
    truth = Truth(given)
    return prove(truth, program, program, sample or truth.sample(), effort)


def kepler():
    equation = problem("x - e*sin(x) - M", "M", e=(0, 0.7), M=(0.1, math.pi))
    return tuned(equation, "order4(ratio(plain, plain))")


def lambert():
    return tuned(
        problem("x + log(x/z)", "log(1 + z)", z=(0.01, 100)), "halley(poly(scaled, plain))"
    )
