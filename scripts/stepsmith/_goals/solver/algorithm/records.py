"""Fitted objects as JSON, for passing between jobs, and as Python source, for the export."""

import base64
import dataclasses
import textwrap
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_ARRAY = "unpacked"
_LINE = 88


def encode(value: Any) -> Any:
    """Every object becomes a call: `new` names what is called, and `with` its arguments."""
    if isinstance(value, np.ndarray):
        dtype = "<f4" if value.dtype == np.float32 else "<f8"
        text = base64.b64encode(zlib.compress(value.astype(dtype).tobytes(), 1)).decode()
        return {"new": _ARRAY, "with": {"dtype": dtype, "shape": [*value.shape], "text": text}}
    if dataclasses.is_dataclass(value):
        fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"new": type(value).__name__, "with": fields}
    if isinstance(value, Mapping):
        return {"items": [[key, encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"new": "float", "with": {}, "of": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def decode(record: Any, makers: Mapping[str, Callable[..., Any]]) -> Any:
    if isinstance(record, list):
        return tuple(decode(item, makers) for item in record)
    if not isinstance(record, dict):
        return record
    if "items" in record:
        return {key: decode(item, makers) for key, item in record["items"]}
    if "of" in record:
        return float(record["of"])
    return makers[record["new"]](**{k: decode(v, makers) for k, v in record["with"].items()})


def to_source(record: Any) -> str:
    """An expression for what `decode` gives. Users' text enters only as ASCII string literals."""
    if isinstance(record, list):
        return _bracketed("(", [to_source(item) for item in record], ")", len(record) == 1)
    if isinstance(record, str) and len(record) > _LINE:
        lines = [ascii(record[i : i + _LINE]) for i in range(0, len(record), _LINE)]
        return "(\n" + textwrap.indent("\n".join(lines), "    ") + "\n)"
    if not isinstance(record, dict):
        return ascii(record)
    if "items" in record:
        return _bracketed("{", [f"{k!a}: {to_source(v)}" for k, v in record["items"]], "}")
    if "of" in record:
        return f"float({record['of']!a})"
    arguments = [f"{key}={to_source(value)}" for key, value in record["with"].items()]
    return _bracketed(f"{record['new']}(", arguments, ")")


def _bracketed(opening: str, items: list[str], closing: str, comma: bool = False) -> str:
    line = opening + ", ".join(items) + "," * comma + closing
    if len(line) <= _LINE and "\n" not in line:
        return line
    body = textwrap.indent("".join(f"{item},\n" for item in items), "    ")
    return f"{opening}\n{body}{closing}"
