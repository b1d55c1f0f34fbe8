"""Finding the rows of a table that sum up the others, and so are not data."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# Words for a total, in the languages that sheets often come in.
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
# A sheet rounds what it shows by up to this share. With more, data would match by chance.
_AS_DISPLAYED = 5e-3
# A last row that is the sum of fewer terms may be chance, as in 1, 2, 3.
_LEAST_TERMS = 3


def summary_row(labels: Sequence[str], values: np.ndarray, is_matrix: bool) -> int | None:
    """Return the index of the first row that is a total, a mean or the like, if there is one.

    `labels` holds each row's text, and `values` has shape (rows, columns). A scenario may well be
    called `average` or `max`, and many rows `total`, so such labels count only where the numbers
    agree. With `is_matrix` a label is needed, since one row may rightly be the others' sum.
    """
    words = [label.lower().strip(" :*.") for label in labels]
    counts = Counter(words)
    group_start = 0  # a subtotal covers the rows since the one before it
    with np.errstate(all="ignore"):
        for index, word in enumerate(words):
            if not _ANY_STATISTIC.search(word):
                continue
            if counts[word] == 1 and re.fullmatch(_TOTAL, word):
                return index
            group = values[group_start:index] if index else values[1:]
            group_start = index + 1
            if _is_named_statistic(word, values[index], group):
                return index
        if not is_matrix and _ends_in_sum(words, values):
            return len(values) - 1
    return None


def _is_named_statistic(label: str, row: np.ndarray, group: np.ndarray) -> bool:
    """Return whether `row` holds, in some column, the statistic of `group` that `label` names."""
    if len(group) <= 1:
        return False
    varies = (group != row).any(axis=0)  # a constant column is its own mean, which shows nothing
    for pattern, statistic in _STATISTICS.items():
        if re.search(rf"(?<!\w)({pattern})(?!\w)", label):
            same = np.isclose(row, statistic(group, axis=0), _AS_DISPLAYED, 0)
            if (same & varies).any():
                return True
    return False


def _ends_in_sum(words: list[str], values: np.ndarray) -> bool:
    """Return whether the last row is the sum of those above it.

    If it alone has no label in `words`, one column that agrees roughly is enough. Otherwise every
    column must agree to rounding.
    """
    above, last = values[:-1], values[-1]
    is_only_unlabelled = not words[-1] and all(words[:-1])
    same = np.isclose(last, above.sum(axis=0), _AS_DISPLAYED if is_only_unlabelled else 1e-12, 0)
    terms = np.count_nonzero(above, axis=0)
    if is_only_unlabelled:
        return bool((same & (terms > 1)).any())
    return bool(same.all() and terms.max(initial=0) >= _LEAST_TERMS and last.any())
