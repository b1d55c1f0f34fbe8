"""The NumPy code that an export carries for a special function: a part of `arrays.py`."""

import ast
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from stepsmith._python_syntax import parse_module

_NAME = re.compile(r"\bsf_\w+")


def _exported(function: ast.FunctionDef) -> str:
    """Return a function's source without annotations, and without blank lines.

    In an operator's `source`, a blank line parts one function from the next.
    """
    function.returns = None
    for argument in function.args.args:
        argument.annotation = None
    return ast.unparse(function).replace("\n\n", "\n")


@cache
def _in_numpy(calls: tuple[str, ...]) -> str:
    """Return the source of these functions, and of all that they call, in the file's order.

    There each function comes after those that it calls, so one pass backwards finds them all.
    """
    body = parse_module(Path(__file__).with_name("arrays.py").read_bytes()).body
    functions = {n.name: _exported(n) for n in body if isinstance(n, ast.FunctionDef)}
    needed = set(calls)
    for name in reversed(functions):
        if name in needed:
            needed.update(_NAME.findall(functions[name]))
    return "\n\n".join(text for name, text in functions.items() if name in needed) + "\n"


class Sources(Mapping[str, str]):
    """An operator's `source`: under "numpy", the functions that its NumPy code calls, if any.

    `written` is its code by language. The functions' file is read only when they are asked for.
    """

    def __init__(self, written: Mapping[str, str]) -> None:
        calls = tuple(_NAME.findall(written["numpy"]))
        self._calls = {"numpy": calls} if calls else {}

    def __getitem__(self, language: str) -> str:
        return _in_numpy(self._calls[language])

    def __contains__(self, language: object) -> bool:
        return language in self._calls

    def __iter__(self) -> Iterator[str]:
        return iter(self._calls)

    def __len__(self) -> int:
        return len(self._calls)
