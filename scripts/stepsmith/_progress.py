"""The progress of a run: one live display on a terminal, and a few plain lines elsewhere."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator, Mapping
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from stepsmith._workflow.plan import StudyPlan
from stepsmith._workflow.status import DONE, JUDGING, SEARCHING, Follower, Status

_POLL_SECONDS = 0.5
_POLL_SHARE = 0.02  # of one core, at most; a large study is polled less often
_FIRST_REMINDER = 60.0  # seconds until a long stage gets another plain line; it doubles


def _duration(seconds: float) -> str:
    """Return a time in seconds, minutes or hours, whichever reads best."""
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    return f"{round(seconds / 60)} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class _StudyLine:
    """One study's line in the display, with its estimate of the time that is left."""

    def __init__(self, name: str, plan: StudyPlan) -> None:
        self.name = name
        self._follower = Follower(plan)
        self.status = self._follower.status()
        # The time and the count of evaluations when this stage was first seen to advance.
        self._first: tuple[float, int] | None = None
        self._seconds_each: float | None = None

    def refresh(self) -> None:
        """Read the study's status again, and update the mean time of an evaluation."""
        before = self.status
        now = time.monotonic()
        with contextlib.suppress(OSError, ValueError):  # a job may be replacing a file
            self.status = self._follower.status()
        if self.status.stage != before.stage:
            self._first = self._seconds_each = None
        if self.status.evaluated > before.evaluated:
            if self._first is None:
                self._first = now, self.status.evaluated
            since, count = self._first
            if self.status.evaluated > count:
                self._seconds_each = (now - since) / (self.status.evaluated - count)

    @property
    def cells(self) -> tuple[str, str, str]:
        """The count of evaluations, the best score and the time left; empty where unknown."""
        status: Status = self.status
        left = (status.total - status.evaluated) * (self._seconds_each or 0)
        is_searching = status.stage in (SEARCHING, "initial design")
        return (
            f"{status.evaluated}/{status.total} evaluations",
            f"best {status.best:.4g}" if math.isfinite(status.best) else "",
            f"about {_duration(left)} left" if left and is_searching else "",
        )


class Progress:
    """A thread that shows the studies' progress on `stream`, from now until `close`."""

    def __init__(self, plans: Mapping[str, StudyPlan], stream: TextIO) -> None:
        self._lines = [_StudyLine(name, plan) for name, plan in plans.items()]
        self._stream = stream
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=self._show_live if stream.isatty() else self._show_plain, daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _polls(self) -> Iterator[None]:
        """Refresh every line and yield, again and again, until the display is closed."""
        pause = 0.0
        while not self._stop.wait(pause):
            began = time.thread_time()
            for line in self._lines:
                line.refresh()
            yield
            pause = max(_POLL_SECONDS, (time.thread_time() - began) / _POLL_SHARE)

    def _show_live(self) -> None:
        """Redraw a table with a bar for each study, which vanishes at the end."""
        with Live(
            console=Console(file=self._stream),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as live:
            for _ in self._polls():
                table = Table.grid(padding=(0, 2))
                for line in self._lines:
                    status = line.status
                    done = status.total if status.stage == DONE else status.evaluated
                    bar = ProgressBar(status.total, done, width=10)
                    table.add_row(Text(line.name), status.stage, bar, *line.cells)
                live.update(table, refresh=True)

    def _show_plain(self) -> None:
        """Print a line when a study begins to search or to be judged, and ever rarer reminders."""
        said = {(line.name, line.status.stage) for line in self._lines}
        wait = _FIRST_REMINDER
        last = time.monotonic()
        for _ in self._polls():
            is_due = time.monotonic() - last > wait
            for line in self._lines:
                stage = line.status.stage
                is_news = stage in (SEARCHING, JUDGING) and (line.name, stage) not in said
                if is_news or (is_due and stage != DONE):
                    said.add((line.name, stage))
                    facts = ", ".join(filter(None, (stage, *line.cells)))
                    print(f"{line.name}: {facts}", file=self._stream, flush=True)
                    last = time.monotonic()
            if is_due:
                wait *= 2
