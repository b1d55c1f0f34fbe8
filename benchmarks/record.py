"""Record the cost, proof, gain and speed of finished studies, or compare them with a record.

python -m benchmarks record RESULTS [RESULTS ...] [--against FILE]

A change to the library should keep every proof, and every figure within a tenth. With `--against`,
the figures that did not are listed. Times are compared only on the same kind of processor. A quick
run first writes a tiny study's results, beside the first folder.
"""

import json
from pathlib import Path

from common import ROOT, run_workflow, shrunk_file
from harness import QUICK, header, launch, note, options, processor, row, stored_path

COLUMNS = ("study", "goal", "outcome", "cost", "proved", "gain", "ns")
ALLOWED_CHANGE = 0.1


def figures_of(folder: Path) -> list:
    """Return a study's row. The cost is the search's own score: operations, calls or the metric."""
    best, evidence, settings = (
        json.loads((folder / f"{name}.json").read_text())
        for name in ("best_rule", "evidence", "settings")
    )
    goal, proved, nanoseconds = settings["goal"]["kind"], "nothing", None
    comparison = evidence.get("solver", evidence)["comparison"] or {}
    if goal == "kernel":
        if evidence["kernel"]["proved_error_with_rounding"] is not None:
            proved = "with rounding"
        elif evidence["kernel"]["proved_error"] is not None:
            proved = "in exact arithmetic"
        nanoseconds = comparison["timings"][0]["kernel_ns"]
    elif goal == "fitter":
        nanoseconds = comparison["nanoseconds"]
    elif goal == "rule" and (evidence["proof"] or {}).get("proved"):
        proved = "the grammar's optimum"
    cells = [best["score"], proved, comparison.get("ratio"), nanoseconds]
    return [folder.name, goal, evidence["outcome"], *("-" if c is None else c for c in cells)]


def has_moved(before, after) -> bool:
    """Return whether a word has changed, or a number by more than is allowed."""
    if isinstance(before, str) or isinstance(after, str):
        return before != after
    return abs(after - before) > ALLOWED_CHANGE * abs(before)


def compare(rows: list[list], record: dict) -> None:
    """Report each figure that differs from the record's."""
    recorded = {each[0]: each for each in record["tables"][0]["rows"]}
    is_same_processor = record["hardware"]["processor"] == processor()
    shared, moved = [each for each in rows if each[0] in recorded], []
    for now in shared:
        rests_on_times = ("outcome", "gain", "ns") if now[1] in ("kernel", "fitter") else ()
        for column, before, after in zip(COLUMNS, recorded[now[0]], now, strict=True):
            if (is_same_processor or column not in rests_on_times) and has_moved(before, after):
                moved.append((now[0], column, before, after))
    note(f"{len(shared)} of the record's {len(recorded)} studies compared: {len(moved)} change(s)")
    if moved:
        header("study", "figure", "in the record", "now")
        for each in moved:
            row(*each)


def main(results: list[Path], against: Path | None) -> None:
    if QUICK:
        path = ROOT / "studies" / "kernels" / "lambert_w_kernel.yaml"
        run_workflow(shrunk_file(path, results[0]), results[0])
    folders = sorted(
        (path.parent for each in results for path in each.glob("*/settings.json")),
        key=lambda folder: folder.name,
    )
    if not folders:
        raise SystemExit(f"{results[0]} holds no finished study; run `stepsmith run` first")
    rows = [figures_of(folder) for folder in folders]
    header(*COLUMNS)
    for each in rows:
        row(*each)
    if against:
        compare(rows, json.loads(against.read_text()))


if __name__ == "__main__":
    parser = options()
    parser.add_argument("results", nargs="+", type=stored_path)
    parser.add_argument("--against", type=Path, help="a file that an earlier run saved")
    launch(main, parser)
