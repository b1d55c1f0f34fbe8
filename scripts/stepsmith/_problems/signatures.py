"""The parameters that a user's function takes, found without running it."""

import ast
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def keywords(function: str | Callable[..., object], folder: Path) -> list[str] | None:
    """Its arguments after x. None if it takes any name, or if only an import could tell."""
    with suppress(OSError, SyntaxError, ValueError, TypeError, RecursionError):
        if not isinstance(function, str):
            _, *others = inspect.signature(function).parameters.values()
            takes_any = any(other.kind is other.VAR_KEYWORD for other in others)
            return None if takes_any else [other.name for other in others]
        file, _, name = function.rpartition(":")
        for node in reversed(ast.parse((folder / file).read_bytes()).body):
            if isinstance(node, ast.FunctionDef) and node.name == name and not node.args.kwarg:
                named = [*node.args.posonlyargs, *node.args.args][1:] + node.args.kwonlyargs
                return [argument.arg for argument in named]
    return None
