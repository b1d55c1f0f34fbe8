"""Parsing Python's syntax safely from several threads."""

import ast
import threading

# In CPython 3.11.5 to 3.11.7, all threads share one count of the depth at which syntax trees are
# being built. If two build one at once, either may fail with a SystemError.
_LOCK = threading.RLock()


def parse_module(source: str | bytes) -> ast.Module:
    """Return the syntax tree of a module's text."""
    with _LOCK:
        return ast.parse(source)


def parse_expression(source: str) -> ast.expr:
    """Return the syntax tree of one expression."""
    with _LOCK:
        return ast.parse(source, mode="eval").body
