"""Every call of a study's function, kept so that none is made twice and all are counted.

A stage that runs again asks for the same points, finds them here, and is charged as before, so it
takes the same decisions. A call is noted before it begins: one that a kill cuts off counts too.
"""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._files.ledger import Ledger
from stepsmith._files.stored import plain

_WORTH_SYNCING = 0.05  # seconds of a call


@dataclass(frozen=True)
class Answer:
    """`values` has the objective and then the residual, or nothing after an `error`."""

    values: np.ndarray
    error: str
    seconds: float


@dataclass(frozen=True)
class Call:
    number: int  # of the calls begun before it
    account: str
    answer: Answer


class CallJournal:
    """For one function. Without a folder, nothing outlives the process."""

    def __init__(self, folder: Path | None = None) -> None:
        self._ledger, self._is_slow = Ledger(folder) if folder else None, True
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
        if self._ledger:
            self._ledger.add(record, self._is_slow)

    def begin(self) -> int:
        self.begun += 1
        self._write({"begun": self.begun})
        return self.begun - 1

    def add(self, key: str, call: Call) -> None:
        self.calls[key], answer = call, call.answer
        self._is_slow = answer.seconds > _WORTH_SYNCING
        values = base64.b64encode(answer.values.astype("<f8").tobytes()).decode()
        place = {"call": key, "number": call.number, "account": call.account}
        self._write(place | {"values": values, "error": answer.error, "seconds": answer.seconds})

    def note(self, key: str, value: Any) -> None:
        self.notes[key] = plain(value)
        self._write({"note": key, "value": self.notes[key]})

    def once(self, key: str, make: Callable[[], Any]) -> Any:
        """What `make` gave the first time, as plain data."""
        if key not in self.notes:
            self.note(key, make())
        return self.notes[key]
