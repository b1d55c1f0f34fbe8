"""Four real exports, tuned without a search, and their true outputs by mpmath."""

import math
from functools import cache
from typing import NamedTuple

import mpmath
import numpy as np

import stepsmith
from kernels import tuned, tuner
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program, from_listing, input_symbol
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.export import answers, continuation
from stepsmith._goals.kernel.export.description import Export, Range


def _kepler(ecc, mean):
    return [
        mpmath.findroot(lambda x: x - ecc * mpmath.sin(x) - mean, (mean - 1, mean + 1), "anderson")
    ]


def _lens(u, v):
    k = mpmath.findroot(lambda k: k + 0.25 * (u * u + v * v) * k**3 - 1, 1)
    return [u * k, v * k]


def _lambert(z):
    return [mpmath.lambertw(z)]


# By name: the problem, its goal, a form, its truth, points outside, and points without a root.
_STUDIES = {
    "scalar": (
        {
            "equations": ["E - ecc*sin(E) = M"],
            "unknowns": ["E"],
            "parameters": {"ecc": {"uniform": [0, 0.5]}, "M": {"uniform": [0.5, 3]}},
            "starts": [["M"]],
        },
        {"max_error": 1e-8},
        "order4(poly(plain, plain))",
        _kepler,
        [(0.9, 0.125), (0.25, 40.0), (0.5, -2.0)],
        [(math.nan, 1.0), (0.25, math.inf)],
    ),
    "system": (
        {
            "define": {"k": "1 + 0.25*(x^2 + y^2)"},
            "equations": ["x*k = u", "y*k = v"],
            "unknowns": ["x", "y"],
            "parameters": {"u": {"uniform": [-0.5, 0.5]}, "v": {"uniform": [-0.5, 0.5]}},
            "valid": ["u^2 + v^2 <= 0.4"],
            "starts": [["u", "v"]],
        },
        {"max_error": 1e-7, "error": "absolute"},
        "newton(newton(start))",
        _lens,
        [(0.5, 0.5), (3.0, -2.0), (0.0, 1.0)],
        [(math.nan, 0.0), (0.0, -math.inf)],
    ),
    "table": (
        {
            "equations": ["w*exp(w) = z"],
            "unknowns": ["w"],
            "parameters": {"z": {"log_uniform": [0.01, 100]}},
            "starts": [["log(1 + z)"]],
        },
        {"max_error": 1e-9},
        "table(plain, plain)",
        _lambert,
        [(1e-5,), (1e6,), (-0.25,)],
        [(-1.0,), (math.nan,), (-math.inf,)],
    ),
    "single": (
        {
            "equations": ["w + log(w/z) = 0"],
            "unknowns": ["w"],
            "parameters": {"z": {"log_uniform": [0.01, 100]}},
            "starts": [["log(1 + z)"]],
        },
        {"max_error": 1e-5, "precision": "float32"},
        "halley(poly(scaled, plain))",
        _lambert,
        [(2.0**-15,), (1e6,)],
        [(-1.0,), (math.nan,), (math.inf,)],
    ),
}
NAMES = tuple(_STUDIES)


class Example(NamedTuple):
    """Points have a row an input. Those `outside` the domain have a root; `rootless` ones none."""

    problem: Problem
    export: Export
    answers: dict
    outside: np.ndarray
    rootless: np.ndarray

    @property
    def inside(self):
        return np.array(self.answers["points"])

    def truth(self, points):
        """A row an output."""
        solve = _STUDIES[self.export.name.removeprefix("a_")][3]
        with mpmath.workdps(30):
            return np.array([solve(*map(mpmath.mpf, point)) for point in points.T], float).T

    def errors(self, points, found):
        true = self.truth(points)
        return np.abs(found - true) / self.problem.scale(true)


@cache
def example(name):
    """Its export is called `a_NAME`."""
    given, goal, form, _, outside, rootless = _STUDIES[name]
    study = {"task": "root", "problems": [given], "goal": {"kind": "kernel", **goal}}
    problem = problem_of(stepsmith.load_study(study))
    _, sample, program = tuned(problem, form)
    truth = tuner(problem).truth
    safe = continuation.record(truth, sample)
    ranges = [Range(input_symbol(i), a.low, a.high) for i, a in enumerate(problem.domain.axes)]
    ranges += (Range(from_listing(each)[0], 0.0, math.inf) for each in safe["conditions"])
    fallback = Program(program.inputs, program.outputs, ()).with_listing(safe["fallback"])
    notes = (f"Solves {' and '.join(given['equations'])}.", f"Its error is {problem.max_error}.")
    export = Export(
        program, f"a_{name}", tuple(ranges), fallback, notes, tuple(safe["anchor"]["point"])
    )
    return Example(
        problem, export, answers.record(truth, sample), *map(np.transpose, (outside, rootless))
    )
