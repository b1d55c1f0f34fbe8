"""The held-out results of the example studies, from the folder that `make examples` writes."""

import json
import sys
from pathlib import Path

from common import header, row
from stepsmith._goals.rule.verdict import short_rule
from stepsmith._settings.tasks import TASKS

EXAMPLES = ("least_squares", "logistic", "kinetics", "kepler", "colebrook", "bratu", "line_search")


def main(results: Path) -> None:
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
    for name in (name for name in EXAMPLES if (results / name).exists()):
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
    main(Path(sys.argv[1] if sys.argv[1:] else "results"))
