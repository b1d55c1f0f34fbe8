"""Searches on the Bratu study at equal wall time, on one thread. 25 minutes."""

import statistics
import time

from common import header, row, study
from searching import method_for
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.runner import advance, design
from stepsmith._tuning.tuners import tune_rule

SECONDS, SEEDS = 100, range(5)


def main() -> None:
    case = study("bratu")
    tune_rule(case, case.rule("c*g"))
    began = time.perf_counter()
    method_for(case, "guided_bo", 0)
    training = time.perf_counter() - began
    print(f"Training the VAE took {training:.0f} s, which is charged to every run of guided_bo.")
    evaluator = Evaluator(case)
    header("method", "best score, by seed", "median", "median evaluations")
    for name in ("guided_bo", "evolution", "random"):
        scores, counts = [], []
        for seed in SEEDS:
            method = method_for(case, name, seed)
            history = evaluator.evaluate(design(method.space.study, seed))
            while True:
                # A form that an earlier run tuned is looked up, but charged its full time.
                clock, in_time = training * (name == "guided_bo"), []
                for entry in history:
                    clock += entry.proposal.seconds + entry.fit.seconds
                    in_time += [entry.fit.score] * (clock <= SECONDS)
                if clock > SECONDS:
                    break
                history = advance(
                    method, evaluator, history, len(history) + case.settings.search.batch
                )
            scores.append(min(in_time))
            counts.append(len(in_time))
        row(
            f"`{name}`",
            ", ".join(f"{score:.3f}" for score in scores),
            f"{statistics.median(scores):.3f}",
            statistics.median(counts),
        )


if __name__ == "__main__":
    main()
