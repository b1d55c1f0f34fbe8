"""Check each study's compiled kernel against mpmath.

python -m benchmarks kernel_errors [--cache FOLDER] [NAME ...]

The study's text is read here, with no help from Stepsmith, whose root is only where mpmath begins
to look. Points are the corners, the edges, the hardest that the judge found, and typical ones. The
cache is that of `kernels`.
"""

import re

import mpmath
import numpy as np
import yaml

from harness import header, launch, row, sized
from kernels import STUDIES, every_study, judged, kernel_options
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.evidence.proof.exhaustive import BUILDS
from stepsmith._goals.kernel.evidence.selection import Selection

EDGE_POINTS, TYPICAL_POINTS, HARD_POINTS = sized((200, 50, 50), quick=(10, 5, 5))
DIGITS = 80
TINY_STEP = mpmath.mpf(10) ** -25  # steps off a 0/0, and is the step of a difference quotient
NAMES = vars(mpmath) | {
    "normcdf": mpmath.ncdf,
    "gammainc": lambda a, x: mpmath.gammainc(a, 0, x, regularized=True),
    "i0": lambda x: mpmath.besseli(0, x),
    "i1": lambda x: mpmath.besseli(1, x),
    "where": lambda holds, yes, no: yes if holds else no,
}


def compiled(text):
    text = re.sub(r"(.*[^<>])=(.*)", r"\1 - (\2)", str(text)).replace("^", "**")
    return compile(
        re.sub(r"(?<![\w.])\d+\.?\d*(e-?\d+)?", r"mpf('\g<0>')", text).strip(), "", "eval"
    )


class Written:
    def __init__(self, name):
        study = yaml.safe_load((STUDIES / f"{name}_kernel.yaml").read_text())
        (problem,) = study["problems"]
        self.unknowns = problem.get("unknowns", ["x"])
        self.ranged = [k for k, v in problem["parameters"].items() if isinstance(v, dict)]
        parts = {k: v for k, v in problem["parameters"].items() if k not in self.ranged}
        self.parts = {k: compiled(v) for k, v in (parts | problem.get("define", {})).items()}
        self.equations = [*map(compiled, problem["equations"])]
        self.outputs = [*study["goal"].get("outputs", {x: x for x in self.unknowns}).values()]

    def values(self, codes, point, root):
        known = dict(zip((*self.ranged, *self.unknowns), (*point, *root), strict=True))
        for name, code in self.parts.items():
            known[name] = eval(code, NAMES, known)
        return [eval(code, NAMES, known) for code in codes]

    def root(self, point, near, reach):
        """Return the root beside `near`.

        One unknown is found by bisection, in the narrowest bracket about `near` that is found.
        """
        if len(near) > 1:
            return [*mpmath.findroot(lambda *x: self.values(self.equations, point, x), near)]

        def residual(x):
            return self.values(self.equations, point, [x or TINY_STEP * reach])[0]

        for width in reach * mpmath.mpf(10) ** np.arange(-6, 2):
            # Beside a double root at zero, the other root lies just across it.
            for low, high in (
                (near[0] - width, near[0] + width),
                (max(near[0] - width, 0), near[0] + width),
            ):
                if (below := residual(low)) * residual(high) <= 0:
                    for _ in range(24 if self.outputs == self.unknowns else 130):
                        middle = (low + high) / 2
                        low, high = (
                            (middle, high) if residual(middle) * below > 0 else (low, middle)
                        )
                    return [low]
        touching = (x for x in (near[0], 0) if abs(residual(x)) < TINY_STEP * reach)
        return [next(touching, mpmath.nan)]

    def answers(self, point, near, reach):
        root, found = self.root(point, near, reach), []
        for text in self.outputs:
            if slope := re.fullmatch(r"diff\((.*), (\w+)\)", text):
                moved = [
                    p + TINY_STEP if k == slope[2] else p
                    for k, p in zip(self.ranged, point, strict=True)
                ]
                ends = ((moved, self.root(moved, near, reach)), (point, root))
                after, before = (self.values([compiled(slope[1])], *end)[0] for end in ends)
                found.append((after - before) / TINY_STEP)
            else:
                found += self.values([compiled(text)], point, root)
        return found


def report_study(name, cache):
    """Report one study's errors, without and with fused multiply-add."""
    space, record = judged(name, cache)
    problem, kernel, written = space.problem, record["judgement"]["kernel"], Written(name)
    program, known = space.program_of(kernel), space.sample_of_roots
    hard = Selection(space.tuner, 0).gauge(program).worst_points(50_000, 5)
    points = [
        problem.domain.searching_points(99, EDGE_POINTS),
        problem.domain.typical_points(99, TYPICAL_POINTS),
        hard.points[:, np.argsort(hard.errors(program.values))[-HARD_POINTS:]],
    ]
    sample = space.truth.beside(known, np.hstack(points))
    builds, worst = [Compiled(program, flags)(sample.points) for flags in BUILDS], np.zeros(2)
    for column, (point, near) in enumerate(zip(sample.points.T, sample.roots.T, strict=True)):
        reach = mpmath.mpf(problem.max_error) * problem.scale(near)[0]
        truth = written.answers(*([*map(mpmath.mpf, each)] for each in (point, near)), reach)
        scales = problem.scale(np.array(truth, float))
        errors = [
            np.abs(each[:, column].astype(float) - np.array(truth)) / scales for each in builds
        ]
        worst = np.maximum(worst, np.array(errors, float).max(axis=1))
    bound = kernel["proved_error_with_rounding"]
    shown = (f"{each:.3g}" if each else "-" for each in (problem.max_error, bound, *worst))
    row(name, *shown, "met" if worst.max() <= (bound or problem.max_error) else "MISSED")


def main(names, cache):
    mpmath.mp.dps = DIGITS
    header("study", "allowed", "proved with rounding", "unfused", "fused", "")
    for name in names:
        report_study(name, cache)


if __name__ == "__main__":
    launch(main, kernel_options(every_study()))
