"""The code that an export carries: a special function in NumPy, and all that it calls."""

import ast
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

_NAME = re.compile(r"\bsf_\w+")


def _without_annotations(function: ast.FunctionDef) -> str:
    function.returns = None
    for argument in function.args.args:
        argument.annotation = None
    return ast.unparse(function)


@cache
def _in_numpy(calls: tuple[str, ...]) -> str:
    """In the file's order, where each function comes after those that it calls."""
    body = ast.parse(Path(__file__).with_name("arrays.py").read_bytes()).body
    functions = {n.name: _without_annotations(n) for n in body if isinstance(n, ast.FunctionDef)}
    needed = set(calls)
    for name in reversed(functions):
        if name in needed:
            needed.update(_NAME.findall(functions[name]))
    return "\n\n".join(text for name, text in functions.items() if name in needed) + "\n"


class Sources(Mapping[str, str]):
    """The NumPy functions that a spelling calls. Their file is read only when code is printed."""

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
