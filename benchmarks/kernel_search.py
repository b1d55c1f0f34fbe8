"""Compare guided_bo with random search on kernels, at equal evaluations and time.

python -m benchmarks kernel_search [--guesses] [NAME ...]

Only with --guesses does a search begin with the default guesses. A study's forms are tuned once,
and a search is charged the CPU time that each took then, and the time of its own proposals.
"""

import itertools
import statistics
import time
from dataclasses import replace
from functools import cache

from harness import header, launch, note, options, row, sized
from kernels import kernel_study
from stepsmith._api import trained_codec
from stepsmith._goals.stages import space_of
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.runner import advance, best_score, design, make_method

STUDIES = [
    "lambert_w",
    "prandtl_meyer",
    "wall_law",
    "ease_out",
    "langevin",
    "colebrook",
    "kepler",
    "peng_robinson",
    "critical_depth",
    "implied_volatility",
]
SEEDS = sized(range(5), quick=range(1))
# How many first forms there are, without and with the guesses, and how many a search adds.
INITIAL, INITIAL_WITH_GUESSES, PROPOSED = sized((8, 18, 16), quick=(2, 2, 2))


class Bench:
    def __init__(self, name, with_guesses):
        self.guesses = ["classical"] if with_guesses else []
        self.initial = INITIAL_WITH_GUESSES if with_guesses else INITIAL
        self.study = kernel_study(name)
        self.space, self.tuning = space_of(self.study), 0.0
        self.space.tune("halley(poly(best, best))")  # what every search must do first is not timed
        self.tune = cache(self._tune)

    def _tune(self, form):
        began = time.process_time()
        fit = self.space.tune(form)
        self.tuning += (seconds := time.process_time() - began)
        return replace(fit, seconds=seconds)

    def steps(self, method, seed, codec):
        """Yield the history and its seconds so far, after each batch."""
        search = {"guesses": self.guesses, "initial": self.initial, "method": method}
        space = space_of(self.study.changed(search=search))
        space._solved, space.tune = self.space._solved, lambda form, *_: self.tune(form)
        began, evaluator = time.process_time() - self.tuning, Evaluator(space)
        proposer, history = make_method(space, seed, codec), evaluator.evaluate(design(space, seed))
        while True:
            own = time.process_time() - self.tuning - began
            yield history, own + sum(entry.fit.seconds for entry in history)
            history = advance(
                proposer, evaluator, history, len(history) + space.settings.search.batch
            )

    def after(self, method, seed, codec=None):
        """Return the least cost after a fixed number of evaluations, and their seconds."""
        steps = self.steps(method, seed, codec)
        history, seconds = next(step for step in steps if len(step[0]) >= self.initial + PROPOSED)
        return best_score(history), seconds

    def within(self, method, seed, seconds):
        """Return the least cost within so many seconds, and the number of evaluations."""
        steps = self.steps(method, seed, None)
        first = next(steps)
        history, _ = [first, *itertools.takewhile(lambda step: step[1] <= seconds, steps)][-1]
        return best_score(history), len(history)


def main(names, guesses):
    settings = Bench(names[0], guesses).study.settings
    began = time.process_time()
    codec = trained_codec(settings.tree_grammar, settings.vae.model_dump_json())
    note(f"No search is charged the VAE, which took {time.process_time() - began:.0f} s.")
    header(
        "study",
        "guesses",
        "`guided_bo`",
        "`evolution`",
        "`random`",
        "in equal time",
        "its evaluations",
    )
    means = []
    for name in names:
        bench, rows = Bench(name, guesses), []
        guessed = min(bench.tune(form).score for form in bench.space.classical())
        for seed in SEEDS:
            guided, seconds = bench.after("guided_bo", seed, codec)
            others = (bench.after(method, seed)[0] for method in ("evolution", "random"))
            rows.append((guessed, guided, *others, *bench.within("random", seed, seconds)))
        means.append([*map(statistics.geometric_mean, zip(*rows, strict=True))])
        row(name, *(f"{mean:.1f}" for mean in means[-1]))
    overall = map(statistics.geometric_mean, zip(*means, strict=True))
    row("geometric mean", *(f"{mean:.1f}" for mean in overall))


if __name__ == "__main__":
    parser = options()
    parser.add_argument("names", nargs="*", default=sized(STUDIES, quick=STUDIES[:1]))
    parser.add_argument("--guesses", action="store_true")
    launch(main, parser)
