"""An append-only store of JSON records, which survives a process being killed.

Each process appends to a file of its own, so there is no lock and no shared append, neither of
which NFS can be trusted with. A line that a kill or a full disk cut short is skipped.
"""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stepsmith._files.stored import check_version, to_json


class Ledger:
    """A folder of records, one to a line, that several processes may add to and read."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own_file = folder / f"{uuid.uuid4().hex}.jsonl"
        self._bytes_read: dict[Path, int] = {}

    def unread(self) -> Iterator[dict[str, Any]]:
        """Yield the records, from every process, that no earlier call has yielded."""
        for path in sorted(self._folder.glob("*.jsonl")):
            with path.open("rb") as stream:
                stream.seek(self._bytes_read.get(path, 0))
                for line in stream:
                    try:
                        record = json.loads(line)
                    except ValueError:
                        continue
                    self._bytes_read[path] = stream.tell()
                    yield check_version(record, path)

    def add(self, record: Mapping[str, Any], sync: bool = False) -> None:
        """Append a record. With `sync`, wait until it is on the disk."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with self._own_file.open("a", encoding="utf-8") as stream:
            stream.write(to_json(record) + "\n")
            if sync:
                stream.flush()
                os.fsync(stream.fileno())
