"""What searching a kernel's form adds: guided_bo, random and one fixed template, by cost.

Neither search gets the default guesses. The template is fitted and trimmed as any form is.
"""

import statistics

import stepsmith
from common import ROOT, header, row
from stepsmith._api import trained_codec
from stepsmith._goals.stages import space_of
from stepsmith._search.runner import best_score, run_search

STUDIES = ("colebrook", "kepler", "lambert_w", "peng_robinson", "prandtl_meyer")
TEMPLATE = "halley(ratio(scaled, scaled))"
INITIAL, EVALUATIONS, SEEDS = 8, 32, range(3)


def main():
    header("study", "template", "random", "guided_bo")
    gains = {"random": [], "guided_bo": []}
    for name in STUDIES:
        study = stepsmith.load_study(ROOT / "studies" / "kernels" / f"{name}_kernel.yaml")
        first, costs = space_of(study), {}
        template = first.tune(TEMPLATE).score
        codec = trained_codec(study.settings.tree_grammar, study.settings.vae.model_dump_json())
        for method, ratios in gains.items():
            search = {"guesses": [], "initial": INITIAL, "iterations": EVALUATIONS - INITIAL}
            space = space_of(study.changed(search=search | {"method": method}))
            space.tuner = first.tuner  # which remembers the forms that it has built
            costs[method] = [best_score(run_search(space, seed, codec)) for seed in SEEDS]
            ratios += [cost / template for cost in costs[method]]
        row(name, template, *(", ".join(f"{cost:g}" for cost in each) for each in costs.values()))
    row("geometric mean, in templates", 1, *map(statistics.geometric_mean, gains.values()))


if __name__ == "__main__":
    main()
