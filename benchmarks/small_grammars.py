"""How often each search reaches the exhaustive optimum of a depth-2 grammar. 15 minutes."""

import statistics

from common import header, row, share, study
from searching import method_for, run
from stepsmith._goals.stages import space_of
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.records import INVALID
from stepsmith._search.runner import best_score, design

PAPER = {"paper_case_1": 1.274861, "paper_case_2": 0.640274}  # the score of (c + x)*(c*g)
UNSEEN = ("unseen_ratio", "unseen_momentum", "unseen_root", "unseen_waves")
METHODS = ("guided_bo", "evolution", "random")
SEEDS = range(50)


def main() -> None:
    header("study", "forms", "optimum", "evaluations", *(f"`{name}`" for name in METHODS))
    published = []
    for name in (*PAPER, *UNSEEN):
        case = study(name)
        evaluator = Evaluator(space_of(case))
        everything = evaluator.evaluate(
            design(space_of(case.changed(search={"method": "exhaustive"})), 0)
        )
        best = min(everything, key=lambda entry: entry.fit.score).fit
        runs = {
            method: [run(method_for(case, method, seed), evaluator) for seed in SEEDS]
            for method in METHODS
        }
        budget = len(runs["random"][0])
        for count in sorted({31, budget}):
            hits = [
                share(best_score(h[:count]) <= best.score * (1 + 1e-4) for h in runs[method])
                for method in METHODS
            ]
            row(name, len(everything), f"`{best.form}`, {best.score:.6g}", count, *hits)
        if name in PAPER:
            runs["latent_bo"] = [
                run(method_for(case, "latent_bo", seed), evaluator) for seed in SEEDS
            ]
            published += [
                (name, method, histories, best.score) for method, histories in runs.items()
            ]

    header(
        "study",
        "method",
        "optimum",
        "`(c + x)*(c*g)` or better",
        "median best",
        "invalid proposals",
        "proposing, s",
    )
    for name, method, histories, optimum in published:
        scores = [best_score(history) for history in histories]
        proposed = [
            entry
            for history in histories
            for entry in history
            if entry.proposal.origin != "initial"
        ]
        row(
            name,
            f"`{method}`",
            *(
                share(score <= goal * (1 + 1e-4) for score in scores)
                for goal in (optimum, PAPER[name])
            ),
            statistics.median(scores),
            f"{statistics.mean(entry.fit.status == INVALID for entry in proposed):.0%}",
            f"{sum(entry.proposal.seconds for entry in proposed) / len(histories):.2f}",
        )


if __name__ == "__main__":
    main()
