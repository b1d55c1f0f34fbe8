"""Finished evaluations, kept so that no kill makes a search repeat one.

Each process appends to a file of its own, so there is no lock and no shared append, neither of
which NFS can be trusted with. A line that a kill or a full disk tore is skipped.
"""

import json
import os
import threading
import uuid
from pathlib import Path

from stepsmith._files.stored import check_version, to_json
from stepsmith._tuning.fit import Fit, from_record, to_record

_WORTH_SYNCING = 0.05  # seconds of tuning


class Journal:
    """`folder` must be named by a digest of all that determines a fit. None keeps it in memory."""

    def __init__(self, folder: Path | None = None) -> None:
        self._fits: dict[str, Fit] = {}
        self._file = folder / f"{uuid.uuid4().hex}.jsonl" if folder else None
        self._lock = threading.Lock()
        for path in sorted(folder.glob("*.jsonl")) if folder else ():
            for line in path.read_bytes().splitlines():
                try:
                    record = json.loads(line)
                except ValueError:
                    continue
                self._fits.setdefault(check_version(record, path)["key"], from_record(record))

    def get(self, key: str) -> Fit | None:
        return self._fits.get(key)

    def add(self, key: str, fit: Fit) -> None:
        with self._lock:
            self._fits[key] = fit
            if self._file is None:
                return
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with self._file.open("a", encoding="utf-8") as stream:
                stream.write(to_json({"key": key, **to_record(fit)}) + "\n")
                if fit.seconds > _WORTH_SYNCING:
                    stream.flush()
                    os.fsync(stream.fileno())
