"""How two solvers' counts on the same instances compare, and how sure that is."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import betaincinv, stdtrit

from stepsmith._goals.solver.algorithm.trials import Trial, geometric_mean
from stepsmith._judging.bootstrap import paired_interval

_CONFIDENCE = 0.95
_FEW = 60  # instances; below, the bootstrap's interval is too narrow, and Student's widens it


@dataclass(frozen=True)
class Counts:
    """One solver on the first instances of a split. These pass between jobs as JSON.

    `cut` has the places at which a budget stopped it, so that it needs more than its `calls`.
    """

    calls: Sequence[int]
    solved: Sequence[bool]
    seconds: Sequence[float]
    cut: Sequence[int] = ()

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> Self:
        """Return the counts of these trials."""
        return cls(*([getattr(t, name) for t in trials] for name in ("calls", "solved", "seconds")))

    @property
    def failures(self) -> int:
        """The number of unsolved instances, less those on which a budget stopped it."""
        return self.solved.count(False) - len(self.cut)

    def charged(self, max_calls: int, trusts_cuts: bool = False) -> np.ndarray:
        """Return each solve's calls, with `max_calls` for a failure, as giving up is no saving.

        With `trusts_cuts`, a solve that a budget stopped counts only its calls so far.
        """
        is_cut = np.isin(range(len(self.calls)), self.cut) & trusts_cuts
        return np.where(is_cut | np.array(self.solved), self.calls, max_calls)

    def summary(self) -> dict[str, Any]:
        """Return the statistics of the solved instances, for the table of stock solvers."""
        calls = np.array(self.calls)[[*self.solved]]
        return {
            "instances": len(self.calls),
            "failures": self.failures,
            "calls": geometric_mean(calls) if calls.size else None,
            "mean_calls": calls.mean() if calls.size else None,
            "most_calls": calls.max() if calls.size else None,
            "cut_short": len(self.cut),
            "solved_in": [n if ok else None for n, ok in zip(self.calls, self.solved, strict=True)],
        }


def compare(
    own: Counts, rival: Counts, max_calls: int, instances: Sequence[Hashable]
) -> dict[str, Any] | None:
    """Return the rival's calls over `own`'s, with a paired bootstrap interval over `instances`.

    Only runs that the rival solves count, so its failures inflate nothing. Where it was cut short
    and `own` succeeds, its calls so far count, and the ratio is a lower bound. Return None if no
    run counts.
    """
    runs = [
        index
        for index, solved in enumerate(rival.solved[: len(own.calls)])
        if solved or (index in rival.cut and own.solved[index])
    ]
    if not runs:
        return None
    theirs, ours = np.array(rival.calls)[runs], own.charged(max_calls)[runs]
    gains = np.log(theirs / ours)
    numbers = {
        name: number for number, name in enumerate(dict.fromkeys(instances[i] for i in runs))
    }
    members = [numbers[instances[i]] for i in runs]
    sums, counts = np.bincount(members, gains), np.bincount(members)
    low = high = None
    if len(sums) > 1:
        ends = paired_interval(
            lambda drawn: sums[drawn].sum() / counts[drawn].sum(),
            [len(sums)],
            ((1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2),
        )
        if (count := len(sums)) < _FEW:
            error = np.std(sums - counts * gains.mean(), ddof=1) / counts.mean() / count**0.5
            reach = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * error
            ends = min(ends[0], gains.mean() - reach), max(ends[1], gains.mean() + reach)
        low, high = np.exp(ends)
    cut = sum(index in rival.cut for index in runs)
    return {
        "instances": len(runs),
        "calls": geometric_mean(ours),
        "opponent_calls": geometric_mean(theirs),
        "ratio": np.exp(gains.mean()),
        "low": low,
        "high": None if cut else high,
        "mean_calls": ours.mean(),
        "opponent_mean_calls": theirs.mean(),
        "worst": runs[gains.argmin()],
        "cut_short": cut,
    }


def failure_bound(failures: int, count: int) -> float:
    """Return Clopper and Pearson's upper confidence bound on the rate of failures."""
    return (
        1.0 if failures == count else float(betaincinv(failures + 1, count - failures, _CONFIDENCE))
    )
