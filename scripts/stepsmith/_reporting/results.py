"""The result files that users and their programs read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from stepsmith._export.bundle import exports
from stepsmith._files.stored import write_csv, write_json, write_text
from stepsmith._reporting.summary import verdict
from stepsmith._settings.schema import Settings

_BASELINE_COLUMNS = (
    "method",
    "kind",
    "form",
    "rule",
    "score",
    "test_score",
    "divergent_share",
    "note",
)
_SIZE_COLUMNS = ("size", "form", "rule", "score", "select_score")
_EVIDENCE = ("split", "runs", "comparison", "behaviour", "seeds", "proof", "versions")


def publish(
    folder: Path,
    settings: Settings,
    judgement: Mapping[str, Any],
    minlp: Sequence[Mapping[str, Any]],
) -> None:
    best, history, (own, *others) = judgement["best"], judgement["history"], judgement["methods"]
    write_json(folder / "best_rule.json", best)
    infinite = float("inf")
    rows = [
        row | {key: infinite for key in ("score", "best_score") if row[key] is None}
        for row in history
    ]
    write_csv(folder / "history.csv", rows, list(history[0]))
    write_csv(folder / "baselines.csv", others, _BASELINE_COLUMNS)
    write_csv(folder / "sizes.csv", judgement["sizes"], _SIZE_COLUMNS)
    outcome, sentences = verdict(judgement)
    evidence = {
        "outcome": outcome,
        "verdict": sentences,
        "test_score": own["test_score"],
        "divergent_share": own["divergent_share"],
    }
    write_json(folder / "evidence.json", evidence | {key: judgement[key] for key in _EVIDENCE})
    for name in ("minlp", "export"):
        (folder / name).mkdir(exist_ok=True)
    for result in minlp:
        write_json(folder / "minlp" / f"{result['solver']}.json", result)
    for name, text in exports(best["rule"], settings).items() if best["rule"] else ():
        write_text(folder / "export" / name, text)
