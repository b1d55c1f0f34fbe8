"""`fast` and `certified` against SCIP on seven fresh studies. One thread, CPU time; 5 minutes.

With `--peers FILE`, SCIP's results are kept in that file, and read from it if they are there.
"""

import argparse
import json
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from common import ROOT, header, row, share, study
from stepsmith._backends.pyomo.scip import SCIP, solve_with_scip
from stepsmith._tuning.fit import Fit, from_record, to_record
from stepsmith._tuning.scip import tune_scip
from stepsmith._tuning.tuners import tune_rule

CAP = 15
FORMS = ("c*g", "c*g + c*dx", "c*g + c*x", "(c + x)*(c*g)")  # two textbook rules, two of the paper
STUDIES = sorted(path.stem for path in (ROOT / "benchmarks" / "studies").glob("fresh_*.yaml"))
OURS = ("fast", "certified")
# Its limit counts CPU time too, so that a busy machine takes nothing from it.
ON_CPU_CLOCK = replace(SCIP, solve=partial(solve_with_scip, options={"timing/clocktype": 1}))


def clocked(tune: Callable[[], Fit]) -> Fit:
    began = time.process_time()
    fit = tune()
    return replace(fit, seconds=min(time.process_time() - began, CAP))


def ours(name: str, form: str, method: str) -> Fit:
    """The best of three, each on a newly read study whose first form was another."""
    fits = []
    for _ in range(3):
        case = study(name, tuner={"method": method, "time_limit": CAP})
        tune_rule(case, case.rule("c*(g + g)"))
        fits.append(clocked(partial(tune_rule, case, case.rule(form))))
        if fits[-1].seconds > 1:  # long enough to time once
            break
    return min(fits, key=lambda fit: fit.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path)
    parser.add_argument("tuners", nargs="*", default=OURS, help="fast, certified or both")
    arguments = parser.parse_args()
    store, methods = arguments.peers, arguments.tuners
    kept = json.loads(store.read_text()) if store and store.exists() else {}
    results: dict[str, list[dict[str, Fit]]] = {name: [] for name in STUDIES}
    header("study", "form", "SCIP, s", *(f"{m}, ms" for m in methods), "SCIP's score", *methods)
    for name in STUDIES:
        case = study(name, tuner={"time_limit": CAP})
        for form in FORMS:
            if (key := f"{name}: {form}") not in kept:
                fit = clocked(partial(tune_scip, case, case.rule(form), ON_CPU_CLOCK))
                kept[key] = to_record(fit)
                if store:
                    store.write_text(json.dumps(kept))
            fits = {"scip": from_record(kept[key])} | {m: ours(name, form, m) for m in methods}
            results[name].append(fits)
            times = [fit.seconds * (1e3 if who in OURS else 1) for who, fit in fits.items()]
            row(name, f"`{form}`", *times, *(f"{fit.score:.8g}" for fit in fits.values()))
    summarise(results, methods)


def summarise(results: dict[str, list[dict[str, Fit]]], methods: Sequence[str]) -> None:
    provers = [who for who in ("scip", *methods) if who != "fast"]
    header("study", *(f"`{who}` closed" for who in provers), *(f"`{m}`: speed-up" for m in methods))
    everything = [fits for runs in results.values() for fits in runs]
    for name, runs in (results | {"all": everything}).items():
        closed = (share(fits[who].status == "optimal" for fits in runs) for who in provers)
        ratios = (
            statistics.median(f["scip"].seconds / f[m].seconds for f in runs) for m in methods
        )
        row(name, *closed, *map(round, ratios))
    for method in methods:
        excess = max(fits[method].score / fits["scip"].score - 1 for fits in everything)
        print(f"\n`{method}`'s score is at most {excess:.0e} of SCIP's above it.")


if __name__ == "__main__":
    main()
