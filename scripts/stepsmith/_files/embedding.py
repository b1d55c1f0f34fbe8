"""Joining modules of the library into the text of one, for an export that must work alone."""

import ast
import inspect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate
from types import ModuleType
from typing import Any

from stepsmith._python_syntax import parse_module


def _union_members(node: ast.expr) -> list[ast.expr]:
    """Return A, B and C from the annotation `A | B | C`."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        return [*_union_members(node.left), *_union_members(node.right)]
    return [node]


class _OldUnions(ast.NodeTransformer):
    """A rewriter of annotations, from `A | B` to `Union[A, B]`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        members = [self.visit(member) for member in _union_members(node)]
        return ast.Subscript(ast.Name("Union"), ast.Tuple(members))


def _edits(tree: ast.Module) -> Iterator[tuple[int, int, int, int, str]]:
    """Yield each change that Python 3.9 needs: (line, column, end line, end column, new text)."""
    for node in ast.walk(tree):
        hint = getattr(node, "annotation", None) or getattr(node, "returns", None)
        if hint and any(isinstance(part, ast.BinOp) for part in ast.walk(hint)):
            place = hint.lineno, hint.col_offset, hint.end_lineno, hint.end_col_offset
            yield *place, ast.unparse(_OldUnions().visit(hint))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "zip" and node.keywords:
            last: Any = node.args[-1]
            strict: Any = node.keywords[0]
            yield last.end_lineno, last.end_col_offset, strict.end_lineno, strict.end_col_offset, ""


def for_python_3_9(source: str) -> str:
    """Return the source with `Union[A, B]` for each annotation `A | B`, and no `strict` in `zip`.

    Python 3.9 is the system's on macOS and RHEL 9. Postponed annotations would not do: with them,
    a dataclass fails in a module that is loaded by its path.
    """
    text = source.encode()  # columns count bytes
    starts = [0, 0, *accumulate(map(len, text.splitlines(keepends=True)))]  # by line, from 1
    for line, column, end_line, end_column, new in sorted(
        _edits(parse_module(source)), reverse=True
    ):
        start, end = starts[line] + column, starts[end_line] + end_column
        if not new:  # from the comma before `strict`: the last argument may end in brackets
            start = text.rindex(b",", start, end)
        text = text[:start] + new.encode() + text[end:]
    return text.decode()


def merged(embedded: Iterable[ModuleType]) -> tuple[str, str]:
    """Return the modules' imports, and the rest of their text, for use in one file.

    Their imports of the library itself are dropped, so each module must come after those that it
    imports. A module's docstring becomes a comment that heads its text.
    """
    plain_imports: set[str] = set()
    from_imports: dict[str, set[str]] = defaultdict(set)  # the names taken from each module
    bodies = []
    for module in embedded:
        text = for_python_3_9(inspect.getsource(module))
        if "Union[" in text:
            from_imports["typing"].add("Union")
        tree = parse_module(text)
        last_import_line = 0
        for node in tree.body:
            if isinstance(node, ast.Import):
                plain_imports.add(ast.unparse(node))
            elif not isinstance(node, ast.ImportFrom):
                continue
            elif not str(node.module).startswith("stepsmith"):
                from_imports[str(node.module)].update(each.name for each in node.names)
            last_import_line = node.end_lineno or last_import_line
        heading = [f"# {line}".rstrip() for line in str(ast.get_docstring(tree)).splitlines()]
        body = text.splitlines()[last_import_line:]
        bodies.append("\n".join([f"# {'-' * 98}", *heading, *body]))
    imports = sorted(plain_imports)
    for origin, names in sorted(from_imports.items()):
        imports.append(f"from {origin} import {', '.join(sorted(names))}")
    return "\n".join(imports), "\n\n\n".join(bodies)
