"""Every kernel study with its default settings, against unrolled steps and published formulas.

python benchmarks/kernels.py [NAME ...]
"""

import math
import statistics
import sys
import time

import kernel_published as published
import stepsmith
from common import ROOT, header, row
from stepsmith._goals.kernel import publishing

STUDIES = ROOT / "studies" / "kernels"
# A study, the error at which it meets the published method, and that method.
CONTESTS = {
    "friction_factor": (1e-14, published.clamond),
    "kepler": (1e-9, published.markley),
}


def judged(name, max_error=None):
    study = stepsmith.load_study(STUDIES / f"{name}_kernel.yaml")
    if max_error:
        study = study.changed(goal={"kind": "kernel", "max_error": max_error})
    began = time.process_time()
    judge = stepsmith.search(study)._judge
    return judge, time.process_time() - began


def line(name, judge, seconds):
    evidence = publishing.evidence(judge.judgement)
    kernel, comparison = evidence["kernel"], evidence["comparison"]
    portable, vector = comparison["timings"]
    errors = (kernel[key] for key in ("max_error", "proved_error", "measured_error"))
    times = (portable["kernel_ns"], portable["opponent_ns"], portable["ratio"], vector["ratio"])
    row(
        name,
        *("-" if error is None else f"{error:.2g}" for error in errors),
        f"{comparison['kernel_cost']} / {comparison['opponent_cost']}",
        comparison["opponent"],
        *(f"{value:.3g}" for value in times),
        round(seconds),
    )
    return portable["ratio"], vector["ratio"]


def main(names):
    header(
        *("study", "allowed", "proved", "measured", "costs", "opponent", "kernel, ns"),
        *("opponent, ns", "ratio", "ratio, vector", "CPU, s"),
    )
    ratios, judges = [], {}
    for name in names:
        judge, seconds = judged(name)
        both = line(name, judge, seconds)
        if math.isclose(judge.space.problem.max_error, 1e-8):
            ratios.append(both)
        if name in CONTESTS:
            if judge.space.problem.max_error != CONTESTS[name][0]:
                judge, seconds = judged(name, CONTESTS[name][0])
                line(name, judge, seconds)
            judges[name] = judge
    for flags, each in zip(("-O2", "vector"), zip(*ratios, strict=True), strict=False):
        mean = statistics.geometric_mean(each)
        print(f"\nAt 1e-8, {flags}: least {min(each):.3g}, geometric mean {mean:.3g}")
    if judges:
        header("method", "its error", "from the package", "flags", "its ns", "kernel, ns", "ratio")
    for name, judge in judges.items():
        published.compare(CONTESTS[name][1](), judge)


if __name__ == "__main__":
    every = sorted(path.stem.removesuffix("_kernel") for path in STUDIES.glob("*_kernel.yaml"))
    main(sys.argv[1:] or every)
