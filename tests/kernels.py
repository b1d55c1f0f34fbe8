"""Small problems and tuned kernels that the kernel's tests share."""

import math
import re
from functools import cache
from typing import NamedTuple

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.parser import parse
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.kernel.fitting.tuner import Tuner
from stepsmith._goals.kernel.forms import ARITIES, OPERANDS, Form
from stepsmith._goals.kernel.problem import Axis, Problem
from stepsmith._goals.kernel.truth import Sample, Truth

GRAMMAR = Grammar(4, tuple(ARITIES), OPERANDS, tuple(ARITIES.values()))


class Case(NamedTuple):
    problem: Problem
    sample: Sample
    kernel: Expr


def problem(equation, start, max_error=1e-8, relative=True, **ranges):
    formulas = [parse(re.sub(r"\bx\b", "x1", text), [*ranges, "x1"]) for text in (equation, start)]
    axes = [Axis(name, *ends) for name, ends in ranges.items()]
    return Problem.renamed(formulas, "x", axes, {}, max_error, relative)


@cache
def tuner(given):
    return Tuner(given, Truth(given).sample())


def tuned(given, form):
    return Case(given, tuner(given).sample, tuner(given).tune(Form.of(GRAMMAR.read(form))).kernel)


def kepler():
    equation = problem("x - e*sin(x) - M", "M", e=(0, 0.7), M=(0.1, math.pi))
    return tuned(equation, "order4(ratio(plain, plain))")


def lambert():
    return tuned(
        problem("x + log(x/z)", "log(1 + z)", z=(0.01, 100)), "halley(poly(scaled, plain))"
    )
