"""The hand-written functions that a module for torch or JAX carries, from the templates here."""

import ast
import re
from pathlib import Path
from string import Template

import numpy as np

from stepsmith._expressions.bits import LEAST_MANTISSA
from stepsmith._goals.kernel.export.description import Export
from stepsmith._program.precision import FLOAT64
from stepsmith._python_syntax import parse_module

_LEAST_MANTISSA_32 = 0x3F3504F4  # the bits of sqrt(1/2), rounded up, so it cuts where a double does


def names_read(code: str) -> set[str]:
    """Return the names of the variables and functions that occur in Python code."""
    return {node.id for node in ast.walk(parse_module(code)) if isinstance(node, ast.Name)}


def _fields(export: Export) -> dict[str, object]:
    """Return what fills the templates."""
    real = export.program.precision.name
    if export.program.precision == FLOAT64:
        least_mantissa, first_cell = int(np.float64(LEAST_MANTISSA).view(np.int64)), "first"
    else:  # cells are counted as in doubles, whose exponents are stored with 896 more
        least_mantissa, first_cell = _LEAST_MANTISSA_32, "(first - (896 << bits))"
    return {
        "name": export.name,
        "real": real,
        "integer": real.replace("float", "int"),
        "digits": np.finfo(real).nmant,
        "least_mantissa": hex(least_mantissa),
        "first": first_cell,
    }


def _definitions(export: Export, library: str) -> dict[str, str]:
    """Return the text of each function or class of a library's templates, by its name."""
    definitions = {}
    for stem in (library, "common"):
        template = Path(__file__).with_name(f"{stem}.template").read_text(encoding="utf-8")
        _comment, *blocks = Template(template).substitute(_fields(export)).strip().split("\n\n\n")
        for block in blocks:
            name = re.findall(r"^(?:def|class) (\w+)", block, re.MULTILINE)[0]
            # A rule for a derivative follows its function after one blank line, and goes with it.
            definitions[name] = block.replace("\n\n@", "\n\n\n@")
    return definitions


def needed_definitions(code: str, export: Export, library: str) -> list[str]:
    """Return the templates' definitions that `code` uses, directly or through each other."""
    definitions = _definitions(export, library)
    needed: set[str] = set()
    while new := (names_read(code) & definitions.keys()) - needed:
        needed |= new
        code = "\n".join(definitions[name] for name in new)
    return [text for name, text in definitions.items() if name in needed]
