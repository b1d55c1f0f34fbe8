"""Race solvers against the best stock solver, in calls and in failures.

python -m benchmarks solvers [NAME ...]      by default, the studies of studies/solvers
python -m benchmarks solvers --work          the solver's own time in a step, by size
"""

import itertools
import runpy
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import stepsmith
from common import ROOT, shrunk
from harness import header, launch, note, options, row, sized, three_digits
from stepsmith._goals.solver.algorithm.cases import WIDE_TEST, runs_of
from stepsmith._goals.solver.algorithm.trials import signals_of
from stepsmith._goals.solver.evidence import verdict
from stepsmith._goals.solver.export.runtime import parts
from stepsmith._goals.solver.export.runtime.counter import Counter
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.iteration import Step
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.opponents import alone
from stepsmith._problems import sandbox
from stepsmith._settings.problems import Distribution

INSIDE, OUTSIDE = sized((667, 333), quick=(6, 3))
FIRST_LIMIT = 40  # calls; an instance that no one solves is not worth the full limit twice
VARIANTS = (
    "the export",
    "without the fitted start",
    "without the preconditioner",
    "with the textbook step",
    "best stock solver, from the fitted start",
    "best stock solver, from the nearest solved instance",
    "best stock solver",
)
OWN_STUDIES = (
    *("logistic", "kinetics", "bratu", "h_equation", "poisson_em", "recycle"),
    *("density", "market_shares", "power_flow"),
)
DEFAULT_STUDIES = sized(OWN_STUDIES, quick=("recycle",))


def solver_study(path):
    return shrunk(stepsmith.load_study(path), instances={"tune": 12, "select": 4, "test": 6})


def named_studies():
    """Return the paths of the examples, and of families whose solutions are not isolated."""
    folders = ROOT / "studies" / "solvers", ROOT / "benchmarks" / "studies" / "solvers"
    paths = (path for folder in folders for path in folder.glob("*.yaml"))
    return {path.stem.removesuffix("_solver"): path for path in paths}


def is_outside(problem, run):
    drawn = [(problem.starts, run.start)]
    drawn += [(given, run.instance.parameters[name]) for name, given in problem.parameters.items()]
    for given, values in drawn:
        ends = isinstance(given, Distribution) and (given.uniform or given.log_uniform)
        if ends and (np.min(values) < ends[0] or np.max(values) > ends[1]):
            return True
    return False


def fresh_runs(study):
    """Return runs on instances that the study never drew."""
    used, (problem,) = study.settings.instances.test, study.settings.problems
    larger = study.changed(instances={"test": used + 3 * OUTSIDE})
    outside = (run for run in runs_of(larger, WIDE_TEST)[used:] if is_outside(problem, run))
    return larger.runs("test")[used:][:INSIDE], list(itertools.islice(outside, OUTSIDE))


def solved_by(solve, study, run, **limits):
    """Return the exported file's result on one run."""
    task = study.settings.task
    with signals_of(study, run) as signals:

        def function(x, **_):
            f, g = signals(x)
            return (f, g) if task.has_objective else g + x * task.returns_point

        return solve(function, run.start, run.instance.parameters, **limits)


def failures(study, solve, stock, runs):
    """Return how many runs the exported file solves, and how many only the stock solver does."""
    settings, solved, lost = study.settings, 0, 0
    for run in runs:
        if solved_by(solve, study, run, max_calls=FIRST_LIMIT).success:
            solved += 1
            continue
        with signals_of(study, run) as signals:
            counter = Counter(signals, settings.task.has_objective, settings.tolerance, 2000)
            alone(stock).run(counter, run.start, {})
        if counter.solved:
            succeeds = solved_by(solve, study, run).success
            solved, lost = solved + succeeds, lost + (not succeeds)
    return f"{solved} of {len(runs)}", lost


