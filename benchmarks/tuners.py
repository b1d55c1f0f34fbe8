"""Race the tuners `fast` and `certified` against SCIP.

Times are CPU time on one thread. Each set of studies takes 7 minutes.

`fresh` has four fixed forms on seven studies. `paper_grammar` draws forms of the paper's grammar on
least-squares and polynomial studies, and checks `fast` against the proved optimum of every form.
With `--peers FILE`, SCIP's results are kept in that file, and read from it if they are there.
"""

import json
import math
import random
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from common import ROOT, shrunk, study
from harness import header, launch, note, options, row, share, sized, stored_path
from searching import TINY_GRAMMAR
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.backends.pyomo.scip import SCIP, solve_with_scip
from stepsmith._goals.rule.tuning.scip import tune_scip
from stepsmith._goals.rule.tuning.tuners import tune_rule
from stepsmith._goals.stages import space_of
from stepsmith._search.fit import Fit, from_record, to_record

CAP = sized(15, quick=0.3)
FORMS = ("c*g", "c*g + c*dx", "c*g + c*x", "(c + x)*(c*g)")  # two textbook rules, two of the paper
FOLDER = ROOT / "benchmarks" / "studies"
STUDIES = {
    "fresh": sorted(path.stem for path in FOLDER.glob("fresh_*.yaml")),
    "paper_grammar": sorted(f"paper_grammar/{p.stem}" for p in FOLDER.glob("paper_grammar/*")),
}
# How many forms of each kind are drawn from each study.
DRAWS = sized(
    {"1 constant": 3, "2 constants": 3, "infeasible": 2}, quick={"1 constant": 1, "infeasible": 1}
)
OURS = ("fast", "certified")
# Its limit counts CPU time too, so that a busy machine takes nothing from it.
ON_CPU_CLOCK = replace(SCIP, solve=partial(solve_with_scip, options={"timing/clocktype": 1}))


def clocked(tune: Callable[[], Fit]) -> Fit:
    began = time.process_time()
    fit = tune()
    return replace(fit, seconds=min(time.process_time() - began, CAP))


def fastest_fit(name: str, form: str, method: str) -> Fit:
    """Return the fastest of three fits, each on a new study that is warmed up on another form."""
    fits = []
    for _ in range(3):
        case = study(name, tuner={"method": method, "time_limit": CAP})
        tune_rule(case, Rule.of(case, "c*(g + g)"))
        fits.append(clocked(partial(tune_rule, case, Rule.of(case, form))))
        if fits[-1].seconds > 1:  # long enough to time once
            break
    return min(fits, key=lambda fit: fit.seconds)


@cache
def proved(name: str) -> list[Fit]:
    """Return the certified fit of each form of the study's grammar that has a constant."""
    case = study(name, tuner={"method": "certified", "time_limit": CAP})
    case = shrunk(case, grammar=TINY_GRAMMAR)
    rules = (Rule.of(case, form) for form in space_of(case).everything)
    return [tune_rule(case, rule) for rule in rules if rule.constants]


def kind(fit: Fit) -> str:
    if not fit.rule:
        return "infeasible"
    count = len(fit.constants)
    return f"{count} constants" if count > 1 else f"{count} constant"


def drawn(name: str) -> dict[str, str]:
    """Return random forms with their kinds.

    Most forms are infeasible, so each kind is drawn on its own.
    """
    rng, forms = random.Random(name), {}
    for wanted, count in DRAWS.items():
        pool = sorted(fit.form for fit in proved(name) if kind(fit) == wanted)
        forms |= dict.fromkeys(rng.sample(pool, count), wanted)
    return forms


def main(studies, peers, tuners) -> None:
    store, methods, is_drawn = peers, tuners, studies != "fresh"
    names = sized(STUDIES[studies], quick=STUDIES[studies][:1])
    kept = json.loads(store.read_text()) if store and store.exists() else {}
    results: dict[str, list[dict[str, Fit]]] = {}
    header("study", "form", "SCIP, s", *(f"{m}, ms" for m in methods), "SCIP's score", *methods)
    for name in names:
        case = study(name, tuner={"time_limit": CAP})
        for form, group in (drawn(name) if is_drawn else dict.fromkeys(FORMS, name)).items():
            if (key := f"{name}: {form}") not in kept:
                fit = clocked(partial(tune_scip, case, Rule.of(case, form), ON_CPU_CLOCK))
                kept[key] = to_record(fit)
                if store:
                    store.write_text(json.dumps(kept))
            fits = {"scip": from_record(kept[key])} | {
                m: fastest_fit(name, form, m) for m in methods
            }
            results.setdefault(group, []).append(fits)
            times = [fit.seconds * (1e3 if who in OURS else 1) for who, fit in fits.items()]
            row(name, f"`{form}`", *times, *(f"{fit.score:.8g}" for fit in fits.values()))
    summarise(results, methods)
    if is_drawn:
        check_optima(names)


def summarise(results: dict[str, list[dict[str, Fit]]], methods: Sequence[str]) -> None:
    provers = [who for who in ("scip", *methods) if who != "fast"]
    header("forms", *(f"`{who}` closed" for who in provers), *(f"`{m}`: speed-up" for m in methods))
    everything = [fits for runs in results.values() for fits in runs]
    feasible = [fits for fits in everything if any(fit.rule for fit in fits.values())]
    for name, runs in (results | {"feasible": feasible, "all": everything}).items():
        closed = (
            share(f[who].status in ("optimal", "infeasible") for f in runs) for who in provers
        )
        ratios = (
            statistics.median(f["scip"].seconds / f[m].seconds for f in runs) for m in methods
        )
        row(name, *closed, *map(round, ratios))
    for method in methods:
        excess = max(f[method].score / f["scip"].score - 1 for f in everything if f["scip"].rule)
        note(f"`{method}`'s score is at most {excess:.0e} of SCIP's above it.")


def check_optima(names: Sequence[str]) -> None:
    header("study", "`certified` closed", "`fast` reaches the optimum, if feasible", "worst excess")
    for name in names:
        case, fits = study(name), proved(name)
        excesses = [
            tune_rule(case, Rule.of(case, fit.form)).score / fit.score - 1
            for fit in fits
            if math.isfinite(fit.score)
        ]
        closed = share(fit.status in ("optimal", "infeasible") for fit in fits)
        reached = share(excess <= case.settings.tuner.gap for excess in excesses)
        row(name, closed, reached, f"{max(excesses):.0e}")


if __name__ == "__main__":
    parser = options()
    parser.add_argument("studies", choices=STUDIES)
    parser.add_argument("--peers", type=stored_path)
    parser.add_argument("--tuners", nargs="*", choices=OURS, default=OURS)
    launch(main, parser)
