"""Records that only grow, and that a kill cannot spoil.

Each process appends to a file of its own, so there is no lock and no shared append, neither of
which NFS can be trusted with. A line that a kill or a full disk tore is skipped.
"""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stepsmith._files.stored import check_version, to_json


class Ledger:
    def __init__(self, folder: Path) -> None:
        self._folder, self._own = folder, folder / f"{uuid.uuid4().hex}.jsonl"
        self._read: dict[Path, int] = {}

    def unread(self) -> Iterator[dict[str, Any]]:
        """The records that no earlier call gave."""
        for path in sorted(self._folder.glob("*.jsonl")):
            with path.open("rb") as stream:
                stream.seek(self._read.get(path, 0))
                for line in stream:
                    try:
                        record = json.loads(line)
                    except ValueError:
                        continue
                    self._read[path] = stream.tell()
                    yield check_version(record, path)

    def add(self, record: Mapping[str, Any], sync: bool = False) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with self._own.open("a", encoding="utf-8") as stream:
            stream.write(to_json(record) + "\n")
            if sync:
                stream.flush()
                os.fsync(stream.fileno())
