"""The scorer against batched NumPy, and the fast tuner against SCIP. One thread; 4 minutes."""

import statistics
import sys

import numpy as np

from common import REFERENCE_FORMS, header, row, study, timed
from stepsmith._backends.native.scorer import NativeScorer
from stepsmith._tuning.tuners import tune_rule


def numpy_scores(constants: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Case 1 and the paper's rule written out, for all constants and both starts at once."""
    first, second = constants.T
    total, feasible = np.zeros(len(constants)), np.ones(len(constants), bool)
    for problem in range(2):
        x = np.repeat(starts[problem].T[:, :, None], len(constants), axis=2)
        for step in range(6):
            u, v = x[0] - 2, x[1]
            if problem == 0:
                g = np.stack([2 * u - v, 4 * v - x[0]])
            else:
                w = 4 * (x[0] - 2 * v)
                g = np.stack([4 * u * u * u + w, -2 * w])
            if step < 5:
                x = x + (first + x) * (second * g)
                feasible &= (np.abs(x) <= 10).all(axis=(0, 1))
        total += np.abs(g).sum(axis=(0, 1))
    return np.where(feasible, total / 4, np.inf)


def scorer() -> None:
    case = study("paper_case_1")
    compiled = NativeScorer(case.testbed(), case.rule("(c + x)*(c*g)"))
    starts = np.array([run.start for run in case.runs()]).reshape(2, 2, 2)
    header("sets at a time", "NumPy, ns a score", "compiled, ns a score", "ratio")
    for count in (32, 256, 4096):
        # All feasible, so that the compiled scorer cannot stop early.
        constants = np.random.default_rng(0).uniform([4, -0.008], [6, -0.004], (count, 2))
        np.testing.assert_allclose(compiled(constants), numpy_scores(constants, starts), rtol=1e-9)
        rounds = [
            (
                timed(numpy_scores, constants, starts, repeats=20)[0],
                timed(compiled, constants, repeats=20)[0],
            )
            for _ in range(50)
        ]
        theirs, ours = np.median(rounds, axis=0) / count * 1e9
        row(count, round(theirs), round(ours), f"{theirs / ours:.1f}")


def tuner() -> None:
    header("case", "form", "fast, ms", "SCIP, s", "ratio", "fast's score less SCIP's")
    ratios = []
    for name in ("paper_case_1", "paper_case_2"):
        ours, theirs = study(name), study(name, tuner={"method": "scip", "time_limit": 20})
        for form in REFERENCE_FORMS:
            seconds, fit = timed(tune_rule, ours, ours.rule(form), repeats=15)
            scip = tune_rule(theirs, theirs.rule(form))
            ratios.append(min(scip.seconds, 20) / seconds)
            row(
                name[-1],
                f"`{form}`",
                f"{seconds * 1e3:.1f}",
                f"{min(scip.seconds, 20):.1f}",
                round(ratios[-1]),
                f"{fit.score - scip.score:.0e}",
            )
    print(f"\nMedian ratio: {statistics.median(ratios):.0f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("scorer", "tuner"):
        {"scorer": scorer, "tuner": tuner}[part]()