def measure(path):
    began = time.process_time()
    study = solver_study(path)
    found = stepsmith.search(study)
    judgement, seconds = found._judge.judgement, time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        found.export(folder)
        solve = runpy.run_path(str(Path(folder) / "solver.py"))["solve"]
    method = judgement["opponents"]["start"]["method"]
    (stock,) = (e.stock for e in found._judge.space.builder.opponents if e.stock.method == method)
    checks = [failures(study, solve, stock, runs) for runs in fresh_runs(study)]
    print(
        path.stem,
        verdict.outcome(judgement),
        *verdict.sentences(judgement),
        checks,
        file=sys.stderr,
    )
    return judgement | {"size": study.runs()[0].start.size, "cpu": seconds, "checks": checks}


def studies(names):
    sandbox._in_worker = True  # the examples' code runs here, where the clock sees it
    results = {name: measure(named_studies()[name]) for name in names or DEFAULT_STUDIES}
    origins = ("start", "nearest")
    header("study", "unknowns", "export's calls", *origins, "over the stronger", "worst")
    for name, each in results.items():
        found, rivals = each["comparison"], [each["opponents"][origin] for origin in origins]
        worst = each["instances"][found["worst"]]
        row(
            *(name, f"{each['size']:,}", three_digits(found["calls"])),
            *(f"{e['method']}, {three_digits(e['comparison']['opponent_calls'])}" for e in rivals),
            f"{three_digits(found['ratio'])} ({verdict.interval(found)})",
            f"{worst['calls']} to {worst['opponent_calls']}",
        )
    compared = {
        "the stronger": [each["comparison"] for each in results.values()],
        "the study's start": [
            each["opponents"]["start"]["comparison"] for each in results.values()
        ],
    }
    for name, found in compared.items():
        mean = statistics.geometric_mean(each["ratio"] for each in found)
        note(f"Geometric mean of the ratios over {name}: {mean:.2f}")
    header("study", "form", *VARIANTS)
    for name, each in results.items():
        calls = {
            r["variant"]: r["comparison"] and r["comparison"]["calls"] for r in each["ablation"]
        }
        cells = (three_digits(calls[key]) if calls.get(key) else "-" for key in VARIANTS)
        row(name, f"`{each['best']['form']}`", *cells)
    header(
        "study", "inside", "outside", "lost", "ms, stock", "ms", "CPU s", "calls", "repaid after"
    )
    for name, each in results.items():
        (inside, lost), (outside, also_lost) = each["checks"]
        times = (three_digits(1e3 * each["seconds"][key]) for key in ("opponent", "solver"))
        repaid = verdict.repaid_after(each)
        costs = round(each["cpu"]), f"{each['study_calls']:,}", f"{repaid:,}" if repaid else "never"
        row(name, inside, outside, lost + also_lost, *times, *costs)


def step_microseconds(size, operator, kind):
    rng, steps = np.random.RandomState(0), 40
    stiffness, rows = np.geomspace(1, 1e4, size), rng.normal(size=(40, size)) / size
    bands = np.array([[-0.1], [1.0], [-0.1]]) * np.full(size, 1e4)
    fitted = {
        "diagonal": parts.Diagonal(np.full(size, 1e-4)),
        "low rank": parts.LowRank(np.full(size, 1e-4), rows, 1e-4 * rows, True),
        "banded": parts.Banded((-1, 0, 1), bands),
    }[kind]
    own = (parts.Parts(size, {}, None, fitted),)
    solver, times = Solver(Step(1.0, (operator,), 1000), own, (Stock("CG", {}),), 10**6), []
    for _ in range(4):
        counter = Counter(lambda x: (0.0, stiffness * x - 1), False, 0.0, steps)
        began = time.process_time()
        solver.run(counter, np.zeros(size), {})
        times.append(time.process_time() - began)
    return round(1e6 * min(times) / steps)


def own_work():
    sizes = sized((1000, 10_000, 100_000), quick=(100, 1000))
    header("step", "preconditioner", *(f"{size:,}" for size in sizes))
    operators = [("anderson", (10, 0.03)), ("broyden", (20,)), ("lbfgs", (0.5, 10))]
    for operator, kind in zip(operators, ("low rank", "diagonal", "banded"), strict=True):
        row(operator[0], kind, *(step_microseconds(size, operator, kind) for size in sizes))


def main(names, work):
    if work:
        own_work()
    else:
        studies(names)


if __name__ == "__main__":
    parser = options()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--work", action="store_true")
    launch(main, parser)
