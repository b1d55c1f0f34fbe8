"""Fitting many curves a chunk at a time, on some threads, in bounded memory."""

import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

import numpy as np

from stepsmith._goals.fitter.export.runtime.arrays import (
    as_plain_doubles,
    forget_pages,
    gathered,
    is_stored_by_point,
)
from stepsmith._goals.fitter.export.runtime.compiling import FitRows

# Each chunk ends with lanes that idle while its hardest curves finish, so chunks are large.
_CHUNK_NUMBERS = 2**19
_MOST_CURVES = 2**16  # in a chunk
_FEWEST_NUMBERS = 2**13  # that are worth a thread
_QUIET_SECONDS = 2.0  # before any progress is shown
_LOGGED_SECONDS = 15.0  # between the lines of progress, where they go to no terminal
Progress = Callable[[int, int], object]


def _printing_progress(name: str) -> Progress:
    """Return a function that prints how far the work has come, once it has taken long."""
    began, is_terminal = time.monotonic(), bool(sys.stderr and sys.stderr.isatty())
    due, has_shown = began + _QUIET_SECONDS, False

    def show(done: int, total: int) -> None:
        """Print the curves done and the time left, if a line is due."""
        nonlocal due, has_shown
        now, is_last = time.monotonic(), done == total
        # The last line is printed only to close earlier ones, so quick work stays silent.
        is_due = has_shown if is_last else now >= due
        if sys.stderr and is_due:
            due, has_shown = now + (0.2 if is_terminal else _LOGGED_SECONDS), True
            left = (now - began) * (total - done) / done
            line = f"{name}: {done:,} of {total:,} curves, {left:.0f} s left  "
            print(line, end="\r" if is_terminal and not is_last else "\n", file=sys.stderr)

    return show


def _as_done(
    pool: ThreadPoolExecutor, threads: int, work: Callable[[int], int], tasks: Iterable[int]
) -> Iterator[int]:
    """Yield each task's result. A thread goes on only then, so a progress function can stop it."""
    waiting = iter(tasks)
    running = {pool.submit(work, task) for task in islice(waiting, threads)}
    while running:
        ended, running = wait(running, return_when=FIRST_COMPLETED)
        for future in ended:
            yield future.result()
            running |= {pool.submit(work, task) for task in islice(waiting, 1)}


def thread_count(name: str, workers: Any) -> int:
    """Return the number of threads that the argument `workers` of the function `name` asks for."""
    if not isinstance(workers, (int, np.integer)) or (workers < 1 and workers != -1):
        raise ValueError(f"{name}: workers must be 1 or more, or -1, not {workers!r}")
    if workers != -1:
        return int(workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Chunks:
    """Curves to be fitted, and the arrays that their results go to.

    Every array begins with the axes of `leading`, which has an entry for each curve.

    Attributes:
        run: the fitter.
        y: the curves.
        inputs: their other inputs, in the order in which `run` takes them.
        result: the arrays to fill.
        mask: the curves to fit, or None for all. The results of the others are left as they are.
    """

    def __init__(
        self,
        run: FitRows,
        leading: tuple[int, ...],
        y: np.ndarray,
        inputs: Sequence[np.ndarray],
        result: Sequence[np.ndarray],
        mask: np.ndarray | None = None,
    ) -> None:
        self.run, self.y, self.inputs, self.result, self.mask = run, y, inputs, result, mask
        self.leading, self.count = leading, math.prod(leading)
        # A file that is stored by point, in Fortran order, is read in that order.
        self._is_by_point = bool(leading) and is_stored_by_point(y)
        self._stop = np.zeros(1, np.intc)

    def _places(self, first: int, last: int) -> tuple[np.ndarray, ...]:
        """Return the indices of the curves from `first` up to `last`."""
        order: Any = "F" if self._is_by_point else "C"
        return np.unravel_index(np.arange(first, last), self.leading, order)

    def _part(self, array: np.ndarray, first: int, last: int) -> np.ndarray:
        """Return an array's entries for some curves, along one axis. It is a view if it can be."""
        if len(self.leading) == 1:
            return array[first:last]
        if not self.leading or (array.flags.c_contiguous and not self._is_by_point):
            return array.reshape(self.count, *array.shape[len(self.leading) :])[first:last]
        return array[self._places(first, last)]  # reshaping would copy it all

    def _fit(self, first: int, last: int) -> None:
        """Fit the curves from `first` up to `last`."""
        if self._is_by_point:
            y = gathered(self.y, self._places(first, last), first)
        else:
            y = self._part(self.y, first, last)
        inputs = [self._part(each, first, last) for each in self.inputs]
        chosen: Any = slice(None) if self.mask is None else self._part(self.mask, first, last) > 0
        y, *inputs = (as_plain_doubles(each[chosen]) for each in (y, *inputs))
        if not len(y):
            return
        packed = np.hstack([np.empty((len(y), 0)), *(each.reshape(len(y), -1) for each in inputs)])
        found = [self._space_for(each, len(y)) for each in self.result]
        is_in_order = self.mask is None and not self._is_by_point
        parts = [self._part(each, first, last) for each in self.result] if is_in_order else []
        for k, part in enumerate(parts):
            if part.dtype == found[k].dtype:  # the code then writes straight into the result
                found[k] = part
        self.run(y, packed, self._stop, found)
        if self._stop[0]:
            return
        # The status comes last, so that a run that is cut off leaves no status without its fit.
        order = 0, *range(2, len(found)), 1
        if is_in_order:
            for k in order:
                parts[k][:] = found[k]
        else:
            places = (
                tuple(each[chosen] for each in self._places(first, last)) if self.leading else ()
            )
            for k in order:
                self.result[k][places] = found[k] if self.leading else found[k][0]

    def _space_for(self, result: np.ndarray, count: int) -> np.ndarray:
        """Return an array for the code to write some of a result into. A truth is an int there."""
        kind = np.intc if result.dtype == bool else result.dtype
        return np.empty((count, *result.shape[len(self.leading) :]), kind)

    def fit_all(self, name: str, threads: int, progress: bool | Progress) -> None:
        """Fit every curve. An interruption stops the work at once, and is raised."""
        numbers = sum(math.prod(each.shape[len(self.leading) :]) for each in (self.y, *self.inputs))
        share = max(-(-self.count // threads), -(-_FEWEST_NUMBERS // numbers))
        size = min(_CHUNK_NUMBERS // numbers or 1, _MOST_CURVES, share)

        def work(first: int) -> int:
            """Fit the chunk that begins at curve `first`, and return its size."""
            last = min(first + size, self.count)
            self._fit(first, last)
            for each in (self.y, *self.inputs, *self.result):
                forget_pages(each)
            return last - first

        show = _printing_progress(name) if progress is True else progress
        # This thread only waits, since compiled code would not hear Ctrl-C.
        pool = ThreadPoolExecutor(threads) if self.count * numbers > _FEWEST_NUMBERS else None
        firsts, done = range(0, self.count, size), 0
        try:
            for fitted in _as_done(pool, threads, work, firsts) if pool else map(work, firsts):
                done += fitted
                if show:
                    show(done, self.count)
        finally:
            self._stop[0] = 1
            if pool:
                pool.shutdown(cancel_futures=True)
