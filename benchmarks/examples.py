"""Tabulate the held-out results that `make examples` has written.

A quick run first writes a tiny study's results, beside that folder.
"""

import json
from pathlib import Path

from common import ROOT, run_workflow, shrunk_file
from harness import QUICK, header, launch, options, row, stored_path
from stepsmith._goals.rule.evidence.describing import short_rule
from stepsmith._settings.tasks import TASKS

EXAMPLES = ("least_squares", "logistic", "kinetics", "kepler", "colebrook", "bratu", "line_search")
TINY = {
    "instances": {"tune": 8, "select": 8, "test": 8},
    "search": {"method": "random", "guesses": ["c*f/df"], "initial": 1, "iterations": 0},
}


def main(results: Path) -> None:
    if QUICK:
        run_workflow(shrunk_file(ROOT / "studies" / "kepler.yaml", results, **TINY), results)
    names = [name for name in EXAMPLES if (results / name).exists()]
    if not names:
        raise SystemExit(f"{results} holds no example's results; run `make examples` first")
    header(
        "study",
        "step",
        "best baseline",
        "ratio",
        "95% interval",
        "divergent",
        "at 10 times the steps",
        "local rate",
    )
    for name in names:
        best, evidence, settings = (
            json.loads((results / name / f"{file}.json").read_text())
            for file in ("best_rule", "evidence", "settings")
        )
        comparison, own = evidence["comparison"], evidence["behaviour"][0]
        row(
            name,
            f"`{short_rule(best['rule'], TASKS[settings['task']])}`",
            comparison["baseline"],
            f"{comparison['ratio']:.3g}",
            f"{comparison['low']:.3g} to {comparison['high']:.3g}",
            f"{evidence['divergent_share']:.0%}",
            "-" if own["long_divergent_share"] is None else f"{own['long_divergent_share']:.0%}",
            "-"
            if own["local_rate"] is None
            else "diverges"
            if own["local_rate"] >= 1e9
            else f"{own['local_rate']:.2g}",
        )


if __name__ == "__main__":
    parser = options()
    parser.add_argument("results", nargs="?", type=stored_path, default="results")
    launch(main, parser)
