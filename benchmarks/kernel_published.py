"""Two published solvers, written from their mathematics, for kernels.py to race against.

They go through the kernel's own code generator, and are timed in their fastest loop. Needs the
`fluids` and `kepler.py` packages, which check them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness import row
from stepsmith._expressions.nodes import ONE, Expr, call, number, symbol
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.evidence import compiled
from stepsmith._goals.kernel.export.targets.c_arrays import LAYOUTS
from stepsmith._program.timing import PORTABLE, VECTOR

FIRST, SECOND = symbol("p0"), symbol("p1")
AGREEMENT = 1e-13


@dataclass(frozen=True)
class Published:
    name: str
    spellings: list[Expr]
    package: Callable[[np.ndarray], np.ndarray]


def clamond():
    """Solve z + log(x1 + z) = x2 as Clamond (2009) does.

    It takes two steps of order four from z = x2 - 1/5.
    """
    from fluids.friction import Clamond

    reynolds, roughness = FIRST, SECOND
    x1 = roughness * reynolds * (math.log(10) / 18.574)
    x2 = call("log", reynolds) + math.log(math.log(10) / 5.02)
    z = x2 - 0.2
    for _ in range(2):
        inner = x1 + z
        slope = inner + 1
        e = (call("log", inner) + z - x2) / slope
        z = z - (slope + e * 0.5) * e * inner / (slope + e * (e * (1 / 3) + 1))
    factor = number((math.log(10) / 2) ** 2) / (z * z)
    return Published("Clamond", [factor], lambda p: np.array([Clamond(*each) for each in p.T]))


def markley():
    """Solve Kepler's equation as Markley (1995) does.

    It takes the root of a cubic, and then one correction of order five.
    """
    import kepler

    e, mean, pi = FIRST, SECOND, math.pi
    alpha = (number(pi) - mean) / (e + 1) * (1.6 * pi / (pi**2 - 6)) + 3 * pi**2 / (pi**2 - 6)
    d = (ONE - e) * 3 + alpha * e
    q = alpha * d * (ONE - e) * 2 - mean * mean
    r = (alpha * d * (d - (ONE - e)) * 3 + mean * mean) * mean
    cube = r + call("sqrt", q * q * q + r * r)  # r is positive in this box
    roots = call("cbrt", cube), call("exp", call("log", cube) * (2 / 3))
    spellings = []
    for w in (roots[0] * roots[0], cube ** (2 / 3), roots[1]):
        start = (r * w * 2 / (w * (w + q) + q * q) + mean) / d
        f2, f3 = e * call("sin", start), e * call("cos", start)
        f0, f1 = mean + f2 - start, ONE - f3
        d3 = f0 / (f1 + f0 * (f2 * 0.5) / f1)
        d4 = f0 / (f1 + d3 * (f2 * 0.5 + d3 * (f3 * (1 / 6))))
        d5 = f0 / (f1 + d4 * (f2 * 0.5 + d4 * (f3 * (1 / 6) - d4 * (f2 * (1 / 24)))))
        spellings.append(start + d5)
    return Published("Markley", spellings, lambda p: kepler.solve(p[1], p[0]))


def compare(method, space, own):
    problem, sample = space.problem, space.sample_of_roots
    rivals = [problem.program([tidied(each)]) for each in method.spellings]
    (answers,) = compiled.Compiled(rivals[0])(sample.points)
    apart = np.abs(answers / method.package(sample.points) - 1).max()
    assert apart < AGREEMENT, f"{method.name} differs from the package by {apart:.1e}"
    error = np.abs(sample.misses(answers)).max()
    points = problem.domain.typical_points(0, compiled.TIMED_POINTS)
    for flags in (PORTABLE, VECTOR):
        programs = [compiled.Compiled(own, flags)]
        programs += [compiled.Compiled(each, flags, way) for each in rivals for way in LAYOUTS]
        kernel, *others = compiled.nanoseconds(programs, points)
        figures = (f"{each:.3g}" for each in (min(others), kernel, min(others) / kernel))
        row(method.name, f"{error:.1e}", f"{apart:.1e}", " ".join(flags), *figures)
