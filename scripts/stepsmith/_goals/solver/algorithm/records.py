"""Fitted objects as JSON, for passing between jobs, and as Python source, for the export.

Both are written from one record, which describes how to build the object again:

    {"new": name, "with": arguments}     a call of a dataclass, or of the maker of arrays
    {"new": "float", "of": text, ...}    a number that is not finite
    {"items": [[key, value], ...]}       a dict
    [...]                                a tuple
"""

import base64
import dataclasses
import textwrap
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_ARRAY = "unpacked"  # the function of the runtime that rebuilds an array
_LINE = 88  # characters of the export's source, before indentation


def encode(value: Any) -> Any:
    """Return the record of a value that is made of dataclasses, arrays and plain data."""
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
    """Return the value that a record describes. `makers` has the classes that it names."""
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
    """Return a Python expression for the value that a record describes.

    Users' text enters only as ASCII string literals, so it cannot become code.
    """
    if isinstance(record, list):
        items = [to_source(item) for item in record]
        return _bracketed("(", items, ")", trailing_comma=len(items) == 1)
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


def _bracketed(opening: str, items: list[str], closing: str, trailing_comma: bool = False) -> str:
    """Return the items between brackets, on one line if they fit, or else one to a line."""
    inside = ", ".join(items)
    if trailing_comma:
        inside += ","
    line = opening + inside + closing
    if len(line) <= _LINE and "\n" not in line:
        return line
    body = textwrap.indent("".join(f"{item},\n" for item in items), "    ")
    return f"{opening}\n{body}{closing}"
