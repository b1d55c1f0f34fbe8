"""Writing and reading result files.

Each is written whole or not at all. JSON carries the version of its format, and CSV is safe to open
in a spreadsheet.
"""

import csv
import hashlib
import io
import json
import math
import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._errors import StudyError

FORMAT_VERSION = 1


def write_bytes(path: str | Path, content: bytes) -> None:
    """Write a draft and rename it to `path`, which is atomic on NFS too."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    """Write `text` in UTF-8, whole or not at all."""
    write_bytes(path, text.encode("utf-8"))


def plain(value: Any) -> Any:
    """Return `value` in JSON's own types, with None for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(record: Mapping[str, Any], indent: int | None = None) -> str:
    """Return the record as JSON, with `format_version` as its first key."""
    versioned = {"format_version": FORMAT_VERSION, **plain(record)}
    return json.dumps(versioned, indent=indent, allow_nan=False)


def write_json(path: str | Path, record: Mapping[str, Any]) -> None:
    """Write the record as indented JSON, with its `format_version`."""
    write_text(path, to_json(record, indent=1) + "\n")


def check_version(record: dict[str, Any], path: str | Path) -> dict[str, Any]:
    """Remove `format_version` from the record and return it, or refuse another version."""
    version = record.pop("format_version", None)
    if version != FORMAT_VERSION:
        raise StudyError(f"{path}: format_version: {version} needs a newer Stepsmith")
    return record


def read_json(path: str | Path) -> dict[str, Any]:
    """Return the record that `write_json` wrote."""
    return check_version(json.loads(Path(path).read_text(encoding="utf-8")), path)


def write_arrays(path: str | Path, arrays: Mapping[str, Any]) -> None:
    """Write named arrays as an NPZ file, whole or not at all."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_bytes(path, buffer.getvalue())


def read_arrays(path: str | Path) -> dict[str, np.ndarray]:
    """Return the arrays of an NPZ file, by name."""
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)


def _safe_cell(column: str, value: Any) -> Any:
    """Return a value of `column`, changed if a spreadsheet would take it for a formula."""
    if not isinstance(value, str) or not value.lstrip().startswith(("=", "+", "-", "@")):
        return value
    # Brackets keep a rule valid; a quote marks text.
    return f"({value})" if column in ("form", "rule") else f"'{value}"


def _csv_line(cells: Sequence[Any]) -> str:
    """Return one row of CSV, without a line end."""
    buffer = io.StringIO()
    # The writer quotes a cell for \r and \n only if it ends its lines with both.
    csv.writer(buffer).writerow(cells)
    return buffer.getvalue().removesuffix("\r\n")


def write_csv(path: str | Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """Write a header of `columns`, and the rows under it. A missing value is an empty cell."""
    lines = [_csv_line([_safe_cell("", column) for column in columns])]
    lines += (
        _csv_line([_safe_cell(column, row.get(column)) for column in columns]) for row in rows
    )
    write_text(path, "\n".join(lines) + "\n")


def digest(*parts: Any) -> str:
    """Return 16 hexadecimal digits that name JSON-like content, whatever its keys' order."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """Return 16 hexadecimal digits that name the file's content."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
