"""Result files: written whole or not at all, versioned, and safe to open in a spreadsheet."""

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
    """Replace `path` by a rename, which is atomic on NFS too."""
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
    write_bytes(path, text.encode("utf-8"))


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Numbers that are not finite become null."""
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
    versioned = {"format_version": FORMAT_VERSION, **plain(record)}
    return json.dumps(versioned, indent=indent, allow_nan=False)


def write_json(path: str | Path, record: Mapping[str, Any]) -> None:
    write_text(path, to_json(record, indent=1) + "\n")


def check_version(record: dict[str, Any], path: str | Path) -> dict[str, Any]:
    """`record` without its version, if this release can read it."""
    version = record.pop("format_version", None)
    if version != FORMAT_VERSION:
        raise StudyError(f"{path}: format_version: {version} needs a newer Stepsmith")
    return record


def read_json(path: str | Path) -> dict[str, Any]:
    return check_version(json.loads(Path(path).read_text(encoding="utf-8")), path)


def write_arrays(path: str | Path, arrays: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_bytes(path, buffer.getvalue())


def read_arrays(path: str | Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)


def _cell(column: str, value: Any) -> Any:
    if not isinstance(value, str) or not value.lstrip().startswith(("=", "+", "-", "@")):
        return value
    # A spreadsheet would run this as a formula. Brackets keep a rule valid; a quote marks text.
    return f"({value})" if column in ("form", "rule") else f"'{value}"


def _line(cells: Sequence[Any]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerow(cells)  # it quotes only the line breaks that it ends lines with
    return buffer.getvalue().removesuffix("\r\n")


def write_csv(path: str | Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    lines = [_line([_cell("", column) for column in columns])]
    lines += (_line([_cell(column, row.get(column)) for column in columns]) for row in rows)
    write_text(path, "\n".join(lines) + "\n")


def digest(*parts: Any) -> str:
    """A short name for JSON-like content, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
