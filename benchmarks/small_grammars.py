"""Count how often a search reaches the optimum, on the paper's cases and four others.

It takes 10 minutes.
"""

import statistics

from common import shrunk, study
from harness import header, launch, row, share, sized
from searching import TINY_GRAMMAR, TINY_SEARCH, Bench, search_options
from stepsmith._search.records import INVALID, History
from stepsmith._search.runner import best_score

PAPER = {"paper_case_1": 1.274861, "paper_case_2": 0.640274}  # the score of (c + x)*(c*g)
OTHERS = ("unseen_ratio", "unseen_momentum", "unseen_root", "unseen_waves")
EARLY = 31  # evaluations: the paper's budget for case 1


def as_published(bench: Bench, optimum: float, histories: list[History]) -> list[object]:
    scores = [best_score(history) for history in histories]
    proposed = [e for history in histories for e in history if e.proposal.origin != "initial"]
    goals = (bench.as_good_as(goal) for goal in (optimum, PAPER[bench.case.name]))
    return [
        *(share(score <= goal for score in scores) for goal in goals),
        statistics.median(scores),
        f"{statistics.mean(entry.fit.status == INVALID for entry in proposed):.0%}",
    ]


def main(methods, seeds, cache) -> None:
    with_latent_bo = "latent_bo" in methods
    methods, seeds = [name for name in methods if name != "latent_bo"], range(seeds)
    header("study", "forms", "optimum", "evaluations", *(f"`{name}`" for name in methods))
    published = []
    for name in sized((*PAPER, *OTHERS), quick=("paper_case_1",)):
        bench = Bench(shrunk(study(name), grammar=TINY_GRAMMAR, search=TINY_SEARCH), cache)
        everything, search = bench.everything(), bench.case.settings.search
        best = everything[0].fit
        goal = bench.as_good_as(best.score)
        runs = {method: [bench.run(method, seed, goal) for seed in seeds] for method in methods}
        for count in sorted({EARLY, search.initial + search.iterations}):
            hits = [share(best_score(h[:count]) <= goal for h in runs[m]) for m in methods]
            row(name, len(everything), f"`{best.form}`, {best.score:.6g}", count, *hits)
        if name in PAPER and with_latent_bo:
            runs["latent_bo"] = [bench.run("latent_bo", seed) for seed in seeds]
            published += [
                (name, f"`{method}`", *as_published(bench, best.score, histories))
                for method, histories in runs.items()
            ]
    if published:
        header("study", "method", "optimum", "`(c + x)*(c*g)` or better", "median best", "invalid")
    for cells in published:
        row(*cells)


if __name__ == "__main__":
    launch(main, search_options(("guided_bo", "evolution", "random", "latent_bo"), seeds=50))
