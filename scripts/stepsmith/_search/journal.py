"""A search's work on disk, so that neither a killed job nor an upgrade makes it repeat any.

A `Journal` keeps the fits, and a `Trail` keeps the proposals. Each appends records to a `Ledger`.

Folders are named by what their contents mean, never by the code that wrote them. Each record holds
a digest of that code instead, so that a report can say how much of it came from other code. Without
a folder, nothing outlives the process.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from stepsmith._files.ledger import Ledger
from stepsmith._files.stored import read_json
from stepsmith._search.fit import Fit, from_record, to_record
from stepsmith._search.records import Proposal

# A fit that took longer than this, in seconds, is forced to disk at once. For a quicker one, that
# would cost more than tuning it again after a crash.
_WORTH_SYNCING = 0.05


class Entry(NamedTuple):
    """A fit, and whether other code than the present one tuned it."""

    fit: Fit
    is_from_other_code: bool = False


class Journal:
    """The fits for one problem and one set of tuner settings. `code` is the tuner's digest."""

    def __init__(self, folder: Path | None = None, code: str = "") -> None:
        self._ledger = Ledger(folder) if folder else None
        self._code = code
        self._lock = threading.Lock()
        self._trusted: dict[str, Entry] = {}  # tuned or confirmed by this process
        self._stored: dict[str, list[Entry]] = {}  # read from disk, and not yet confirmed
        if self._ledger is None:
            return
        for record in self._ledger.unread():
            entry = Entry(from_record(record), record.get("code") != code)
            self._stored.setdefault(record["key"], []).append(entry)

    def get(self, key: str, is_confirmed: Callable[[Fit], bool]) -> Entry | None:
        """Return the entry for `key`. One from another process counts only once it is confirmed."""
        for entry in self._stored.pop(key, ()):
            if is_confirmed(entry.fit):
                self._trusted[key] = entry
                break
        return self._trusted.get(key)

    def add(self, key: str, fit: Fit) -> None:
        """Keep a fit that the present code has just tuned."""
        with self._lock:
            self._trusted[key] = Entry(fit)
            if self._ledger:
                record = {"key": key, "code": self._code, **to_record(fit)}
                self._ledger.add(record, sync=fit.seconds > _WORTH_SYNCING)


class Trail:
    """The proposals of one search, by number. `code` is the search's digest.

    A later release may propose other forms, and so leave days of fits unused. It follows the
    trail to its end instead, and goes on from there.
    """

    def __init__(self, folder: Path | None = None, code: str = "") -> None:
        self._ledger = Ledger(folder) if folder else None
        self._code = code
        self._proposals: dict[int, Proposal] = {}
        if folder:
            self._read_job_outputs(folder)
        if self._ledger:
            for record in self._ledger.unread():
                self._note(record["start"], record["proposals"], record.get("code"))

    def _read_job_outputs(self, folder: Path) -> None:
        """Read the proposals in the jobs' outputs, where alone the first release kept them."""
        for path in sorted(folder.glob("*.json")):
            stored = read_json(path)
            self._note(stored.get("start", 0), stored.get("proposals", ()), code=None)
            for entry in stored.get("evaluations", ()):
                self._note(entry["index"], [entry["proposal"]], code=None)

    def _note(self, start: int, records: Sequence[Mapping[str, Any]], code: str | None) -> None:
        """Hold proposals that `code` made, numbered from `start`. A number keeps its first one."""
        for index, record in enumerate(records, start):
            proposal = replace(Proposal.from_record(record), is_from_other_code=code != self._code)
            self._proposals.setdefault(index, proposal)

    def forms(self, count: int) -> list[str]:
        """Return the forms among the first `count` proposals."""
        return [proposal.form for index, proposal in self._proposals.items() if index < count]

    def follow(
        self, start: int, stop: int, propose: Callable[[], list[Proposal]]
    ) -> list[Proposal]:
        """Return the proposals numbered from `start` up to `stop`, or as many as the trail has.

        If it has none at `start`, call `propose` for them first, and keep all that it gives.
        """
        if start not in self._proposals:
            records = [proposal.to_record() for proposal in propose()]
            self._note(start, records, self._code)
            if self._ledger:
                self._ledger.add({"start": start, "code": self._code, "proposals": records})
        end = next((index for index in range(start, stop) if index not in self._proposals), stop)
        return [self._proposals[index] for index in range(start, end)]
