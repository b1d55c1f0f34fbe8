"""Finds what the oldest Python that exports support could not run."""

import ast
import re


def too_new(text):
    """Yield what Python 3.9 parses, but cannot run."""
    tree = ast.parse(text, feature_version=(3, 9))
    evaluated_types = [each.value for each in tree.body if isinstance(each, ast.Assign)]
    for node in ast.walk(tree):
        evaluated_types += filter(None, (getattr(node, k, None) for k in ("annotation", "returns")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            evaluated_types.append(node.args[1])
        if isinstance(node, ast.keyword) and node.arg in ("strict", "slots", "kw_only"):
            yield node.arg
    for part in (node for each in evaluated_types for node in ast.walk(each)):
        if isinstance(part, ast.BinOp) and isinstance(part.op, ast.BitOr):
            yield ast.unparse(part)
    yield from re.findall(r"\b(?:pairwise|batched|bit_count|TypeAlias|Self|ParamSpec)\b", text)
