"""Measure what the safe entries cost inside the domain, and what they give outside.

python -m benchmarks kernel_safe [--cache FOLDER] [NAME ...]

The cache is that of `kernels`. Inputs come from a box ten times as wide; for half of them, a
log-uniform range is widened in its logarithm. Every number given is checked against the true root
beside it. Whether the branch reaches an input is settled apart, on a sample, by many small steps.
"""

from dataclasses import replace

import numpy as np

from harness import header, launch, row, sized
from kernels import every_study, judged, kernel_options
from stepsmith._goals.kernel import publishing
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled, nanoseconds
from stepsmith._goals.kernel.export import continuation

POINTS, FOLLOWED, STEPS = sized((100_000, 300, 1500), quick=(2000, 10, 100))
LEAP = 0.5  # a root that moves by this share in one step has left its branch
ODD, ODD_SHARE = (np.nan, np.inf, -np.inf, 0.0, -0.0), 0.03


def wide_points(problem, count):
    rng, rows = np.random.RandomState(0), []
    in_logarithms = rng.uniform(size=count) < 0.5
    for axis in problem.domain.axes:
        share = rng.uniform(-4.5, 5.5, count)
        values = axis.low + share * (axis.high - axis.low)
        if axis.log_uniform:
            values = np.where(in_logarithms, axis.low * (axis.high / axis.low) ** share, values)
        is_odd = rng.uniform(size=count) < ODD_SHARE / len(problem.domain)
        rows.append(np.where(is_odd, rng.choice(ODD, count), values))
    return np.array(rows).astype(problem.precision.name).astype(float)


def followed(truth, anchor, points):
    """Return the roots by continuation from the anchor, or NaN where the branch is lost.

    The steps crowd towards both ends of the line, and land on each parameter's zero, so that they
    skip no pole there.
    """
    newton, start = truth.newton, np.array(anchor["point"])[:, None]
    x = np.array(anchor["root"])[:, None].repeat(points.shape[1], axis=1)
    reach = np.abs(np.log(np.abs(points / start) + (points == 0))).max(axis=0) + 8
    here, size = start, np.abs(x)
    for place in (*np.linspace(-1, 1, STEPS), np.inf):
        odds = np.exp(-reach * place * abs(place) ** 0.5)
        ahead, before = (points + odds * start) / (1 + odds), x
        here = np.where((ahead * here < 0) & (odds > 0), 0.0, ahead)
        steps = []
        for _ in range(4):
            steps.append(np.abs(step := newton.step(here, x)))
            x = x - step
        is_kept = (steps[-1] <= 0.01 * steps[0] + 1e-9 * (np.abs(x) + np.abs(before))).all(axis=0)
        is_kept &= (
            np.abs(x - before) <= LEAP * np.minimum(np.abs(x), np.abs(before)) + LEAP * size
        ).all(axis=0)
        is_kept &= newton.orientation(here, x, roughly=True) == anchor["orientation"]
        x = np.where(is_kept, x, np.nan)
    return x


@np.errstate(all="ignore")
def report_study(name, cache):
    """Report the times and the answers of one study's safe entry."""
    space, record = judged(name, cache)
    truth, problem, judgement = space.truth, space.problem, record["judgement"]
    judgement["safe"] = continuation.record(truth, space.sample_of_roots)
    export = publishing.export_of(space.settings, judgement)
    safe, typical = Compiled(export), problem.domain.typical_points(0, TIMED_POINTS)
    plain, guarded = nanoseconds([Compiled(export.program), safe], typical)

    points = wide_points(problem, POINTS)
    answers = safe(points).astype(float)
    ends = np.array([[axis.low, axis.high] for axis in problem.domain.axes])
    is_inside = ((ends[:, :1] <= points) & (points <= ends[:, 1:])).all(axis=0)
    is_outside = ~(is_inside & problem.domain.contains(points))
    points, answers = points[:, is_outside], answers[:, is_outside]
    roots = answers
    # A float32 answer may have underflowed, and then shows no way to its root.
    if problem.formulas != problem.unknowns or problem.precision != export.fallback.precision:
        roots = Compiled(replace(export.fallback, outputs=problem.names, values=problem.unknowns))(
            points
        )
    is_given = ~np.isnan(answers).all(axis=0)
    errors = truth.errors(points[:, is_given], answers[:, is_given], roots[:, is_given])
    (outside,) = nanoseconds([safe], points[:, :500])

    # Inputs with and without an answer are sampled apart, since either kind may be rare.
    given, refused = (np.flatnonzero(each)[:FOLLOWED] for each in (is_given, ~is_given))
    reached = followed(truth, judgement["safe"]["anchor"], points[:, [*given, *refused]])
    own, other = reached[:, : len(given)], reached[:, len(given) :]
    strays = (np.abs(own - roots[:, given]) > 1e-4 * np.abs(own) + problem.max_error).any(axis=0)
    missed = np.isfinite(other).all(axis=0).mean() * (~is_given).sum() if len(refused) else 0
    row(
        name,
        f"{guarded / plain:.2f}",
        f"{is_given.mean():.1%}",
        int((~(errors <= problem.max_error)).sum()),
        f"{is_given.sum() / (is_given.sum() + missed):.1%}",
        f"{strays.sum()} of {np.isfinite(own).all(axis=0).sum()}",
        f"{outside / 1000:.1f}",
    )


def main(names, cache):
    header(
        *("study", "safe over plain", "get a number", "wrong", "found, of those on the branch"),
        *("on another branch", "outside, µs"),
    )
    for name in names:
        report_study(name, cache)


if __name__ == "__main__":
    launch(main, kernel_options(every_study()))
