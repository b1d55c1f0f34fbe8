"""The comparison of a study's searches, made from the rows of history.csv.

A search is one method with one seed. A form is a candidate algorithm whose constants are still
free. In the stored rows, a score that is infinite is None.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from stepsmith._reporting.wording import figure

Record = Mapping[str, Any]


def rows_by_search(history: Sequence[Record]) -> dict[str, dict[int, list[Record]]]:
    """Return the rows of history.csv by method and then by seed, all in their own order."""
    grouped: dict[str, dict[int, list[Record]]] = {}
    for row in history:
        grouped.setdefault(row["search"], {}).setdefault(row["seed"], []).append(row)
    return grouped


def _score(row: Record) -> float:
    return math.inf if row["score"] is None else row["score"]


def _summary(rows: Sequence[Record]) -> Record:
    """Return the row of searches.csv for one search, from its rows of history.csv.

    A repeat is a form that the same search has proposed before. An invalid tree has no form, and so
    is never a repeat.
    """
    best = min(rows, key=_score)
    forms = [row["form"] for row in rows if row["status"] != "invalid"]
    return {
        "search": best["search"],
        "seed": best["seed"],
        "score": _score(best),
        "form": best["form"] if best["rule"] else None,
        "rule": best["rule"],
        "evaluations": len(rows),
        "repeats": len(forms) - len(set(forms)),
        "invalid": len(rows) - len(forms),
        "cpu_seconds": sum(row["seconds"] + row["proposal_seconds"] for row in rows),
    }


def summaries(history: Sequence[Record]) -> dict[str, list[Record]]:
    """Return the rows of searches.csv by method: one for each of its seeds."""
    return {
        method: [_summary(rows) for rows in by_seed.values()]
        for method, by_seed in rows_by_search(history).items()
    }


def score_sentences(history: Sequence[Record]) -> list[str]:
    """Say how the best score varies with the method and the seed, if the study ran several."""
    by_method = summaries(history)
    sentences = []
    for method, searches in by_method.items():
        scores = [search["score"] for search in searches]
        of_method = f" of `{method}`" if len(by_method) > 1 else ""
        if not math.isfinite(min(scores)):
            if len(by_method) > 1:
                sentences.append(f"`{method}` found nothing feasible.")
        elif len(scores) > 1:
            sentences.append(f"Scores{of_method} over {len(scores)} seeds: {_spread(scores)}.")
        elif len(by_method) > 1:
            sentences.append(f"Best score{of_method}: {figure(scores[0])}.")
    return sentences


def _spread(scores: Sequence[float]) -> str:
    """Give the best, median and worst of the seeds' scores, of which some may be infinite."""
    text = (
        f"best {figure(min(scores))}, median {figure(statistics.median(scores))},"
        f" worst {figure(max(scores))}"
    )
    if failures := scores.count(math.inf):
        text += f"; {failures} found nothing feasible"
    return text
