"""Race the solvers that each budget buys against fully tuned stock solvers.

python -m benchmarks solver_budgets [--budgets 500,2000] [--seed N] [NAME ...]

The exported file runs on fresh instances. The opponents are tuned here, with no limit on calls, and
the best on the fresh instances counts. The warm one is given the very solutions that the export
learnt from.
"""

import contextlib
import runpy
import statistics
import sys
import tempfile
from pathlib import Path
from unittest import mock

import yaml

import stepsmith
from common import QUICK_SETTINGS
from harness import QUICK, header, launch, note, options, row, sized, three_digits
from solvers import DEFAULT_STUDIES, named_studies, solved_by, solver_study
from stepsmith._goals.solver.algorithm.cases import cases_of, run_at
from stepsmith._goals.solver.algorithm.trials import Bench, geometric_mean
from stepsmith._goals.solver.evidence import verdict
from stepsmith._goals.solver.evidence.comparing import Counts, compare
from stepsmith._goals.solver.tuning.opponents import StockTuner, alone, contenders
from stepsmith._problems import instances, sandbox, user_code

FRESH, FRESH_IF_LARGE, LARGE = sized(200, quick=6), sized(24, quick=2), 1000
RETUNED = 4  # methods, from the nearest instance


@contextlib.contextmanager
def counting():
    """Count calls at the user's function itself, independently of the study's own count."""
    calls, imported = [], user_code._import

    def counted(function):
        return lambda *args, **keys: calls.append(None) or function(*args, **keys)

    class Module:
        def __init__(self, path):
            self.path = path

        def __getattr__(self, name):
            return counted(getattr(imported(self.path), name))

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(user_code, "_import", Module))
        for kind in (instances.FormulaInstance, instances.MatrixInstance):
            stack.enter_context(mock.patch.object(kind, "signals", counted(kind.signals)))
        yield calls


class Field:
    """Fresh instances of one study, and the stock solvers on them."""

    def __init__(self, study):
        used = study.settings.instances.test
        count = FRESH_IF_LARGE if study.runs()[0].start.size > LARGE else FRESH
        self.study = study.changed(instances={"test": used + count})
        self.bench, self.cases = Bench(self.study), cases_of(self.study, "test")[used:]
        self.ranked = StockTuner(self.bench, cases_of(self.study, "tune")).ranked()
        self.cold = self.best(self.ranked, ())

    def best(self, ranked, parts):
        stocks = (alone(each.stock, parts) for each in contenders(ranked))
        counts = (Counts.of(self.bench.trials(stock, self.cases)) for stock in stocks)
        return min(counts, key=lambda each: geometric_mean(each.charged(self.bench.max_calls)))

    def warm(self, parts):
        tuner = StockTuner(self.bench, cases_of(self.study, "select"), parts)
        return self.best(tuner.ranked(self.ranked[:RETUNED]), parts)

    def measure(self, solve, parts):
        results = [solved_by(solve, self.study, run_at(self.study, case)) for case in self.cases]
        own = Counts([r.nfev for r in results], [r.success for r in results], [])
        rivals = {"start": self.cold, "nearest": self.warm(parts)}
        found = {
            origin: compare(own, rival, self.bench.max_calls, self.cases)["ratio"]
            for origin, rival in rivals.items()
        }
        pairs = zip(own.solved, self.cold.solved, strict=True)
        lost = sum(theirs and not ours for ours, theirs in pairs)
        return found | {"stronger": min(found.values()), "lost": lost}


def measure(path, field, budget, seed):
    given = yaml.safe_load(path.read_text(encoding="utf-8"))
    given |= {"goal": {"kind": "solver", "budget": budget}, "instances": {"seed": seed}}
    if QUICK:
        given["search"] = QUICK_SETTINGS["solver"]["search"]
    with counting() as calls, contextlib.chdir(path.parent):
        found = stepsmith.search(stepsmith.load_study(given))
        judgement = found._judge.judgement
    with tempfile.TemporaryDirectory() as folder:
        found.export(folder)
        solve = runpy.run_path(str(Path(folder) / "solver.py"))["solve"]
    fresh = field.measure(solve, found._judge.space.training.builder.warm_parts)
    print(path.stem, budget, fresh, *verdict.sentences(judgement), file=sys.stderr)
    return judgement | fresh | {"counted": len(calls)}


def main(names, budgets, seed):
    sandbox._in_worker = True  # the examples' code runs here, where its calls are counted
    results = {int(budget): {} for budget in budgets.split(",")}
    for name in names or DEFAULT_STUDIES:
        path = named_studies()[name]
        field = Field(solver_study(path).changed(instances={"seed": seed}))
        for budget, found in results.items():
            found[name] = measure(path, field, budget, seed)
    for budget, found in results.items():
        note(f"Budget {budget:,}")
        ratios = ("start", "nearest", "stronger")
        gains = "gain over the start", "over the nearest", "over the stronger"
        header("study", "calls", "learnt from", "tested on", "its verdict", *gains, "lost")
        for name, each in found.items():
            claim = each["comparison"]
            claimed = (
                f"{three_digits(claim['ratio'])} ({verdict.interval(claim)})" if claim else "-"
            )
            row(
                *(name, f"{each['counted']:,}", each["fitted_on"], each["inside"]["instances"]),
                f"{verdict.outcome(each)}, {claimed}",
                *(three_digits(each[key]) for key in ratios),
                each["lost"],
            )
        means = (statistics.geometric_mean(each[key] for each in found.values()) for key in ratios)
        row("geometric mean", "", "", "", "", *map(three_digits, means), "")
        medians = (statistics.median(each[key] for each in found.values()) for key in ratios)
        row("median", "", "", "", "", *map(three_digits, medians), "")


if __name__ == "__main__":
    parser = options()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--budgets", default=sized("500,2000,10000", quick="500"))
    parser.add_argument("--seed", type=int, default=0)
    launch(main, parser)
