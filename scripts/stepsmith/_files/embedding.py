"""Several modules of the library as the text of one, for an export that must work alone."""

import ast
import inspect
from collections.abc import Iterable, Iterator
from itertools import accumulate
from types import ModuleType
from typing import Any


def _union_members(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        return [*_union_members(node.left), *_union_members(node.right)]
    return [node]


class _OldUnions(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        members = [*map(self.visit, _union_members(node))]
        return ast.Subscript(ast.Name("Union"), ast.Tuple(members))


def _edits(tree: ast.Module) -> Iterator[tuple[int, int, int, int, str]]:
    """Yield the first line and column, the last ones, and the new text of each change."""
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
    for line, column, end_line, end_column, new in sorted(_edits(ast.parse(source)), reverse=True):
        start, end = starts[line] + column, starts[end_line] + end_column
        if not new:  # from the comma before `strict`: the last argument may end in brackets
            start = text.rindex(b",", start, end)
        text = text[:start] + new.encode() + text[end:]
    return text.decode()


def merged(embedded: Iterable[ModuleType]) -> tuple[str, str]:
    """Their imports, and the rest of their text. Each must come after those that it imports."""
    modules: set[str] = set()
    names: dict[str, set[str]] = {}
    bodies = []
    for module in embedded:
        text = for_python_3_9(inspect.getsource(module))
        if "Union[" in text:
            names.setdefault("typing", set()).add("Union")
        tree, end = ast.parse(text), 0
        for node in tree.body:
            if isinstance(node, ast.Import):
                modules.add(ast.unparse(node))
            elif not isinstance(node, ast.ImportFrom):
                continue
            elif not str(node.module).startswith("stepsmith"):
                names.setdefault(str(node.module), set()).update(each.name for each in node.names)
            end = node.end_lineno or end
        heading = [f"# {line}".rstrip() for line in str(ast.get_docstring(tree)).splitlines()]
        bodies.append("\n".join([f"# {'-' * 98}", *heading, *text.splitlines()[end:]]))
    froms = [f"from {each} import {', '.join(sorted(names[each]))}" for each in sorted(names)]
    return "\n".join([*sorted(modules), *froms]), "\n\n\n".join(bodies)
