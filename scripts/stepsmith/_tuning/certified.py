"""The `certified` tuner: branch and bound over the constants alone."""

import math
import time
from dataclasses import replace

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.enclosure.tape import Tape, build_tape, enclose
from stepsmith._backends.native.scorer import NativeScorer
from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._backends.unrolling import require_algebra
from stepsmith._parallel import map_in_threads
from stepsmith._problems.study import Study
from stepsmith._tuning.fast import tune_fast
from stepsmith._tuning.fit import Fit, allowed_gap, first_feasible, with_bound

_MOST_OPEN_BOXES = 4_000_000
_ROUND_OPERATIONS = 8_000_000  # between looks at the clock
_LONGEST_ASPECT = 1e4


def tune_certified(
    study: Study, rule: Rule, threads: int = 1, start: Fit | None = None, cutoff: float = math.inf
) -> Fit:
    """Improve on `start` and bound the score. Boxes that cannot beat `cutoff` are not explored."""
    require_algebra(study, "the certified tuner")
    settings = study.settings
    tape = build_tape(study, rule)
    fit = start or tune_fast(study, rule, threads)
    scorer = NativeScorer(study.testbed(), rule)
    low, high = (np.full((1, len(rule.constants)), end) for end in settings.bounds.constants)
    boxes = _bounded(tape, low, high, np.array([-math.inf]), threads)
    deadline = time.monotonic() + settings.tuner.time_limit  # compiling does not count
    settled, note = math.inf, ""  # the least bound of the boxes that were set aside
    while True:
        best = min(fit.score, cutoff)
        # A little inside the gap, so that rounding cannot leave it open.
        done = (boxes[:, 0] >= best - 0.999 * allowed_gap(best, settings)) | (boxes[:, 1] < 0)
        settled = min(settled, boxes[done, 0].min(initial=math.inf))
        boxes = boxes[~done]
        if not len(boxes):
            break
        if time.monotonic() > deadline or len(boxes) > _MOST_OPEN_BOXES:
            note = (
                "stopped at tuner.time_limit"
                if len(boxes) <= _MOST_OPEN_BOXES
                else "stopped with too many open boxes"
            )
            break
        count = min(len(boxes), max(16, _ROUND_OPERATIONS // 2 // len(tape.code)))
        order = np.argpartition(boxes[:, 0], count - 1)
        halves = _bounded(tape, *_bisect(boxes[order[:count]]), threads)
        fit = _try_centres(study, rule, scorer, halves[halves[:, 0] < best], fit)
        boxes = np.vstack([boxes[order[count:]], halves])
    bound = float(min(settled, boxes[:, 0].min(initial=math.inf)))
    return replace(with_bound(fit, bound, allowed_gap(fit.score, settings)), note=note)


def _bounded(
    tape: Tape, lows: np.ndarray, highs: np.ndarray, inherited: np.ndarray, threads: int
) -> np.ndarray:
    """Boxes as rows: the lower bound, the constant to split (-1 if none can be), lows, highs."""
    shares = np.array_split(
        np.arange(len(lows)), threads if len(lows) * len(tape.code) > 50_000 else 1
    )
    parts = map_in_threads(lambda share: enclose(tape, lows[share], highs[share]), shares, threads)
    ranges, influence = (np.vstack(arrays) for arrays in zip(*parts, strict=True))
    middles = 0.5 * (lows + highs)
    widths = np.where((lows < middles) & (middles < highs), highs - lows, 0.0)
    axis = np.full(len(lows), -1)
    if widths.size:
        # A constant with no first-order influence must still be split in the end.
        eligible = widths * _LONGEST_ASPECT > widths.max(axis=1, keepdims=True)
        priority = np.where(eligible, np.nan_to_num(influence) + 1e-12 * widths, -1.0)
        axis = np.where(eligible.any(axis=1), priority.argmax(axis=1), -1)
    return np.column_stack([np.fmax(ranges[:, 0], inherited), axis, lows, highs])


def _bisect(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lows, highs = np.hsplit(boxes[:, 2:], 2)
    split = np.arange(lows.shape[1]) == boxes[:, 1:2]
    middles = 0.5 * (lows + highs)
    return (
        np.vstack([lows, np.where(split, middles, lows)]),
        np.vstack([np.where(split, middles, highs), highs]),
        np.tile(boxes[:, 0], 2),
    )


def _try_centres(
    study: Study, rule: Rule, scorer: NativeScorer, boxes: np.ndarray, fit: Fit
) -> Fit:
    lows, highs = np.hsplit(boxes[:, 2:], 2)
    centres = 0.5 * (lows + highs)
    scores = scorer(centres)
    if not len(scores) or scores.min() >= min(fit.score, INFEASIBLE):
        return fit
    found = first_feasible(study, rule, [centres[scores.argmin()]])
    return found if found.score < fit.score else fit
