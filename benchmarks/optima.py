"""Count how often a search reaches a grammar's optimum in 100 evaluations.

Each set of grammars takes 10 minutes. Change the search by the development set alone, so that the
others stay a fair test.
"""

import math
import statistics

from common import ROOT, shrunk
from harness import header, launch, row, share, sized
from searching import TINY_GRAMMAR, Bench, search_options
from stepsmith._search.records import History
from stepsmith._workflow.reading import read_study

BUDGET, INITIAL = sized((100, 10), quick=(5, 3))
GRAMMARS = ROOT / "benchmarks" / "studies" / "grammars"


def evaluations_to(goal: float, history: History) -> float:
    return next((n for n, entry in enumerate(history, 1) if entry.fit.score <= goal), math.inf)


def main(grammars, only, methods, seeds, cache) -> None:
    header("grammar", "task", "forms", "optimum", *(f"`{name}`" for name in methods))
    totals: dict[str, list[bool]] = {name: [] for name in methods}
    paths = sorted((GRAMMARS / grammars).glob(f"{only}.yaml"))
    for path in sized(paths, quick=paths[:1]):
        case = read_study(path).changed(search={"initial": INITIAL, "iterations": BUDGET - INITIAL})
        bench = Bench(shrunk(case, grammar=TINY_GRAMMAR), cache)
        everything = bench.everything()
        best, cells = everything[0].fit, []
        goal = bench.as_good_as(best.score)
        for name in methods:
            runs = (bench.run(name, seed, goal) for seed in range(seeds))
            needed = [evaluations_to(goal, history) for history in runs]
            hits, median = [n <= BUDGET for n in needed], statistics.median_high(needed)
            totals[name] += hits
            cells.append(f"{sum(hits)}" + (f" ({median})" if median <= BUDGET else ""))
        row(path.stem, case.settings.task, f"{len(everything):,}", f"`{best.form}`", *cells)
    row("all", "", "", "", *map(share, totals.values()))


if __name__ == "__main__":
    parser = search_options(("guided_bo", "evolution", "random"), seeds=20)
    parser.add_argument("grammars", choices=("development", "reported", "many_constants"))
    parser.add_argument("--only", default="*", help="a pattern for the grammars' names")
    launch(main, parser)
