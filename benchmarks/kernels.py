"""Race each kernel study, at its defaults, against its opponents and published formulas.

python -m benchmarks kernels [--cache FOLDER] [NAME ...]

A study whose judgement (NAME.json) is in the cache is only timed. Delete that, and it is judged
anew from its search (NAME.pickle).
"""

import json
import os
import pickle
import statistics

import kernel_published as published
import stepsmith
from common import ROOT, shrunk
from harness import header, launch, options, row, sized, stored_path
from stepsmith._goals.kernel.evidence import racing
from stepsmith._goals.stages import judge_of, space_of
from stepsmith._search.runner import run_search

STUDIES = ROOT / "studies" / "kernels"
# A study, the error at which it meets the published method, and that method.
CONTESTS = {
    "friction_factor": (1e-14, published.clamond),
    "kepler": (1e-9, published.markley),
}


def kernel_study(name):
    return shrunk(stepsmith.load_study(STUDIES / f"{name}_kernel.yaml"))


def cpu_seconds():
    """Return the CPU time so far, with that of the compilers."""
    return sum(os.times()[:4])


def searched(study, path):
    """Return a judge that holds the study's search, and the CPU time of that search."""
    if path and path.exists():
        histories, seconds = pickle.loads(path.read_bytes())
        return judge_of(space_of(study), 1, histories), seconds
    began, space = cpu_seconds(), space_of(study)
    space.check()
    histories = {seed: run_search(space, seed, None, 1) for seed in study.settings.search.seeds}
    seconds = cpu_seconds() - began
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps((histories, seconds)))
    return judge_of(space, 1, histories), seconds


def judged(name, cache=None, max_error=None):
    """Return the study's space, and a record of its judgement, opponents and CPU time."""
    study = kernel_study(name)
    if max_error and max_error != study.settings.goal.max_error:
        study = study.changed(goal={"kind": "kernel", "max_error": max_error})
        name = f"{name}_{max_error:g}"
    path = cache and cache / f"{name}.json"
    if path and path.exists():
        record = json.loads(path.read_text())
        record["judgement"]["comparison"] = None  # so that it is timed again
        return space_of(study), record
    judge, seconds = searched(study, path and path.with_suffix(".pickle"))
    began = cpu_seconds()
    record = {"judgement": judge.judgement, "opponents": judge.opponents}
    record["seconds"] = seconds + cpu_seconds() - began
    if path:
        path.write_text(json.dumps(record))
    return judge.space, record


def shown(value, digits=3):
    return "-" if value is None else f"{value:.{digits}g}"


def report_study(name, space, record):
    """Report one study. Return its speed-ups over the best table and iteration, and in a chain."""
    judgement, kernel = record["judgement"], record["judgement"]["kernel"]
    if not kernel:
        row(name, len(space.problem.domain), "no kernel", *"-" * 7, round(record["seconds"]))
        return None, None, None
    comparison = judgement["comparison"] or racing.compared(
        space.problem, space.program_of(kernel), record["opponents"]["finalists"]
    )
    kinds = {each["kind"]: each for each in comparison["kinds"]}
    table = kinds["table"]["ratio"] if "table" in kinds and kinds["table"]["counts"] else None
    # In brackets: no iteration meets the error, and this is the loop that comes nearest.
    iterative = comparison["iterative"] or kinds["loop"]
    over = shown(iterative["ratio"]) if iterative["counts"] else f"({shown(iterative['ratio'])})"
    portable, vector = comparison["timings"]
    row(
        f"`{name}`, an opponent" if judgement["exported"] == "opponent" else f"`{name}`",
        len(space.problem.domain),
        shown(space.problem.max_error),
        "yes"
        if kernel["proved_error_with_rounding"]
        else "exact"
        if kernel["proved_error"]
        else "no",
        round(space.program_of(kernel).table_bytes / 1024),
        shown(portable.get("kernel_ns")),
        shown(table),
        over,
        shown(comparison["chain_ratio"]),
        shown(vector["opponent_ns"] / vector["kernel_ns"] if "opponent_ns" in vector else None),
        round(record["seconds"]),
    )
    return table, iterative["ratio"] if iterative["counts"] else None, comparison["chain_ratio"]


def summarise(results):
    """Tabulate the medians of what `report_study` has returned."""
    tables, iterations, chains = zip(*results, strict=True)
    faster = [
        min(filter(None, pair), default=None) for pair in zip(tables, iterations, strict=True)
    ]
    header("over", "studies", "median", "range")
    for title, given in {
        "the best iteration, on arrays": iterations,
        "the best table, on arrays": tables,
        "the faster of the two, on arrays": faster,
        "the faster of the two, in a chain": chains,
    }.items():
        if ratios := [each for each in given if each]:
            ends = f"{shown(min(ratios))} to {shown(max(ratios))}"
            row(title, len(ratios), shown(statistics.median(ratios)), ends)


def main(names, cache):
    header(
        *("study", "parameters", "allowed", "proved", "kB", "ns"),
        *("over the table", "over the iteration", "chain", "vector", "CPU, s"),
    )
    summarise([report_study(name, *judged(name, cache)) for name in names])
    if contests := [name for name in names if name in CONTESTS]:
        header("method", "its error", "from the package", "flags", "its ns", "kernel, ns", "ratio")
    for name in contests:
        max_error, method = CONTESTS[name]
        space, record = judged(name, cache, max_error)
        published.compare(method(), space, space.program_of(record["judgement"]["kernel"]))


def kernel_options(every, quick="lambert_w"):
    """Return a parser whose studies are `every` by default, or in a quick run the one named."""
    parser = options()
    parser.add_argument("names", nargs="*", default=sized(every, quick=[quick]))
    parser.add_argument("--cache", type=stored_path, help="a folder for each study's judgement")
    return parser


def every_study():
    return [path.stem.removesuffix("_kernel") for path in sorted(STUDIES.glob("*_kernel.yaml"))]


if __name__ == "__main__":
    launch(main, kernel_options(every_study(), quick="kepler"))
