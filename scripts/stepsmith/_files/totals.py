"""Rows that sum up the others, and so are not data."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_TOTAL = (
    "(grand |sub-? ?)?(totals?|totale|totaal|totalt|sum|summe|summa|somme|suma|soma|"
    "(ins)?gesamt\\w*|razem|итого|всего|合[計计]|[総总][計计]|\u03c3|∑)"
)
_STATISTICS: dict[str, Callable[..., Any]] = {
    f"{_TOTAL}|all|overall": np.sum,
    "mean|average|avg|mittelwert|moyenne|media|all|overall": np.mean,
    "median": np.median,
    "min|minimum": np.min,
    "max|maximum": np.max,
    "std|stdev|sd|deviation": lambda rows, axis: np.std(rows, axis, ddof=1),
}
_ANY_STATISTIC = re.compile(rf"(?<!\w)({'|'.join(_STATISTICS)})(?!\w)")
_AS_DISPLAYED = 5e-3  # relative; a sheet rounds what it shows
_TOO_MANY_FOR_CHANCE = 3  # 1, 2, 3 ends in its own sum


def summary_row(labels: Sequence[str], values: np.ndarray, is_matrix: bool) -> int | None:
    """The first row that its label or its numbers show to be a total or the like.

    `labels` holds each row's text. A scenario may well be called `average` or `max`, and a kind
    `total`, so these count only where the numbers agree.
    """
    words = [label.lower().strip(" :*.") for label in labels]
    counts, previous = Counter(words), 0
    with np.errstate(all="ignore"):
        for index, word in enumerate(words):
            if not _ANY_STATISTIC.search(word):
                continue
            if counts[word] == 1 and re.fullmatch(_TOTAL, word):
                return index
            group = values[previous:index] if index else values[1:]
            previous = index + 1
            for pattern, statistic in _STATISTICS.items():
                if re.search(rf"(?<!\w)({pattern})(?!\w)", word) and len(group) > 1:
                    same = np.isclose(values[index], statistic(group, axis=0), _AS_DISPLAYED, 0)
                    if (same & (group != values[index]).any(axis=0)).any():
                        return index
        return None if is_matrix or not _ends_in_sum(words, values) else len(values) - 1


def _ends_in_sum(words: list[str], values: np.ndarray) -> bool:
    above, last = values[:-1], values[-1]
    stands_out = not words[-1] and all(words[:-1])
    same = np.isclose(last, above.sum(axis=0), _AS_DISPLAYED if stands_out else 1e-12, 0)
    terms = np.count_nonzero(above, axis=0)
    if stands_out:
        return bool((same & (terms > 1)).any())
    return bool(same.all() and terms.max(initial=0) >= _TOO_MANY_FOR_CHANCE and last.any())
