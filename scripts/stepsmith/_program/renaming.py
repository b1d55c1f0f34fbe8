"""Freeing one global name in the text of a Python module.

A Python export's function has the name that the user chose, and shares its module with the run-time
code. Where that code has its own use for the name, the code gives way. So a name that works today
keeps working, whatever the run-time code comes to define.
"""

import ast
import builtins
import re
from collections.abc import Iterator
from itertools import accumulate

from stepsmith._program.loading import global_names
from stepsmith._python_syntax import parse_module

_FUNCTIONS = (ast.FunctionDef, ast.Lambda)
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)


def _has_parameter(function: ast.FunctionDef | ast.Lambda, name: str) -> bool:
    return any(isinstance(node, ast.arg) and node.arg == name for node in ast.walk(function.args))


def _mentions(node: ast.AST, name: str, in_class: bool = False) -> Iterator[ast.AST]:
    """Yield the nodes that use, define or import the name.

    Parameters and the attributes of classes are passed over, since callers know them by name. Other
    local variables are not: they may take the new name with no harm.
    """
    if isinstance(node, ast.Name) and node.id == name:
        if not (in_class and isinstance(node.ctx, ast.Store)):
            yield node
    elif isinstance(node, ast.alias):
        if (node.asname or node.name.split(".")[0]) == name:
            yield node
    elif isinstance(node, _DEFINITIONS) and node.name == name and not in_class:
        yield node
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, _FUNCTIONS):
        in_class = False
        if _has_parameter(node, name):
            body = node.body if isinstance(node.body, list) else [node.body]
            children = [child for child in children if child not in body]
    elif isinstance(node, ast.ClassDef):
        in_class = True
    for child in children:
        yield from _mentions(child, name, in_class)


def _rewritten(node: ast.AST, text: str, name: str, new_name: str) -> str:
    """Return a mention's text with the new name."""
    if not isinstance(node, ast.alias):
        return re.sub(rf"\b{name}\b", new_name, text, count=1)
    if "." in node.name and not node.asname:  # `import a.b` binds `a`, and `as` would bind `a.b`
        return f"{node.name} as _, {name} as {new_name}"
    return f"{node.name} as {new_name}"


def without_global(source: str, name: str) -> str:
    """Return a module's text with another name for this global, or as it is if it has none.

    A built-in function is imported under the new name, after the module's docstring.
    """
    if name not in global_names(source):
        return source
    new_name = f"{name}_"
    while re.search(rf"\b{new_name}\b", source):
        new_name += "_"
    tree = parse_module(source)
    text = source.encode()  # columns count bytes
    line_starts = [0, 0, *accumulate(map(len, text.splitlines(keepends=True)))]  # by line, from 1
    edits = []
    for node in _mentions(tree, name):
        assert isinstance(node, ast.expr | ast.stmt | ast.alias)
        start = line_starts[node.lineno] + node.col_offset
        if isinstance(node, _DEFINITIONS):
            end = line_starts[node.lineno + 1]
        else:
            end = line_starts[node.end_lineno or 0] + (node.end_col_offset or 0)
        edits.append((start, end, node))
    for start, end, node in sorted(edits, key=lambda edit: -edit[0]):
        new_text = _rewritten(node, text[start:end].decode(), name, new_name)
        text = text[:start] + new_text.encode() + text[end:]
    if hasattr(builtins, name):
        docstring_end = tree.body[0].end_lineno if ast.get_docstring(tree) else 0
        lines = text.splitlines(keepends=True)
        lines.insert(docstring_end or 0, f"from builtins import {name} as {new_name}\n".encode())
        text = b"".join(lines)
    return text.decode()
