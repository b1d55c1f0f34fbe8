"""Race the searches on the Bratu study at equal wall time.

It takes 35 minutes on one thread.
"""

import math
import statistics

from common import shrunk, study, timed
from harness import header, launch, note, row, sized
from searching import method_for
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.tuners import tune_rule
from stepsmith._goals.stages import space_of
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.methods import RandomSearch
from stepsmith._search.runner import advance, design

SECONDS, SEEDS = sized(100, quick=1), sized(range(8), quick=range(1))
METHODS = ("guided_bo", "evolution", "random")


def race(method: RandomSearch, evaluator: Evaluator, head_start: float) -> tuple[float, int]:
    """Return the best score and the number of evaluations that a search reaches in time."""
    history = evaluator.evaluate(design(method.space, method.seed))
    while True:
        # A form that an earlier run tuned is looked up, but charged its full time.
        clock, in_time = head_start, []
        for entry in history:
            clock += entry.proposal.seconds + entry.fit.seconds
            in_time += [entry.fit.score] * (clock <= SECONDS)
        if clock > SECONDS:
            return min(in_time, default=math.inf), len(in_time)
        history = advance(
            method, evaluator, history, len(history) + method.space.settings.search.batch
        )


def main() -> None:
    case = shrunk(study("bratu"), steps=2, search={"guesses": ["c*g"], "initial": 2})
    tune_rule(case, Rule.of(case, "c*g"))
    training, _ = timed(method_for, case, "guided_bo", 0)
    note(f"Training the VAE took {training:.0f} s, which is charged to every run of guided_bo.")
    evaluator, scores = Evaluator(space_of(case)), []
    header("seed", *(f"`{name}`" for name in METHODS))
    for seed in SEEDS:  # in turns, so that a change in the machine's load hits all alike
        results = [
            race(method_for(case, name, seed), evaluator, training if name == "guided_bo" else 0.0)
            for name in METHODS
        ]
        scores.append([score for score, _ in results])
        row(seed, *(f"{score:.3f} ({count})" for score, count in results))
    row("median", *(f"{statistics.median(column):.3f}" for column in zip(*scores, strict=True)))


if __name__ == "__main__":
    launch(main)
