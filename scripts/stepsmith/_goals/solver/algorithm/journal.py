"""The journal of a function's calls, kept so that none is made twice and all are counted.

A stage that runs again asks for the same points, finds them here, and is charged as before, so it
takes the same decisions. A call is noted before it begins, so one that a kill cuts off counts too.
"""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._files.ledger import Ledger
from stepsmith._files.stored import plain

# After a call of more than so many seconds, the journal is flushed to the disk. For a quicker
# function, flushing would cost more than the calls that a power cut could lose.
_WORTH_SYNCING = 0.05


@dataclass(frozen=True)
class Answer:
    """What one call gave.

    `values` has the objective and then the residual. It is empty after an `error`.
    """

    values: np.ndarray
    error: str
    seconds: float


@dataclass(frozen=True)
class Call:
    """An answered call.

    `number` counts the calls begun before it, and `account` names the plan and the stage that paid
    for it.
    """

    number: int
    account: str
    answer: Answer


class CallJournal:
    """The calls of one function. Without a folder, nothing outlives the process.

    Attributes:
        begun: how many calls were begun, whether or not they were answered.
        calls: the answered calls, by a digest of their instance and their point.
        notes: decisions that a later run must repeat, by name.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._ledger = Ledger(folder) if folder else None
        self._is_slow = True
        self.begun = 0
        self.calls: dict[str, Call] = {}
        self.notes: dict[str, Any] = {}
        for record in self._ledger.unread() if self._ledger else ():
            if "begun" in record:
                self.begun = max(self.begun, record["begun"])
            elif "note" in record:
                self.notes[record["note"]] = record["value"]
            else:
                values = np.frombuffer(base64.b64decode(record["values"]), "<f8")
                answer = Answer(values, record["error"], record["seconds"])
                self.calls[record["call"]] = Call(record["number"], record["account"], answer)

    def _write(self, record: dict[str, Any]) -> None:
        """Append a record to the journal's file, if it has a folder."""
        if self._ledger:
            self._ledger.add(record, self._is_slow)

    def begin(self) -> int:
        """Record that a call begins, and return its number."""
        self.begun += 1
        self._write({"begun": self.begun})
        return self.begun - 1

    def add(self, key: str, call: Call) -> None:
        """Record the answer to a call that was begun."""
        self.calls[key] = call
        answer = call.answer
        self._is_slow = answer.seconds > _WORTH_SYNCING
        values = base64.b64encode(answer.values.astype("<f8").tobytes()).decode()
        place = {"call": key, "number": call.number, "account": call.account}
        self._write(place | {"values": values, "error": answer.error, "seconds": answer.seconds})

    def note(self, key: str, value: Any) -> None:
        """Record a value under a name, as plain data."""
        self.notes[key] = plain(value)
        self._write({"note": key, "value": self.notes[key]})

    def once(self, key: str, make: Callable[[], Any]) -> Any:
        """Return the note `key`, which `make` supplies only if no run has yet recorded it."""
        if key not in self.notes:
            self.note(key, make())
        return self.notes[key]
